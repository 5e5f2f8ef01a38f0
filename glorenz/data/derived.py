"""A weight or a divisor that is a formula in a file's columns, like `w * size`."""

import ast
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from glorenz.arrays import Floats
from glorenz.data.columns import Column
from glorenz.userinput.formulas import names_in, over_arrays, syntax_tree


class Formula(NamedTuple):
    tree: ast.expr
    columns: list[str]

    @classmethod
    def of(cls, text: str) -> "Formula | None":
        """The formula, or None if the text can only be a column's name."""
        tree = syntax_tree(text)
        if tree is None or isinstance(tree, ast.Name) or not (columns := names_in(tree)):
            return None
        return cls(tree, columns)

    def values(self, numbers: Mapping[str, Floats]) -> Floats:
        """Its value in each row. That is NaN where a column has no number, or it has no value."""
        values = over_arrays(self.tree, numbers)
        is_finite = np.isfinite([values, *(numbers[name] for name in self.columns)]).all(axis=0)
        return np.where(is_finite, values, np.nan)

    def column(self, numbers: Mapping[str, Floats]) -> Column:
        values = self.values(numbers)
        return Column(pa.chunked_array([pa.array(values, from_pandas=True)]), values)

    def is_proportional_to(self, name: str, numbers: Mapping[str, Floats]) -> bool:
        doubled = self.values({**numbers, name: 2 * numbers[name]})
        return np.allclose(doubled, 2 * self.values(numbers), equal_nan=True)

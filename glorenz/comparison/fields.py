"""What a comparison found, apart from the ways to show it.

`reporting` reads these fields. The public classes in `result.py` inherit them, describe each one,
and add the methods that call `reporting`. So the imports point one way.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from glorenz.arrays import Floats
from glorenz.comparison.recipe import Recipe
from glorenz.data.groups import Group
from glorenz.inference.batch import Resampling
from glorenz.inference.designs.base import Unit
from glorenz.inference.findings import Finding
from glorenz.inference.measures import Measure, curve_named


@dataclass(frozen=True)
class IndexFields:
    x: float
    y: float
    difference: float
    standard_error: float
    pvalue: float
    interval_low: float
    interval_high: float
    standard_error_x: float
    standard_error_y: float
    method: str


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonFields:
    recipe: Recipe
    names: list[str]
    groups: list[Group]
    ordinates: pd.DataFrame
    tests: pd.DataFrame
    statistic: float
    pvalue: float
    cautions: list[str]
    finding: Finding
    higher_up_to: float | None
    conclusion: str
    curve_tests: pd.DataFrame
    indices: Mapping[str, IndexFields]
    is_paired: bool
    remarks: list[str]
    design: list[str]
    interval_method: str
    df: float | None
    covariance: Floats | None
    relabelled: Unit | None
    resampling: Resampling

    @property
    def n1(self) -> int:
        return len(self.groups[0].values)

    @property
    def n2(self) -> int:
        return len(self.groups[1].values)

    @property
    def gini(self) -> IndexFields | None:
        return self.indices.get("gini")

    @property
    def curve(self) -> Measure:
        return curve_named(self.recipe.curve)

    @property
    def incomes(self) -> str:
        """The columns that are compared, like "income / size"."""
        divided = f" / {self.recipe.divide_by}" if self.recipe.divide_by else ""
        return " and ".join(f"{name}{divided}" for name in dict.fromkeys(self.recipe.columns))

    @property
    def quantity(self) -> str:
        """What the curves are made of, like "log wage at x's prices"."""
        incomes = f"({self.incomes})" if self.recipe.log and self.recipe.divide_by else self.incomes
        logged = f"log {incomes}" if self.recipe.log else incomes
        return f"{logged} at x's prices" if self.recipe.price_index else logged

    @property
    def adjustments(self) -> list[str]:
        """What was done to the file's incomes before the tests, in sentences."""
        recipe = self.recipe
        sentences = []
        if recipe.divide_by:
            sentences.append(f"Each income is divided by its row's {recipe.divide_by}.")
        if recipe.price_index:
            x_prices, y_prices = recipe.price_index
            sentences.append(
                f"The incomes of y ({self.names[1]}) are multiplied by {x_prices:.15g} / "
                f"{y_prices:.15g}, which puts them at the prices of x ({self.names[0]})."
            )
        if recipe.count:
            sentences.append(
                f"Each row stands for as many people as its {recipe.count} says. The tests use "
                f"{self.n1:,} people in x and {self.n2:,} in y."
            )
        return sentences

"""What a comparison found, apart from the ways to show it.

`reporting` reads these fields. The public classes in `result.py` inherit them, describe each one,
and add the methods that call `reporting`. So the imports point one way.
"""

from dataclasses import dataclass

import pandas as pd

from glorenz.arrays import Floats
from glorenz.comparison.recipe import Recipe
from glorenz.data.groups import Group
from glorenz.inference.designs.base import Unit
from glorenz.inference.findings import Finding, Verdict
from glorenz.inference.measures import Measure, curve_named


@dataclass(frozen=True)
class GiniFields:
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
    verdict: Verdict
    cautions: list[str]
    finding: Finding
    conclusion: str
    curve_tests: pd.DataFrame
    gini: GiniFields | None
    is_paired: bool
    design: list[str]
    interval_method: str
    df: float | None
    covariance: Floats | None
    relabelled: Unit | None

    @property
    def n1(self) -> int:
        return len(self.groups[0].values)

    @property
    def n2(self) -> int:
        return len(self.groups[1].values)

    @property
    def curve(self) -> Measure:
        return curve_named(self.recipe.curve)

    @property
    def incomes(self) -> str:
        return " and ".join(dict.fromkeys(self.recipe.columns))

    @property
    def quantity(self) -> str:
        return f"log {self.incomes}" if self.recipe.log else self.incomes

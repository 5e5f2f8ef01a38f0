"""What a comparison or a ranking found, apart from the ways to show it.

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

# What a finding adds to x's lead over the other groups, and takes from y's.
_LEAD_OF_X = {
    Finding.X_DOMINATES: 1,
    Finding.X_HIGHER_SOMEWHERE: 1,
    Finding.Y_HIGHER_SOMEWHERE: -1,
    Finding.Y_DOMINATES: -1,
}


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
    adjustments: list[str]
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


@dataclass(frozen=True, eq=False, repr=False)
class RankingFields:
    recipe: Recipe
    groups: pd.DataFrame
    ordinates: pd.DataFrame
    pairs: pd.DataFrame
    samples: list[Group]
    remarks: list[str]
    adjustments: list[str]
    design: list[str]
    cautions: list[str]

    @property
    def names(self) -> list[str]:
        return self.groups["group"].tolist()

    @property
    def curve(self) -> Measure:
        return curve_named(self.recipe.curve)

    @property
    def dominates(self) -> dict[str, list[str]]:
        """The groups that each group dominates. Those with the greatest lead come first."""
        lower: dict[str, list[str]] = {name: [] for name in self.names}
        balance = dict.fromkeys(self.names, 0)
        for x, y, finding in self.pairs[["x", "y", "finding"]].to_numpy():
            lead = _LEAD_OF_X.get(finding, 0)
            balance[x] += lead
            balance[y] -= lead
            if finding == Finding.X_DOMINATES:
                lower[x].append(y)
            elif finding == Finding.Y_DOMINATES:
                lower[y].append(x)
        order = sorted(self.names, key=lambda name: -balance[name])
        return {name: sorted(lower[name], key=order.index) for name in order}

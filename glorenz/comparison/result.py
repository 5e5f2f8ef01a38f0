"""The outcome of a comparison, and its forms for programs."""

import os
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from glorenz.arrays import Floats
from glorenz.comparison.recipe import Recipe
from glorenz.comparison.tables import for_reading
from glorenz.data.groups import Group
from glorenz.inference.findings import Finding, Verdict
from glorenz.inference.measures import Measure, curve_named
from glorenz.inference.sampling import Unit
from glorenz.output.formats import FORMATS, check_choice
from glorenz.output.records import as_csv, as_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class GiniComparison:
    """The Gini indices of x and y, with the test and interval of their difference.

    `method` is "perm" if those come from relabelling, and "adf" if from the standard error.
    """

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
class Comparison:
    """What `compare` returns. Printing it shows the tables of `glorenz compare`.

    Attributes
    ----------
    finding : Finding
        What the data show on the grid.
    conclusion : str
        The finding as a sentence.
    ordinates : DataFrame
        For each t: both ordinates, their difference, standard errors, its interval and the band.
    tests : DataFrame
        For each t and method: the statistic and p-value.
    curve_tests : DataFrame
        The tests on the whole grid. `statistic` and `pvalue` are those of `maxt`.
    gini : GiniComparison or None
        The two Gini indices and their test. It is None if a group's mean is not above 0.
    names, n1, n2, is_paired
        What x and y are called, their sizes, and whether their rows are pairs.
    design, df, covariance
        A survey's design in words, its degrees of freedom, and the covariance matrix of the
        differences. Without a design, the first is empty and the others are None.
    relabelled : {"value", "pair", "cluster"} or None
        What was relabelled for the finding. None means that it rests on Student's t.
    interval_method : str
        The test that the intervals invert.
    cautions : list of str
        Every warning about the data and the tests.
    verdict : Verdict
        The sides of 0 on which the band lies. It does not show dominance.
    recipe, groups
        The options in effect, and each group's `values`, `weights` and counts of `dropped` rows.
    """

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
    gini: GiniComparison | None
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

    def __repr__(self) -> str:
        return self.table()

    def table(self, format: str = "table") -> str:
        """The results as text, in the format `table`, `csv`, `json`, `markdown` or `latex`."""
        format, rows = check_choice("format", format, FORMATS), self.tests.merge(self.ordinates)
        if format == "json":
            return as_json(self._record(rows))
        if format == "csv":
            return as_csv(self._flat(rows))
        return for_reading(self, format)

    def plot(self, out: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw both kinds of curve and the difference with its band, and save to `out` if given."""
        from glorenz.comparison.figure import draw  # Matplotlib is slow to import

        return draw(self, out)

    def _flat(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows of the CSV. New columns go at the end, as programs may read them by position."""
        cut = rows.columns.get_loc("standard_error")
        whole = {"x": self.names[0], "y": self.names[1], "n1": self.n1, "n2": self.n2}
        whole |= {"curve_pvalue": self.pvalue, "verdict": self.verdict.value}
        gini = {
            f"gini_{name}": getattr(self.gini, name, float("nan"))
            for name in ("x", "y", "difference", "standard_error", "pvalue")
        }
        further = {"finding": self.finding.value, "curve": self.curve.name}
        return (
            rows.iloc[:, :cut]
            .assign(**whole, **further)
            .join(rows.iloc[:, cut:])
            .assign(df=float("nan") if self.df is None else self.df, **gini)
        )

    def _record(self, rows: pd.DataFrame) -> dict[str, Any]:
        groups = [
            {
                "name": name,
                "file": str(g.file),
                "rows_read": g.rows_read,
                "rows_kept": len(g.values),
                "dropped": g.dropped,
            }
            for name, g in zip(self.names, self.groups, strict=True)
        ]
        options = {"value", "x_value", "y_value", "log", "weight", "alpha", "seed", "permutations"}
        maxt = {"method": "maxt", "statistic": self.statistic, "pvalue": self.pvalue}
        return {
            "finding": self.finding.value,
            "conclusion": self.conclusion,
            "n1": self.n1,
            "n2": self.n2,
            **self.recipe.model_dump(include=options),
            "paired": self.is_paired,
            "design": self.design,
            "df": self.df,
            "groups": groups,
            "tests": rows,
            "curve": maxt | {"name": self.curve.name},
            "curve_tests": self.curve_tests,
            "covariance": None if self.covariance is None else self.covariance.tolist(),
            "gini": self.gini and asdict(self.gini),
            "verdict": self.verdict.value,
            "warnings": self.cautions,
        }

"""What `glorenz.compare` returns."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from glorenz.comparison.fields import ComparisonFields, IndexFields
from glorenz.comparison.reporting.records import csv_rows, json_record
from glorenz.comparison.reporting.tables import for_reading
from glorenz.output.formats import FORMATS, check_choice
from glorenz.output.notebook import NotebookText, framed
from glorenz.output.records import as_csv, as_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class IndexComparison(IndexFields):
    """One index of x and of y, with the test and interval of the difference.

    `method` names the test: "cautious", unless `methods` has "perm", or "adf" in a survey, instead.
    """


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ComparisonFields):
    """What `compare` returns. Printed or in a notebook, it shows the command's tables.

    Attributes
    ----------
    finding : Finding
        What the data show on the grid.
    conclusion : str
        The finding as a sentence.
    higher_up_to : float or None
        If a curve is "higher somewhere", the t up to which it is shown higher at every t.
    resampling : {"standard", "guarded"}
        The test behind the finding, the band and the permutation p-values.
    ordinates : DataFrame
        For each t: both ordinates, their difference, standard errors, its interval and the band.
    tests : DataFrame
        For each t and method: the statistic and p-value.
    curve_tests : DataFrame
        The tests on the whole grid, by method. `statistic` and `pvalue` are those of `maxt`.
    indices : dict of IndexComparison
        By name, Gini's index and any others that `index` asked for, each with its test.
    gini : IndexComparison or None
        Short for `indices["gini"]`. It is None if a group's mean is not above 0.
    names, n1, n2, is_paired
        What x and y are called, their sizes, and whether their rows are pairs.
    adjustments : list of str
        What `divide_by`, `price_index` and `count` did to the incomes.
    remarks : list of str
        Each doubt that `as_is` accepted, and what was noticed but cannot change a result.
    design, df, covariance
        A survey's design in words, its degrees of freedom, and the covariance matrix of the
        differences. Without a design, the first is empty and the others are None.
    relabelled : {"value", "pair", "cluster"} or None
        What was permuted for the finding. None means that it rests on Student's t.
    interval_method : str
        The test that the intervals invert.
    cautions : list of str
        The warnings about methods that were named in place of the defaults.
    recipe, groups
        The options in effect, and each group's `values`, `weights` and counts of `dropped` rows.
    """

    indices: Mapping[str, IndexComparison]

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return framed(self._html())

    def _html(self) -> str:
        return for_reading(self, "html")

    def table(self, format: str = "table") -> str:
        """The results as text, in the format `table`, `csv`, `json`, `markdown` or `latex`."""
        format = check_choice("format", format, FORMATS)
        if format == "json":
            return NotebookText(as_json(json_record(self)))
        if format == "csv":
            return NotebookText(as_csv(csv_rows(self)))
        return NotebookText(for_reading(self, format), None if format == "latex" else self._html)

    def plot(self, out: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw both kinds of curve and the difference with its band, and save to `out` if given."""
        from glorenz.comparison.reporting.figure import draw  # Matplotlib is slow to import

        return draw(self, out)

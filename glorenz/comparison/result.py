"""What `glorenz.compare` and `glorenz.rank` return."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from glorenz.comparison.fields import ComparisonFields, IndexFields, RankingFields
from glorenz.comparison.reporting import ranking
from glorenz.comparison.reporting.records import csv_rows, json_record, notes_on_rows
from glorenz.comparison.reporting.tables import for_reading
from glorenz.output.formats import FORMATS, check_choice
from glorenz.output.notebook import NotebookText, framed
from glorenz.output.records import as_csv, as_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Shown(ABC):
    """Printing, a notebook and `table` all show the command's tables."""

    @abstractmethod
    def _for_reading(self, format: str) -> str: ...

    @abstractmethod
    def _csv_rows(self) -> pd.DataFrame: ...

    @abstractmethod
    def _json_record(self) -> dict[str, Any]: ...

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return framed(self._html())

    def _html(self) -> str:
        return self._for_reading("html")

    def table(self, format: str = "table") -> str:
        """The results as text, in the format `table`, `csv`, `json`, `markdown` or `latex`."""
        format = check_choice("format", format, FORMATS)
        if format == "json":
            return NotebookText(as_json(self._json_record()))
        if format == "csv":
            return NotebookText(as_csv(self._csv_rows()))
        return NotebookText(self._for_reading(format), None if format == "latex" else self._html)


@dataclass(frozen=True)
class IndexComparison(IndexFields):
    """One index of x and of y, with the test and interval of the difference.

    `method` names the test: "cautious", unless `methods` has "perm", or "adf" in a survey, instead.
    """


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ComparisonFields, _Shown):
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

    _for_reading = for_reading
    _csv_rows = csv_rows
    _json_record = json_record

    @property
    def notes(self) -> list[str]:
        """All that the tables say of the data and the design, for which CSV has no room."""
        sides = [f"{side} ({name})" for side, name in zip("xy", self.names, strict=True)]
        return [*notes_on_rows(sides, self.groups), *self.remarks, *self.adjustments, *self.design]

    def plot(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        panels: str | Sequence[str] | None = None,
        axis_label: str | None = None,
        finding: bool = True,
    ) -> "Figure":
        """Draw the figure, and save it to `out` if given.

        `panels` chooses among "lorenz", "generalized" and "difference". `axis_label` names the
        incomes on the axes, and `finding` says whether the finding stands above the panels.
        """
        from glorenz.comparison.reporting import figure  # Matplotlib is slow to import

        return figure.of_comparison(self, out, panels, axis_label, finding)


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(RankingFields, _Shown):
    """What `rank` returns. Printed or in a notebook, it shows the command's tables.

    Attributes
    ----------
    groups : DataFrame
        For each group: its size `n`, and its mean and indices, each with its standard error.
    ordinates : DataFrame
        For each group and t: the ordinate and its standard error.
    pairs : DataFrame
        For each pair `x` and `y`: the `finding`, `higher_up_to` and `conclusion`, as in `compare`,
        and the p-value of `maxt` times the number of pairs.
    dominates : dict
        For each group, the groups that it dominates.
    conclusion : str
        Who dominates whom, and which pairs are not ranked, in sentences.
    remarks, adjustments, design, cautions, recipe
        As in `Comparison`.
    samples
        Each group's `values`, `weights` and counts of `dropped` rows.
    """

    _for_reading = ranking.for_reading
    _csv_rows = ranking.csv_rows
    _json_record = ranking.json_record

    @property
    def conclusion(self) -> str:
        return ranking.conclusion(self)

    @property
    def notes(self) -> list[str]:
        """All that the tables say of the data and the design, for which CSV has no room."""
        on_rows = notes_on_rows(self.names, self.samples)
        return [*on_rows, *self.remarks, *self.adjustments, *self.design]

    def plot(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        panels: str | Sequence[str] | None = None,
        axis_label: str | None = None,
        finding: bool = True,
    ) -> "Figure":
        """Draw the figure, as `Comparison.plot` does. Its third panel is "ranking"."""
        from glorenz.comparison.reporting import figure  # Matplotlib is slow to import

        return figure.of_ranking(self, out, panels, axis_label, finding)

"""The values themselves: what each method gave in the first `keep` replications.

They are results like any other, which end at `keep`. So a run that is asked to keep more computes
only those, and a merge takes the longer row.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.methods.base import Outcome
from glorenz.inference.resampling.null_distribution import chi_square_pvalue
from glorenz.summaries.base import Arrays, Field, Setting, Summary, Tally

AXIS = "kept_replication"
MAX_KEPT = 20_000_000  # `keep` times the results that keep their values


def _each(description: str) -> Field:
    return Field(f"{description} in each replication", np.nan, AXIS)


class KeptTally(Tally):
    """Collects the fields of each block's results, which have the names of the summary's sums."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._blocks: dict[str, list[Floats]] = {}

    def add(self, results: Sequence[Any], start: int) -> None:
        for name, values in results[0]._asdict().items():
            if values is None:
                continue
            values = values.reshape(-1, self.width)
            if self.setting.is_private and name != "pvalue":
                self._sums["withheld"] = np.ones(self.width, np.int64)
            else:
                self._blocks.setdefault(name, []).append(values.copy())

    def sums(self) -> Arrays:
        return self._sums | {name: np.concatenate(each).T for name, each in self._blocks.items()}


class KeptTestTally(KeptTally):
    def add(self, results: Sequence[Outcome], start: int) -> None:
        super().add(results, start)
        if results[0].pvalue is None:  # it follows from the statistic, which halves the store
            self._sums["is_chi_square"] = np.ones(self.width, np.int64)


_WITHHELD = {"withheld": Field("1 if values that may show single incomes are left out")}


class Kept(Summary):
    subject = "replications"
    figures: ClassVar = {}
    shown: ClassVar[dict[str, str]] = {}

    def most_replications(self, settings: Any) -> int:
        return min(settings.keep, settings.replications)

    def lengths(self, settings: Any) -> dict[str, int]:
        return {AXIS: self.most_replications(settings)}

    def tally(self, setting: Setting) -> Tally:
        return KeptTally(setting)

    def add(self, sums: Arrays, rows: Integers, tally: Arrays, start: int) -> None:
        for name, values in tally.items():
            if self.sums[name].axis:
                sums[name][rows, start : start + values.shape[1]] = values
            else:
                sums[name][rows] = values

    def performance(self, sums: Arrays, levels: Integers) -> Arrays:
        return {}

    def values(self, sums: Arrays) -> Arrays:
        """By result and replication."""
        return {name: sums[name] for name, field in self.sums.items() if field.axis}


class KeptTests(Kept):
    kind = "kept_test"
    subject = "quantiles"
    of = "test"

    sums: ClassVar = {
        "statistic": _each("statistic"),
        "pvalue": _each("p-value"),
        "is_chi_square": Field("1 if the p-values are not stored, and are those of chi2(1)"),
        **_WITHHELD,
    }
    shown: ClassVar = {
        "quantile": "upper_quantile",
        "s.e.": "upper_quantile_se",
        "lower": "upper_quantile_low",
        "upper": "upper_quantile_high",
        "reference": "reference_quantile",
    }

    def tally(self, setting: Setting) -> Tally:
        return KeptTestTally(setting)

    def values(self, sums: Arrays) -> Arrays:
        pvalues, is_derived = sums["pvalue"].copy(), sums["is_chi_square"] > 0
        pvalues[is_derived] = chi_square_pvalue(sums["statistic"][is_derived])
        return {"statistic": sums["statistic"], "pvalue": pvalues}


class KeptIntervals(Kept):
    kind = "kept_interval"
    of = "interval"

    sums: ClassVar = {
        "estimate": _each("estimate"),
        "low": _each("lower limit"),
        "high": _each("upper limit"),
        **_WITHHELD,
    }

    def columns(self, row: Arrays) -> Arrays:
        return {"confidence": row["confidence"]}


class KeptEstimates(Kept):
    kind = "kept_estimator"
    of = "estimator"

    sums: ClassVar = {
        "estimate": _each("estimate"),
        "standard_error": _each("standard error"),
        **_WITHHELD,
    }


KEPT = KeptTests(), KeptIntervals(), KeptEstimates()
KEPT_KINDS = tuple(summary.kind for summary in KEPT)


def check_kept(keep: int, results: int) -> None:
    """Refuse more kept values than the limit."""
    if keep * results > MAX_KEPT:
        raise ValueError(
            f"keeping {keep:,} replications of {results:,} results (cells times t times methods) "
            f"passes the limit of {MAX_KEPT:,} in one store. Lower `keep` to "
            f"{MAX_KEPT // results:,}, or split the study."
        )

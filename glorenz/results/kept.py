"""The kept values as rows: each replication by itself, and the quantiles of the statistics."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from glorenz.arrays import Floats, Integers
from glorenz.errors import GlorenzWarning, InputError
from glorenz.inference.resampling.null_distribution import chi_square_pvalue
from glorenz.output.words import counted
from glorenz.results.rows import rows_of
from glorenz.results.selection import Selection
from glorenz.store.table import ResultTable
from glorenz.study.references import CHI_SQUARE, reference_named
from glorenz.summaries import SUMMARIES
from glorenz.summaries.base import Arrays, kind_of_rate, name_of_state
from glorenz.summaries.kept import KEPT, Kept
from glorenz.summaries.monte_carlo import denominator

REPLICATIONS = Kept.subject
VALUES = "statistic", "pvalue", "estimate", "standard_error", "low", "high"

_OF_A_RESULT = ["replications", "complete", "trivial", "x_distribution", "y_distribution"]


def kept_values(table: ResultTable, row: int) -> Arrays:
    """One result's values, by replication."""
    block = table.block_of(row)
    assert isinstance(block.summary, Kept)
    sums = table.sums_in(block, np.array([row - block.rows.start]))
    done = sums["replications"].item()
    return {name: values[0, :done] for name, values in block.summary.values(sums).items()}


def reference_of(table: ResultTable, row: int, values: Arrays) -> str:
    """The distribution from which a test's p-values come. It is empty if that is not known."""
    if np.isnan(values["statistic"]).all():
        return ""
    if named := table.labels.methods[table.keys.method[row]].reference:
        return named
    with np.errstate(invalid="ignore"):  # negative statistics
        expected = chi_square_pvalue(values["statistic"])
    return CHI_SQUARE if np.allclose(values["pvalue"], expected, equal_nan=True) else ""


def replication_rows(selection: Selection) -> pd.DataFrame:
    """A row for each kept replication of each selected result."""
    table = selection.table
    summaries = [summary for summary in KEPT if selection.methods(summary.kind)] or KEPT[:1]
    results = pd.concat(
        rows_of(selection, summary, []).assign(kind=summary.of) for summary in summaries
    )
    _warn_of_withheld(table, results.index.to_numpy())
    counts = results["replications"].to_numpy()
    starts = counts.cumsum() - counts
    columns: dict[str, Any] = {"replication": np.arange(counts.sum()) - starts.repeat(counts)}
    columns |= {name: np.full(counts.sum(), np.nan) for name in VALUES}
    for row, start in zip(results.index, starts, strict=True):
        for name, values in kept_values(table, row).items():
            columns[name][start : start + len(values)] = values

    # Millions of rows repeat a few labels, so those are categories.
    origins = np.arange(len(results)).repeat(counts)
    labels = {}
    for name, values in results.drop(columns=[*_OF_A_RESULT, "outdated"], errors="ignore").items():
        is_text = values.dtype.kind == "O"
        repeated = pd.Categorical(values, values.dropna().unique()) if is_text else values.array
        prefix = "parameter_" if name in selection.parameters else "option_"
        labels[f"{prefix}{name}" if name in columns else str(name)] = repeated[origins]
    keys = {name: labels.pop(name) for name in ("scenario", "n", "t", "method", "kind")}
    return pd.DataFrame(keys | columns | labels, copy=False)


def quantile_rows(selection: Selection, alphas: Sequence[float]) -> pd.DataFrame:
    """For each test and level, the value that its statistic exceeds in that share of replications.

    The index has each one's row in the table.
    """
    table, levels = selection.table, np.array(alphas)
    results = rows_of(selection, SUMMARIES["kept_test"], [])
    rows = results.index.to_numpy()
    _warn_of_withheld(table, rows)
    statistics, references, undefined = [], [], []
    for row in rows:
        values = kept_values(table, row)
        statistic = values["statistic"]
        statistics.append(np.sort(statistic[~np.isnan(statistic)]))
        references.append(reference_of(table, row, values))
        undefined.append(np.isnan(values["pvalue"]).sum())
    nominal = {
        name: reference_named(name).upper_quantile(levels) if name else levels * np.nan
        for name in set(references)
    }

    quantile, low, high = _quantiles(statistics, 1 - levels)
    is_bounded = np.isfinite(low) & np.isfinite(high)
    width = np.subtract(high, low, out=np.full_like(low, np.nan), where=is_bounded)
    states = table.columns["null_state"][rows]
    by_result = {
        "reference": np.array(references, object),
        "kind": kind_of_rate(states),
        "null_state": name_of_state(states),
        "undefined": np.array(undefined),
        "undefined_share": undefined / denominator(results["replications"].to_numpy()),
    }
    columns = {
        "alpha": np.tile(levels, len(rows)),
        "upper_quantile": quantile.ravel(),
        "upper_quantile_se": width.ravel() / (2 * ndtri(0.975)),  # McKean and Schrader's
        "upper_quantile_low": low.ravel(),
        "upper_quantile_high": high.ravel(),
        "reference_quantile": np.ravel([nominal[name] for name in references]),
        **{name: values.repeat(len(levels)) for name, values in by_result.items()},
    }
    frame = results.loc[rows.repeat(len(levels))]
    for place, (name, values) in enumerate(columns.items(), frame.columns.get_loc("method") + 1):
        frame.insert(place, name, values)
    return frame


def _quantiles(samples: list[Floats], shares: Floats) -> Floats:
    """The quantiles of sorted samples and their 95% limits, each by sample and share.

    The number of values below a true quantile is binomial, so two order statistics enclose it
    whatever the distribution. A limit is infinite if the sample is too small to have it.
    """
    from scipy.stats import binom  # slow to import

    counts = np.array([len(sample) for sample in samples])[:, None]
    ranks = np.stack(
        [
            rank_of_quantile(counts, shares),
            binom.ppf(0.025, counts, shares).astype(int),
            binom.ppf(0.975, counts, shares).astype(int) + 1,
        ],
        axis=1,
    )
    found = np.full(ranks.shape, np.nan)
    for i, sample in enumerate(samples):
        if len(sample):
            found[i] = np.concatenate([[-np.inf], sample, [np.inf]])[ranks[i]]
    return found.swapaxes(0, 1)


def rank_of_quantile(count: Any, share: Any) -> Integers:
    """From 1, that of the least value which this share of the values do not exceed."""
    return np.ceil(np.round(count * share, 8)).astype(int).clip(1)


def _warn_of_withheld(table: ResultTable, rows: Integers) -> None:
    if count := np.count_nonzero(table.read("withheld", rows)):
        warnings.warn(
            f"The statistics, estimates and limits of {counted(count, 'result')} are not kept, as "
            "they could show single incomes of a resample() file. `glorenz-sim replay` gives them.",
            GlorenzWarning,
            stacklevel=2,
        )


def check_are_kept(selection: Selection) -> None:
    """Refuse a selection without kept values, and say how to get them."""
    table = selection.table
    if table.has_kept_values.any():
        return
    if table.config.get("keep"):
        raise InputError(
            "These results lack the kept values. Give the store's path, or open it with "
            "open_results(path, kept=True). If it was exported without them, run its config again."
        )
    raise InputError(
        "The store holds no kept values. Add a line like `keep: 5000` to the config, and run it "
        "again, which computes only those replications."
    )

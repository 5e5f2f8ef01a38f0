"""`query`: a store's results as rows, with their Monte Carlo errors."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from glorenz.errors import InputError
from glorenz.output.formats import check_choice
from glorenz.results.adjustment import adjusted_rows, with_baselines
from glorenz.results.earlier import warn_of_earlier
from glorenz.results.kept import REPLICATIONS, check_are_kept, quantile_rows, replication_rows
from glorenz.results.rows import rows_of
from glorenz.results.selection import Results, Selection, Where, select
from glorenz.store.reading import table_of
from glorenz.study.procedures import KINDS
from glorenz.summaries import SUMMARIES
from glorenz.summaries.base import Summary
from glorenz.summaries.kept import KEPT, KeptTests


def query(
    results: Results,
    *,
    what: str | None = None,
    where: Where = None,
    alpha: float | Sequence[float] | None = None,
    adjusted: bool = False,
    current: bool = False,
) -> pd.DataFrame:
    """Return a study's results, with a row for each scenario, n, t, method and level.

    Parameters
    ----------
    results : path or xarray.Dataset
        A store, or the cube from `open_results`.
    what : {"rates", "intervals", "estimates", "contrasts", "replications", "quantiles"}, optional
        The kind of result. The default is the first of these that the study has. The last two need
        `keep` in the config.
    where : dict, optional
        The labels to keep, like `{"method": "jel", "t": [0.1, 0.5]}`. The keys are scenario, n,
        n1, n2, t, method, measure, confidence, alpha, and the swept parameters and options.
    alpha : float or sequence of floats, optional
        The levels, which may be any edges of the stored histogram. By default, the config's.
    adjusted : bool
        Give size-adjusted power against each scenario's baseline. Where that is not the hardest
        case of a test's null, the rate is NaN, and the column `withheld` has the reason.
    current : bool
        Keep only what the latest config asks for, and nothing that earlier ones have left.

    Returns
    -------
    pandas.DataFrame
        Every row has `scenario`, `n`, `t` (NaN for the whole curve), `replications` and each swept
        parameter. Rates add `method`, `alpha`, `rejection_rate`, `mc_se`, `kind` (size or power)
        and `undefined_share`. Intervals add `method`, `coverage`, `miss_low`, `miss_high`,
        `mean_length`, `bias` and `rmse`, each with its error, like `coverage_se`. Contrasts add
        `first`, `second`, `alpha`, `difference`, `mc_se`, `only_first` and `only_second`.
        Estimates add `bias`, `empirical_se`, `rmse` and `model_se`, each with its error.
        Quantiles add `alpha` and the statistic's `upper_quantile`. "replications" has a row for
        each kept `replication`, with its `statistic`, `pvalue`, `estimate`, `standard_error`,
        `low` and `high`. docs/results.md describes every column.

    References
    ----------
    For the verdicts: Bradley (1978), "Robustness?", British Journal of Mathematical and Statistical
    Psychology 31, 144-152.

    For the estimates' bias and spread: Morris, White and Crowther (2019), "Using simulation studies
    to evaluate statistical methods", Statistics in Medicine 38, 2074-2102.

    Examples
    --------
    ::

        rows = glorenz.query("results/paper.zarr", where={"method": "jel"}, alpha=0.05)
        rows.groupby("kind")["rejection_rate"].mean()
    """
    selection = select_for(what, results, where, alpha, current)
    summary = chosen_summary(what, selection)
    rows = result_rows(selection, summary, selection.levels, adjusted)
    warn_of_earlier(selection, summary)
    return rows.reset_index(drop=True)


def select_for(
    what: str | None, results: Results, where: Where, alpha: Any, current: bool
) -> Selection:
    """The selection for one kind of result. The kept values are loaded only if that needs them."""
    needs_kept = str(what).lower() in (summary.subject for summary in KEPT)
    table = table_of(results, kept=needs_kept)
    selection = select(table, where, alpha, current=current, is_any_level=needs_kept)
    if needs_kept:
        check_are_kept(selection)
    return selection


def chosen_summary(what: str | None, selection: Selection) -> Summary:
    """The one that `what` names, or the default for this study."""
    if what is None:
        stored = {method.kind for method in selection.table.labels.methods}
        return SUMMARIES[next((kind for kind in KINDS if kind in stored), "test")]
    by_subject = {summary.subject: summary for summary in SUMMARIES.values()}
    return by_subject[check_choice("kind of result", what, by_subject)]


def result_rows(
    selection: Selection, summary: Summary, alphas: list[float], adjusted: bool = False
) -> pd.DataFrame:
    """`query` for a checked selection. The index has each result's row in the table."""
    if adjusted and summary.kind != "test":
        raise InputError(f"--adjusted goes with rates, not with {summary.subject}.")
    if summary.subject == REPLICATIONS:
        return replication_rows(selection)
    if isinstance(summary, KeptTests):
        return quantile_rows(selection, alphas)
    if not adjusted or not selection.methods("test"):  # without tests, a baseline would not help
        return rows_of(selection, summary, alphas)
    rows = rows_of(with_baselines(selection), summary, alphas)
    return adjusted_rows(selection.table, rows, alphas)

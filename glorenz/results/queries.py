"""`query`: a store's results as rows, with their Monte Carlo errors."""

from collections.abc import Sequence

import pandas as pd

from glorenz.errors import InputError
from glorenz.output.formats import check_choice
from glorenz.results.adjustment import adjusted_rows, with_baselines
from glorenz.results.earlier import warn_of_earlier
from glorenz.results.rows import rows_of
from glorenz.results.selection import Results, Selection, Where, select
from glorenz.summaries import SUMMARIES
from glorenz.summaries.base import Summary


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
    what : {"rates", "intervals", "contrasts"}, optional
        The kind of result. The default is the rates, or the intervals if the study has no tests.
    where : dict, optional
        The labels to keep, like `{"method": "jel", "t": [0.1, 0.5]}`. The keys are scenario, n,
        n1, n2, t, method, measure, alpha, and the swept parameters and options.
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
        docs/results.md describes every column.

    Examples
    --------
    ::

        rows = glorenz.query("results/paper.zarr", where={"method": "jel"}, alpha=0.05)
        rows.groupby("kind")["rejection_rate"].mean()
    """
    selection = select(results, where, alpha, current=current)
    summary = chosen_summary(what, selection)
    rows = result_rows(selection, summary, selection.levels, adjusted)
    warn_of_earlier(selection, summary.kind)
    return rows.reset_index(drop=True)


def chosen_summary(what: str | None, selection: Selection) -> Summary:
    """The one that `what` names, or the default for this study."""
    if what is None:
        has_tests = any(method.kind == "test" for method in selection.table.labels.methods)
        return SUMMARIES["test" if has_tests else "interval"]
    by_subject = {summary.subject: summary for summary in SUMMARIES.values()}
    return by_subject[check_choice("kind of result", what, by_subject)]


def result_rows(
    selection: Selection, summary: Summary, alphas: list[float], adjusted: bool = False
) -> pd.DataFrame:
    """`query` for a checked selection. The index has each result's row in the table."""
    if adjusted and summary.kind != "test":
        raise InputError(f"--adjusted goes with rates, not with {summary.subject}.")
    if not adjusted or not selection.methods("test"):  # without tests, a baseline would not help
        return rows_of(selection, summary, alphas)
    rows = rows_of(with_baselines(selection), summary, alphas)
    return adjusted_rows(selection.table, rows, alphas)

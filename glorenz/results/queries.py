"""A store's results as a DataFrame."""

from collections.abc import Sequence

import pandas as pd

from glorenz.errors import InputError
from glorenz.output.formats import SUBJECTS, check_choice
from glorenz.results.contrasts import contrast_rows
from glorenz.results.intervals import interval_rows
from glorenz.results.rates import rate_rows
from glorenz.results.selection import Results, Selection, Where, select


def query(
    results: Results,
    *,
    what: str = "rates",
    where: Where = None,
    alpha: float | Sequence[float] | None = None,
    adjusted: bool = False,
) -> pd.DataFrame:
    """Return a study's results, with a row for each scenario, n, t, method and level.

    Parameters
    ----------
    results : path or xarray.Dataset
        A store, or the cube from `open_results`.
    what : {"rates", "intervals", "contrasts"}
        The kind of result.
    where : dict, optional
        The labels to keep, like `{"method": "jel", "t": [0.1, 0.5]}`. The keys are scenario, n,
        n1, n2, t, method, alpha and the swept parameters.
    alpha : float or sequence of floats, optional
        The levels, which may be any edges of the stored histogram. By default, the config's.
    adjusted : bool
        Give size-adjusted power against each scenario's baseline.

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
    what, selection = check_choice("kind of result", what, SUBJECTS), select(results, where, alpha)
    return result_rows(selection, what, selection.alphas or selection.labels("alpha"), adjusted)


def result_rows(
    selection: Selection, what: str, alphas: list[float], adjusted: bool = False
) -> pd.DataFrame:
    """`query` for a checked selection."""
    if what == "rates":
        return rate_rows(selection, alphas, adjusted=adjusted)
    if adjusted:
        raise InputError(f"--adjusted goes with rates, not with {what}.")
    if what == "intervals":
        return interval_rows(selection)
    return contrast_rows(selection, alphas)

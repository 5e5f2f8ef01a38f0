"""A store's results as a DataFrame."""

from collections.abc import Sequence

import pandas as pd

from glorenz.errors import InputError
from glorenz.output.formats import SUBJECTS, check_choice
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

    results: a store's path, or the cube from `open_results`.
    what: "rates", "intervals" or "contrasts".
    where: the labels to keep, like `{"method": "jel", "t": [0.1, 0.5]}`. The keys are scenario, n,
        n1, n2, t, method, alpha and the swept parameters.
    alpha: the levels, which may be any edges of the stored histogram. By default, the config's.
    adjusted: give size-adjusted power against each scenario's baseline.

    Every row has `scenario`, `n`, `t` (NaN for the whole curve), `replications` and each swept
    parameter. The other main columns are these, and docs/results.md describes all of them:

    rates: `method`, `alpha`, `rejection_rate`, `mc_se`, `kind` (size or power), `undefined_share`
    intervals: `method`, `coverage`, `miss_low`, `miss_high`, `mean_length`, `bias`, `rmse`, and the
        standard error of each, like `coverage_se`
    contrasts: `first`, `second`, `alpha`, `difference`, `mc_se`, `only_first`, `only_second`

    For example:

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
    from glorenz.results.contrasts import contrast_rows  # it alone needs SciPy

    return contrast_rows(selection, alphas)

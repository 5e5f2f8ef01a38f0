"""`plot`: from the user's choices to a kind of figure."""

import os

from matplotlib.figure import Figure

from glorenz.errors import InputError
from glorenz.output.figures import figure_format, inches, journal_style, save_figure
from glorenz.output.formats import PLOT_KINDS, check_choice
from glorenz.results.bradley import at_nominal_level
from glorenz.results.plots.charts import CHARTS, chart, laid_out
from glorenz.results.plots.curves import true_curves
from glorenz.results.plots.layout import PlotOptions
from glorenz.results.plots.pvalues import calibration, size_against_power
from glorenz.results.selection import Results, Where, select
from glorenz.results.view import Factors, Labels, Views

_OTHERS = {"curves": true_curves, "calibration": calibration, "size-power": size_against_power}
_ADJUSTABLE = ("power", "power-n", "effect")


def plot(
    results: Results,
    *,
    kind: str | None = None,
    where: Where = None,
    alpha: float | None = None,
    adjusted: bool = False,
    x: str | None = None,
    panels: Factors = None,
    width: float | str | None = None,
    labels: Labels = None,
    out: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draw a figure of a study's results.

    Parameters
    ----------
    results, adjusted
        As for `query`.
    kind : str, optional
        "size", "power", "effect", "size-n", "power-n", "coverage", "length", "contrast", "curves",
        "calibration" or "size-power". The default is "effect" for a sweep, else "size" if some
        null is true, and else "power". For a study of intervals alone it is "coverage".
    where : dict, optional
        As for `query`. Panels and methods also come in the order given here.
    alpha : float, optional
        One level. By default, the stored level nearest to 0.05.
    x : str, optional
        The factor on the x axis: t, n, n1, n2, scenario, method, true_difference or a swept
        parameter. By default it is chosen from what varies.
    panels : str or list of str, optional
        The factors that tell the panels apart, or "none". All else gets lines of its own.
    width : float or str, optional
        In inches, or as text like "85mm". By default at most 7 inches.
    labels : dict, optional
        Display names for methods, scenarios and parameters, like `{"adf": "ADF"}`.
    out : path, optional
        A PNG, SVG or PDF file to write.

    Returns
    -------
    matplotlib.figure.Figure
        Its `axes` are the panels.

    Examples
    --------
    ::

        glorenz.plot("results/paper.zarr", kind="power", x="n", where={"t": 0.5}, out="power.pdf")
    """
    if out is not None:
        figure_format(out)
    options, selection = PlotOptions(x, panels, inches(width)), select(results, where, alpha)
    if len(selection.alphas or ()) > 1:
        raise InputError("A plot shows one level. Give one --alpha.")
    views = Views(selection, labels)
    kind = _usual_kind(views, adjusted) if kind is None else kind
    figure = draw(views, check_choice("kind of plot", kind, PLOT_KINDS), adjusted, options)
    if out is not None:
        save_figure(figure, out)
    return figure


def draw(views: Views, kind: str, adjusted: bool, options: PlotOptions) -> Figure:
    """`plot` for a checked selection."""
    if adjusted and kind not in _ADJUSTABLE:
        raise InputError("--adjusted goes with --kind power, power-n or effect.")
    if kind in _OTHERS and (
        options.x is not None or (kind == "curves" and options.panels is not None)
    ):
        raise InputError(f"--kind {kind} has a layout of its own. Narrow it with --where instead.")
    with journal_style():
        if kind in _OTHERS:
            return _OTHERS[kind](views, options)
        return chart(*laid_out(views, CHARTS[kind], adjusted, options), CHARTS[kind], options)


def _usual_kind(views: Views, adjusted: bool) -> str:
    if not views.selection.families() and views.selection.families("interval"):
        return "coverage"
    view = views.of("rates", adjusted=adjusted)
    powers = view.rows[view.rows["kind"] != "size"]
    for name, sweep in view.sweeps.items():
        is_meant = sweep.values is None or view.rows["t"].nunique() < len(sweep.members)
        if is_meant and len(sweep.members) > 1 and (powers["sweep"] == name).any():
            return "effect"
    sizes = at_nominal_level(view.rows)
    # `solve` leaves one size for each method beside many powers, and then the powers say more.
    has_few_sizes = sizes["method"].is_unique and not powers["method"].is_unique
    return "size" if len(sizes) and not (adjusted or has_few_sizes) else "power"

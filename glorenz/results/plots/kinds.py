"""`plot`: from the user's choices to a kind of figure."""

import os
import warnings

from matplotlib.figure import Figure

from glorenz.errors import GlorenzWarning, InputError
from glorenz.output.figures import figure_format, inches, journal_style, save_figure, save_pages
from glorenz.output.formats import PLOT_KINDS, check_choice
from glorenz.output.inputs import check_is_no_input
from glorenz.output.mathematics import with_formulas
from glorenz.results.bradley import at_nominal_level
from glorenz.results.plots.axis import OWN
from glorenz.results.plots.charts import CHARTS
from glorenz.results.plots.curves import TrueCurves
from glorenz.results.plots.layout import Choices
from glorenz.results.plots.pages import MOST_PAGES, Kind, Plot
from glorenz.results.plots.pvalues import Calibration, SizeAgainstPower
from glorenz.results.plots.qq import QuantileQuantile
from glorenz.results.queries import select_for
from glorenz.results.selection import Results, Where
from glorenz.results.view import Factors, Labels, View, Views, typeset_names

KINDS: dict[str, Kind] = {
    **CHARTS,
    "qq": QuantileQuantile(),
    "curves": TrueCurves(),
    "calibration": Calibration(),
    "size-power": SizeAgainstPower(),
}
_ADJUSTABLE = ("power", "power-n", "effect")


def plot(
    results: Results,
    *,
    kind: str | None = None,
    where: Where = None,
    alpha: float | None = None,
    adjusted: bool = False,
    current: bool = False,
    x: str | None = None,
    rows: Factors = None,
    columns: Factors = None,
    panels: Factors = None,
    width: float | str | None = None,
    labels: Labels = None,
    math_labels: Labels = None,
    up_to: float | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draw a figure of a study's results.

    Parameters
    ----------
    results, adjusted, current
        As for `query`.
    kind : str, optional
        "size", "power", "effect", "size-n", "power-n", "coverage", "length", "bias", "rmse", "qq",
        "contrast", "curves", "calibration" or "size-power". The default is "effect" for a sweep,
        else "size" if some null is true, and else "power". Without tests it is "coverage", or else
        "bias".
    where : dict, optional
        As for `query`. Panels and methods also come in the order given here.
    alpha : float, optional
        One level. By default, the stored level nearest to 0.05.
    x : str, optional
        The factor on the x axis: t, n, n1, n2, scenario, method, true_difference, or a swept
        parameter or option. By default it is chosen from what varies.
    rows, columns : str or list of str, optional
        The factors of the grid's rows and columns, as for `table`. Given only one of the two, the
        other takes all else that varies. Given both, all else gives separate pages.
    panels : str or list of str, optional
        In place of `rows` and `columns`: the factors that tell the panels apart, or "none". All
        else gets lines of its own.
    width : float or str, optional
        In inches, or as text like "85mm". By default at most 7 inches.
    labels : dict, optional
        Display names for methods, scenarios and parameters, like `{"adf": "ADF"}`.
    math_labels : dict, optional
        Display names that are mathematics in LaTeX's notation, like `{"ks": "S_1"}`.
    up_to : float, optional
        The largest level that the kind "calibration" shows, from 0.01 to 1. By default 0.2.
    out : path, optional
        A PNG, SVG or PDF file to write. A PDF gets every page, and the others one.

    Returns
    -------
    matplotlib.figure.Figure
        One page, with a note on what the others hold. Its `axes` are the panels, row by row.

    Examples
    --------
    ::

        glorenz.plot("results/paper.zarr", kind="power", x="n", where={"t": 0.5}, out="power.pdf")
    """
    is_pdf = out is not None and figure_format(out) == "pdf"
    if out is not None:
        check_is_no_input(out, [results])
    choices = Choices(x, rows, columns, panels, inches(width))
    if kind is not None:
        kind = check_choice("kind of plot", kind, PLOT_KINDS)
    selection = select_for(KINDS[kind].what if kind else None, results, where, alpha, current)
    if len(selection.alphas or ()) > 1:
        raise InputError("A plot shows one level. Give one --alpha.")
    views = Views(selection, typeset_names(labels, math_labels, selection))
    kind = kind or _usual_kind(views, adjusted)
    _check_choices(kind, choices, adjusted)
    if up_to is not None and kind != "calibration":
        raise InputError("--up-to goes with --kind calibration.")

    drawing = KINDS[kind] if up_to is None else Calibration(up_to)
    laid_out = Plot(drawing, views, choices, adjusted=adjusted)
    with journal_style():
        figure = laid_out.main_figure()
    if out is not None and is_pdf and laid_out.layout.page_count > 1:
        save_pages(laid_out.all_figures(), out)
    elif out is not None:
        save_figure(figure, out)
    _warn_of_other_pages(laid_out, is_pdf)
    return figure


def _check_choices(kind: str, choices: Choices, adjusted: bool) -> None:
    if adjusted and kind not in _ADJUSTABLE:
        raise InputError("--adjusted goes with --kind power, power-n or effect.")
    if KINDS[kind].own_x == OWN and choices.x is not None:
        raise InputError(f"--kind {kind} has an x axis of its own. Leave out --x.")
    if kind == "curves" and choices.panels is not None:
        raise InputError("--kind curves has a panel for each scenario. Use --rows or --columns.")


def _warn_of_other_pages(laid_out: Plot, is_pdf: bool) -> None:
    count = laid_out.layout.page_count
    if is_pdf:
        pages = range(min(count, MOST_PAGES))
        opening = f"The plot has {count:,} pages, past the limit of {MOST_PAGES}."
        remedy = "Narrow it with --where."
    else:
        pages = range(laid_out.main_page, laid_out.main_page + 1)
        opening = f"This is one of the plot's {count:,} pages."
        remedy = "Write a PDF to get them all, or choose with --where."
    if hidden := with_formulas(laid_out.not_shown(pages)):
        warnings.warn(f"{opening} {hidden} {remedy}", GlorenzWarning, stacklevel=3)


def _usual_kind(views: Views, adjusted: bool) -> str:
    if not views.selection.methods("test") and views.selection.methods("interval"):
        return "coverage"
    if not views.selection.methods("test") and views.selection.methods("estimator"):
        return "bias"
    view = views.of("rates", adjusted=adjusted)
    if shows_a_sweep(view):
        return "effect"
    sizes = at_nominal_level(view.rows)
    powers = view.rows[view.rows["kind"] != "size"]
    # `solve` leaves one size for each method beside many powers, and then the powers say more.
    has_few_sizes = sizes["method"].is_unique and not powers["method"].is_unique
    return "size" if len(sizes) and not (adjusted or has_few_sizes) else "power"


def shows_a_sweep(view: View) -> bool:
    """Whether the powers in a view of rates are best drawn against a swept parameter."""
    powers = view.rows[view.rows["kind"] != "size"]
    for name, sweep in view.sweeps.items():
        # Scenarios that were spelt out one by one count only if they outnumber the values of t.
        is_meant = sweep.values is None or view.rows["t"].nunique() < len(sweep.members)
        if is_meant and len(sweep.members) > 1 and (powers["sweep"] == name).any():
            return True
    return False

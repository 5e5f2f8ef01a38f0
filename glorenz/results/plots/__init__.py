"""The plots of a study."""

import os

from matplotlib.figure import Figure

from glorenz.errors import InputError
from glorenz.output.figures import figure_format, journal_style, save_figure
from glorenz.output.formats import PLOT_KINDS, check_choice
from glorenz.results.plots.curves import true_curves
from glorenz.results.plots.pvalues import calibration, size_against_power
from glorenz.results.plots.rates import power_against_n, power_against_t, size_against_t
from glorenz.results.selection import Results, Selection, Where, select

__all__ = ["draw", "plot"]


def plot(
    results: Results,
    *,
    kind: str | None = None,
    where: Where = None,
    alpha: float | None = None,
    adjusted: bool = False,
    out: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draw a figure from a store or a cube, and save it to `out` (PNG, SVG or PDF) if given.

    kind: `size`, `power`, `power-n`, `curves`, `calibration` or `size-power`. By default `size`
        if the selection has a true null, and otherwise `power`.

    The other arguments are those of `query`.
    """
    if out is not None:
        figure_format(out)
    selection = select(results, where, alpha)
    if len(selection.alphas or ()) > 1:
        raise InputError("A plot shows one level. Give one --alpha.")
    if kind is None:
        truth = selection.cube["true_difference"][
            {d: selection.positions[d] for d in ("scenario", "t")}
        ]
        has_null = (truth.where(truth["t"] > 0) == 0).any()
        kind = "size" if has_null and not adjusted else "power"
    figure = draw(selection, check_choice("kind of plot", kind, PLOT_KINDS), adjusted)
    if out is not None:
        save_figure(figure, out)
    return figure


def draw(selection: Selection, kind: str, adjusted: bool) -> Figure:
    """`plot` for a checked selection."""
    powers = {"power": power_against_t, "power-n": power_against_n}
    others = {
        "size": size_against_t,
        "curves": true_curves,
        "calibration": calibration,
        "size-power": size_against_power,
    }
    if adjusted and kind not in powers:
        raise InputError("--adjusted goes with --kind power or power-n.")
    with journal_style():
        return powers[kind](selection, adjusted) if kind in powers else others[kind](selection)

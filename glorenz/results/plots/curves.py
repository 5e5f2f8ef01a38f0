"""The populations' true generalized Lorenz curves: the paper's Figure 2."""

import numpy as np
from matplotlib.figure import Figure

from glorenz.errors import InputError
from glorenz.output.figures import facets, series_style, wrapped
from glorenz.results.selection import Selection


def true_curves(selection: Selection) -> Figure:
    """Unless the user chose scenarios, those with two different populations, if there are any."""
    cube = selection.cube[["true_curve", "true_difference"]].isel(
        scenario=selection.positions["scenario"]
    )
    cube = cube.isel(
        scenario=(cube["true_curve"][..., 1:].notnull()).any(["population", "true_t"]).data
    )
    if not cube.sizes["scenario"]:
        raise InputError("The true curves of the selected scenarios are unknown. Choose others.")
    differ = (cube["x_fingerprint"] != cube["y_fingerprint"]).data
    if "scenario" not in selection.named and differ.any():
        cube = cube.isel(scenario=differ)
    figure, panels = facets(cube["scenario"].data.tolist(), 3, sharex=True)
    for i, axes in enumerate(panels):
        for j, side in enumerate("xy"):
            curve = cube["true_curve"].data[i, j]
            label = wrapped(f"{side}: {cube[f'{side}_distribution'].data[i]}", 26)
            style = series_style(j, marker=None)
            axes.plot(
                cube["true_t"], np.where(np.isinf(curve), np.nan, curve), label=label, **style
            )
        axes.set_xlim(0, 1)
        axes.legend(loc="upper left", handlelength=2, fontsize=7)
    figure.supxlabel("Population share $t$")
    figure.supylabel("$GL(t)$")
    return figure

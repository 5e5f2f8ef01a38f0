"""The panel of a ranking: a matrix of who dominates whom."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from glorenz.comparison.fields import RankingFields
from glorenz.comparison.reporting.tables import short
from glorenz.inference.findings import Finding
from glorenz.output.escaping import plot_text
from glorenz.output.lettering import TEXT_SIZE

# What a cell can say of its row's group, and its marker, which needs no colour to be read.
_MARKS: dict[str, dict[str, Any]] = {
    "dominates": {"marker": "^", "color": "#0072B2"},
    "is dominated": {"marker": "v", "color": "#D55E00"},
    "is higher somewhere": {"marker": "^", "color": "#0072B2", "markerfacecolor": "none"},
    "is lower somewhere": {"marker": "v", "color": "#D55E00", "markerfacecolor": "none"},
    "crosses": {"marker": "x", "color": "black"},
    "differs": {"marker": "o", "color": "black", "markerfacecolor": "none"},
    "shows no difference": {"marker": ".", "color": "0.6"},
}
# What each finding says of x, and of y.
_SAYS = {
    Finding.X_DOMINATES: ("dominates", "is dominated"),
    Finding.Y_DOMINATES: ("is dominated", "dominates"),
    Finding.X_HIGHER_SOMEWHERE: ("is higher somewhere", "is lower somewhere"),
    Finding.Y_HIGHER_SOMEWHERE: ("is lower somewhere", "is higher somewhere"),
    Finding.CROSS: ("crosses", "crosses"),
    Finding.DIFFER: ("differs", "differs"),
    Finding.NO_DIFFERENCE: ("shows no difference", "shows no difference"),
}
_ROOMY = 25  # groups; with more, the marks and the names shrink


def draw_matrix(panel: Axes, result: RankingFields, labels: dict[str, str]) -> None:
    """A row and a column for each group, with those in the lead first."""
    order = list(result.dominates)
    cells: dict[str, list[tuple[int, int]]] = {meaning: [] for meaning in _MARKS}
    for x, y, finding in result.pairs[["x", "y", "finding"]].to_numpy():
        of_x, of_y = _SAYS[Finding(finding)]
        cells[of_x].append((order.index(y), order.index(x)))
        cells[of_y].append((order.index(x), order.index(y)))

    shrinking = min(_ROOMY / len(order), 1)
    for meaning, places in cells.items():
        if places:
            look: dict[str, Any] = {
                "linestyle": "none",
                "markersize": 6 * shrinking,
                **_MARKS[meaning],
            }
            panel.plot(*zip(*places, strict=True), label=meaning, **look)
    title = "Against the column, the row"
    panel.legend(title=title, loc="upper left", bbox_to_anchor=(1.03, 1), markerscale=1 / shrinking)

    names = [plot_text(short(labels[name], 24)) for name in order]
    size = TEXT_SIZE * max(shrinking, 0.6)
    panel.set_xticks(range(len(order)), names, rotation=90, size=size)
    panel.set_yticks(range(len(order)), names, size=size)
    edges = np.arange(len(order) + 1) - 0.5
    panel.hlines(edges, edges[0], edges[-1], color="0.87", linewidth=0.5, clip_on=False)
    panel.vlines(edges, edges[0], edges[-1], color="0.87", linewidth=0.5, clip_on=False)
    panel.set(xlim=edges[[0, -1]], ylim=edges[[-1, 0]], aspect="equal", frame_on=False)
    panel.tick_params(length=0)

"""A figure of panels in rows and columns, with names in its margins, as in ggplot2's facet_grid.

Each margin is as wide as its measured text, and the panels take the rest. Matplotlib's constrained
layout cannot stack a title, a legend and a note, and it is slow. Lengths are in inches.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from glorenz.output.figures import PAGE_HEIGHT, PAGE_WIDTH, NotebookFigure
from glorenz.output.lettering import LABEL_SIZE, Entry, Prose, fitted, legend_of, text_height

Sharing: TypeAlias = Literal["all", "row", "none"]  # which panels have the same axis

MOST_ROWS = 8
_NARROWEST_PANEL, _LOWEST_PANEL = 0.7, 0.6
_Y_AXIS = 0.85  # about what its label and ticks take
_EDGE, _GAP = 0.05, 0.13  # around the figure, and between two panels
_BETWEEN_AXES = 0.1  # so that the tick labels of two panels do not read as one
_USUAL_HEIGHT = 5.8  # of all rows together, which leaves a page room for a caption
_MOST_UPRIGHT = 2.5  # a panel's height over its width
_NOTE_SIZE = 7
_PANELS_SHARE = 0.43  # of the figure; the panels grow taller to reach it


class Captions(NamedTuple):
    """What is written once for the whole figure."""

    x_label: str
    y_label: str
    title: str = ""
    legend: Sequence[Entry] = ()
    guides: Sequence[Entry] = ()  # further entries of the legend
    note: str = ""


class _Overhang(NamedTuple):
    """How far the ticks and labels of panels reach past their edges."""

    left: float = 0
    right: float = 0
    below: float = 0


def most_columns(width: float | None, panel_width: float = 0) -> int:
    """How many panels fit across a figure, if each needs at least `panel_width`."""
    width = width or PAGE_WIDTH
    fitting = int((width - _Y_AXIS) / max(panel_width + _GAP, _NARROWEST_PANEL))
    comfortable = max(6, int(width) - 1)
    return max(min(fitting, comfortable), 1)


class PanelGrid:
    """Draw in `panels`, which run row by row, and then call `finish`.

    `titles` has the text above each panel. In a grid only the top row has any, and `row_names`
    stand in the right margin.
    """

    def __init__(
        self,
        titles: Sequence[str],
        columns: int,
        row_names: Sequence[str] = (),
        *,
        width: float | None = None,
        share_x: Sharing = "all",
        share_y: Sharing = "all",
    ) -> None:
        self._titles, self._row_names = titles, row_names
        self._columns = columns
        self._rows = math.ceil(len(titles) / columns)
        self._width = width or min(PAGE_WIDTH, 1.2 + 2.9 * columns)

        self._figure = NotebookFigure(figsize=(self._width, PAGE_HEIGHT))
        self._renderer = FigureCanvasAgg(self._figure).get_renderer()
        self._cells = self._figure.add_gridspec(self._rows, columns)
        every = list(self._cells.subplots(squeeze=False, sharex=share_x, sharey=share_y).flat)
        self.panels: list[Axes] = every[: len(titles)]
        for spare in every[len(titles) :]:
            spare.remove()
        for panel in self.panels[-columns:]:  # some stand above a spare place
            panel.tick_params(labelbottom=True)

        # These are first guesses, which `finish` corrects once the text can be measured.
        usual_height = min(2.3, 0.85 * self._width / columns, _USUAL_HEIGHT / self._rows)
        self._panel_height = max(usual_height, _LOWEST_PANEL)
        inner_ticks = 0.35 if share_y == "none" else 0
        self._fit_across(_Y_AXIS, _EDGE, _GAP + inner_ticks)

    def measure_y_axes(self) -> None:
        """Bring `panel_width` up to date once the y axes are set, for fitting the x axes to it."""
        reaches = [self._overhang(panel, [panel.yaxis]) for panel in self.panels]
        self._fit_margins([reach._replace(right=_EDGE) for reach in reaches], y_label_lines=1)

    def finish(self, captions: Captions) -> Figure:
        """Write the captions and the names, and fit the panels between them."""
        figure, room = self._figure, self._width - 2 * _EDGE
        title = fitted(captions.title, room, LABEL_SIZE)
        x_label = fitted(captions.x_label, room - _Y_AXIS, LABEL_SIZE)
        note = fitted(Prose(captions.note), room, _NOTE_SIZE)
        reaches = [self._overhang(panel, [panel.xaxis, panel.yaxis]) for panel in self.panels]
        title_heights = self._write_titles()

        # From the top down to the panels, from the bottom up to them, and between their rows.
        legend_top = _EDGE + text_height(title, LABEL_SIZE)
        top = legend_top + self._write_legend(captions) + _EDGE
        top += max(title_heights[: self._columns])
        label_bottom = _EDGE + text_height(note, _NOTE_SIZE) + (_EDGE if note else 0)
        bottom = label_bottom + text_height(x_label, LABEL_SIZE) + _EDGE
        bottom += max(reach.below for reach in reaches[-self._columns :])
        row_gap = _GAP + max(title_heights[self._columns :], default=0)
        row_gap += max((reach.below for reach in reaches[: -self._columns]), default=0)
        taken = top + bottom + (self._rows - 1) * row_gap

        tallest = max((PAGE_HEIGHT - taken) / self._rows, _LOWEST_PANEL)
        self._panel_height = min(self._panel_height, tallest)
        y_room = self._rows * (self._panel_height + row_gap) + 0.3
        y_label = fitted(captions.y_label, y_room, LABEL_SIZE)
        self._fit_margins(reaches, y_label_lines=y_label.count("\n") + 1)
        self._write_row_names()
        panel_height = min(max(self._panel_height, self._filling_height(taken)), tallest)
        height = taken + self._rows * panel_height
        figure.set_figheight(height)
        self._cells.update(
            top=1 - top / height, bottom=bottom / height, hspace=row_gap / panel_height
        )
        self._move_panels()

        edges = self._cells.get_subplot_params(figure)
        figure.supxlabel(x_label, x=(edges.left + edges.right) / 2, y=label_bottom / height)
        middle = (edges.bottom + edges.top) / 2
        figure.supylabel(y_label, x=_EDGE / self._width, y=middle, multialignment="center")
        if title:
            figure.suptitle(title, y=1 - _EDGE / height)
        for legend in figure.legends:
            legend.set_bbox_to_anchor((0.5, 1 - legend_top / height))
        if note:
            corner = _EDGE / self._width, _EDGE / height
            figure.text(*corner, note, size=_NOTE_SIZE, color="0.25", va="bottom")
        return figure

    def _fit_margins(self, reaches: list[_Overhang], y_label_lines: int) -> None:
        left = 2.5 * _EDGE + y_label_lines * text_height("y", LABEL_SIZE)
        left += max(reach.left for reach in reaches[:: self._columns])
        right = max(reach.right for reach in reaches)
        inner = [reach.left for i, reach in enumerate(reaches) if i % self._columns]
        gap = right + _BETWEEN_AXES + max(inner, default=0)
        self._fit_across(left, _EDGE + right, max(gap, _GAP))

    def _fit_across(self, left: float, right: float, gap: float) -> None:
        """Share out the width between these margins, or between `left` and the row names."""
        if self._row_names:
            right = max(right, _EDGE + 0.08 + max(map(text_height, self._fitted_row_names())))
        gaps = (self._columns - 1) * gap
        self.panel_width = max((self._width - left - right - gaps) / self._columns, 0.1)
        self._cells.update(
            left=left / self._width, right=1 - right / self._width, wspace=gap / self.panel_width
        )
        self._move_panels()

    def _move_panels(self) -> None:
        """Matplotlib does this by itself only for the figures of pyplot."""
        for i, panel in enumerate(self.panels):
            panel.set_position(self._cells[i].get_position(self._figure))

    def _filling_height(self, taken: float) -> float:
        """That at which the panels fill their share, when all else takes the height `taken`."""
        width_share = len(self.panels) / self._rows * self.panel_width / self._width
        height_share = min(_PANELS_SHARE / width_share, 0.85)
        filling = taken * height_share / (1 - height_share) / self._rows
        return min(filling, _MOST_UPRIGHT * self.panel_width)

    def _write_titles(self) -> list[float]:
        """Returns the height of each."""
        heights = []
        for panel, text in zip(self.panels, self._titles, strict=True):
            title = fitted(text, self.panel_width + _EDGE)
            panel.set_title(title, y=1, pad=5)
            heights.append(text_height(title) + _EDGE if title else 0)
        return heights

    def _fitted_row_names(self) -> list[str]:
        return [fitted(name, self._panel_height + _EDGE) for name in self._row_names]

    def _write_row_names(self) -> None:
        last_column = self.panels[self._columns - 1 :: self._columns]
        for name, panel in zip(self._fitted_row_names(), last_column, strict=False):
            panel.annotate(
                name,
                (1, 0.5),
                (5, 0),
                xycoords="axes fraction",
                textcoords="offset points",
                rotation=-90,
                ha="left",
                va="center",
                multialignment="center",
            )

    def _write_legend(self, captions: Captions) -> float:
        """Returns its height."""
        if not (captions.legend or captions.guides):
            return 0
        legend = legend_of(
            self._figure, captions.legend, captions.guides, loc="upper center", borderaxespad=0
        )
        return legend.get_window_extent(self._renderer).height / self._figure.dpi

    def _overhang(self, panel: Axes, axes: list[Axis]) -> _Overhang:
        measured = [axis.get_tightbbox(self._renderer) for axis in axes]
        boxes = [box for box in measured if box is not None]
        if not boxes:
            return _Overhang()
        own, dpi = panel.bbox, self._figure.dpi
        return _Overhang(
            left=max(own.x0 - min(box.x0 for box in boxes), 0) / dpi,
            right=max(max(box.x1 for box in boxes) - own.x1, 0) / dpi,
            below=max(own.y0 - min(box.y0 for box in boxes), 0) / dpi,
        )

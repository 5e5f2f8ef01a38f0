"""Drawing a plot, a page at a time. Every kind of plot is drawn by this one mechanism."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glorenz.output.grid import Captions, PanelGrid, Sharing
from glorenz.output.lettering import even_share, fitted
from glorenz.results.earlier import for_people
from glorenz.results.plots import notes
from glorenz.results.plots.axis import SIZES
from glorenz.results.plots.layout import Choices, Layout, arrange, middle_page
from glorenz.results.plots.lines import Line, lines_of
from glorenz.results.plots.ticks import label_x, round_ticks, y_ticks
from glorenz.results.queries import chosen_summary
from glorenz.results.view import View, Views

MOST_PAGES = 50  # of a PDF
_REMARK: dict[str, Any] = {"size": 7, "color": "0.45", "ha": "center", "va": "center"}


class Page(NamedTuple):
    """What a kind of plot draws on."""

    view: View
    layout: Layout
    points: pd.DataFrame  # of this page; `_line` is each one's place in `lines`
    panels: list[tuple[Axes, pd.DataFrame]]  # those that have points, with their points
    lines: list[Line]
    panel_width: float  # inches

    @property
    def drawn_lines(self) -> list[Line]:
        return [self.lines[i] for i in sorted(self.points["_line"].unique())]


class Kind(ABC):
    """What a kind of plot must supply."""

    what: str = "rates"  # as for `query`, or "scenarios"
    own_x: str | None = None  # its x axis, if that is not the usual choice

    @abstractmethod
    def select(self, views: Views, adjusted: bool) -> tuple[View, pd.DataFrame]:
        """The view that it shows, and its points, as points.py describes them."""

    @abstractmethod
    def draw(self, page: Page) -> Captions:
        """Draw in the panels. Returns the legend, the y label and, for an own axis, the x label."""

    def x(self, view: View, points: pd.DataFrame) -> str | None:
        """Its x axis for these points."""
        return self.own_x

    def quantity(self, points: pd.DataFrame) -> str:
        """What a note calls `_y`. Empty if the points have no value of their own."""
        return ""

    def departure(self, points: pd.DataFrame) -> pd.Series | None:
        """How far each point is from where it should be, if there is such a place."""
        return None

    def share_y(self, view: View, layout: Layout) -> Sharing:
        return "all"


class Plot:
    """A kind of plot, laid out for a selection. Draw its pages within `journal_style`."""

    def __init__(
        self, kind: Kind, views: Views, choices: Choices, *, adjusted: bool = False
    ) -> None:
        self._kind = kind
        on_earlier = ""
        if kind.what != "scenarios":
            summary = chosen_summary(kind.what, views.selection)
            latest, on_earlier = for_people(views.selection, [summary.kind])
            views = Views(latest, views.names) if on_earlier else views
        view, points = kind.select(views, adjusted)
        self.view = view.by_options(choices.x, choices.rows, choices.columns, choices.panels)
        regrouped = ["method", *self.view.options]
        points = points.assign(**self.view.rows.loc[points.index, regrouped])
        x = None if choices.x else kind.x(self.view, points)
        layout = arrange(self.view, points, choices, x)
        self._lines: list[Line] = []
        if "t" in points:  # the true curves have no methods, and choose their own lines
            line, self._lines = lines_of(self.view, layout)
            layout = layout._replace(points=layout.points.assign(_line=line))
        self.layout = layout
        self._quantity = kind.quantity(layout.points)
        self._notes = [  # for every page
            *notes.left_out_notes(self.view, layout, self._quantity),
            notes.baseline_note(self.view),
            on_earlier,
        ]

    @property
    def main_page(self) -> int:
        """The page for a format that has only one: the worst result's, or else the middle one."""
        points = self.layout.points
        departure = self._kind.departure(points)
        if departure is None:
            return middle_page(self.view, self.layout)
        return int(points.at[departure.idxmax(), "_page"])

    def not_shown(self, pages: range, opening: str = "Not shown") -> str:
        """A sentence on the points that are not on these pages. It is empty if there are none."""
        points = self.layout.points
        is_shown = points["_page"].between(pages[0], pages[-1])
        if is_shown.all():
            return ""
        others = points[~is_shown]
        levels = notes.levels_elsewhere(self.view, self.layout, points[is_shown], others)
        sentence = f"{opening}: {levels or 'other combinations of these levels'}."
        return f"{sentence} {notes.value_range(others, self._quantity)}".strip()

    def main_figure(self) -> Figure:
        page = self.main_page
        return self._figure(page, self.not_shown(range(page, page + 1)))

    def all_figures(self) -> Iterator[Figure]:
        """The pages of a PDF."""
        count = min(self.layout.page_count, MOST_PAGES)
        beyond = self.not_shown(range(count), f"Past the limit of {MOST_PAGES} pages")
        for page in range(count):
            opening = f"Page {page + 1} of {count}. Not on this page"
            elsewhere = self.not_shown(range(page, page + 1), opening)
            yield self._figure(page, f"{elsewhere} {beyond}")

    def _figure(self, number: int, note: str) -> Figure:
        view, layout = self.view, self.layout
        points = layout.points[layout.points["_page"] == number]
        has_own_x = self._do_x_axes_differ(points)
        grid, rows, place = self._grid(points, "none" if has_own_x else "all")
        panels = [(grid.panels[i], part) for i, part in points.groupby(place)]
        page = Page(view, layout, points, panels, self._lines, grid.panel_width)
        captions = self._kind.draw(page)

        for panel in grid.panels:
            y_ticks(panel, rows)
        grid.measure_y_axes()
        for i in sorted(set(range(len(grid.panels))) - set(place)):
            panel = grid.panels[i]
            text = fitted("nothing to show", grid.panel_width, _REMARK["size"])
            panel.text(0.5, 0.5, text, transform=panel.transAxes, **_REMARK)
            panel.xaxis.set_visible(not has_own_x)

        if layout.axis.scale == "own":
            round_ticks(grid.panels[0], grid.panel_width)
        elif has_own_x:
            captions = captions._replace(x_label=self._label_each_x(panels, grid.panel_width))
        else:
            label = label_x(grid.panels, layout.axis, self._with_gaps(points), grid.panel_width)
            captions = captions._replace(x_label=label)
        title = notes.shared_levels(view, layout, points)
        note = " ".join(filter(None, [note.strip(), *self._notes]))
        return grid.finish(captions._replace(title=title, note=note))

    def _grid(self, points: pd.DataFrame, share_x: Sharing) -> tuple[PanelGrid, int, pd.Series]:
        """The empty grid of a page, its number of rows, and the panel of each point."""
        view, layout = self.view, self.layout
        row, row_names = _levels(view, points, layout.places.rows)
        column, titles = _levels(view, points, layout.places.columns)
        place = pd.Series(row * len(titles) + column, points.index)
        if layout.places.rows:
            columns = len(titles)
            titles += [""] * (columns * (len(row_names) - 1))
        else:
            columns = even_share(len(titles), layout.most_across)
            if (len(titles), columns) == (3, 2):  # a quarter of the figure would be empty
                columns = 1
            row_names = []
        share_y = self._kind.share_y(view, layout)
        grid = PanelGrid(
            titles, columns, row_names, width=layout.width, share_x=share_x, share_y=share_y
        )
        return grid, math.ceil(len(titles) / columns), place

    def _do_x_axes_differ(self, points: pd.DataFrame) -> bool:
        """Whether the panels show sweeps of different parameters, or of ranges that never meet."""
        places = self.layout.places
        if "sweep" not in (*places.rows, *places.columns):
            return False
        unswept = [*SIZES, *self.view.options]
        if self.layout.axis.scale != "numbers" or self.layout.axis.factor in unswept:
            return False
        by_sweep = points.groupby("sweep")["_x"]
        do_meet = by_sweep.min().max() <= by_sweep.max().min()
        is_difference = self.layout.axis.factor == "true_difference"
        return points["_axis"].nunique() > 1 or not (do_meet or is_difference)

    def _label_each_x(self, panels: list[tuple[Axes, pd.DataFrame]], room: float) -> str:
        """Give each panel its own ticks. Returns their label if they all have the same."""
        labels = [label_x([panel], self.layout.axis, part, room) for panel, part in panels]
        if len(set(labels)) == 1:
            return labels[0]
        for (panel, _), label in zip(panels, labels, strict=True):
            panel.set_xlabel(fitted(label, room))
        return ""

    def _with_gaps(self, points: pd.DataFrame) -> pd.DataFrame:
        """The points, and those left out between them, which should have a tick too."""
        left_out = self.layout.left_out
        if self.layout.axis.scale == "names":
            return points
        is_between = left_out["_x"].between(points["_x"].min(), points["_x"].max())
        is_between &= left_out["sweep"].isin(points["sweep"].unique())
        return pd.concat([points, left_out[is_between]])


def _levels(view: View, points: pd.DataFrame, factors: list[str]) -> tuple[np.ndarray, list[str]]:
    """Each point's number among the levels of `factors`, and the name of each level."""
    number, firsts = view.numbered(points, factors)
    records = points.iloc[firsts].to_dict("records")
    return number, [view.labels(record, factors) for record in records]

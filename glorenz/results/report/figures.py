"""The report's figures: each that has something to show, and none twice."""

import base64
import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.figure import Figure

from glorenz.errors import InputError
from glorenz.output.figures import TooManyPanels, figure_bytes, journal_style
from glorenz.results.plots.charts import CHARTS, chart, overview, shown_rows
from glorenz.results.plots.kinds import draw
from glorenz.results.plots.layout import SWEPT, NothingVaries, PlotOptions, arrange
from glorenz.results.view import Views

_LARGE = 200  # cells; a larger study gets a few panels and overviews, and keeps the rest for `plot`
_FEW_PANELS = 4

_CHARTS = (
    ("effect", False, "The rejection rate against {}."),
    (
        "size",
        False,
        "Size against {}. An exact test stays in the grey band at least 19 times in 20.",
    ),
    ("size-n", False, "Size against {}."),
    ("power", False, "Power against {}. A liberal test has an unfair advantage here."),
    (
        "power",
        True,
        "Size-adjusted power against {}: each test has the nominal size in the baseline.",
    ),
    ("power-n", False, "Power against {}."),
    ("contrast", False, "Differences between tests on the same samples, against {}."),
    (
        "coverage",
        False,
        "Coverage against {}. An exact interval stays in the grey band at least 19 times in 20.",
    ),
    ("length", False, "The intervals' mean length against {}."),
)
_OTHERS = {
    "calibration": "Calibration of the p-values under the null.",
    "size-power": "Power against true size. The higher curve is the better test.",
    "curves": "The populations' true curves.",
}
_AXES = {"t": "t", "n": "the sample sizes", SWEPT: "the swept parameter"}
_OVERVIEW = "Each box holds the middle half of a method's cases, and its whiskers all of them."


class Picture(NamedTuple):
    image: str  # SVG, in base 64
    caption: str
    inches: float


class Figures(NamedTuple):
    pictures: list[Picture]
    too_large: list[str]  # the kinds of plot that are left out for their many panels


def figures_of(views: Views, *, has_baselines: bool) -> Figures:
    positions, found = views.selection.positions, Figures([], [])
    is_large = len(positions["scenario"]) * len(positions["n"]) > _LARGE
    options = PlotOptions(most_panels=_FEW_PANELS if is_large else None)
    with journal_style():
        for figure, caption in _drawn(views, options, has_baselines, found.too_large):
            if engine := figure.get_layout_engine():  # or else saving would draw it twice
                engine.execute(figure)
                figure.set_layout_engine(None)
            image = base64.b64encode(figure_bytes(figure, "svg")).decode()
            found.pictures.append(Picture(image, caption, round(figure.get_figwidth(), 1)))
    return found


def _drawn(
    views: Views, options: PlotOptions, has_baselines: bool, too_large: list[str]
) -> Iterator[tuple[Figure, str]]:
    seen = set()
    for kind, adjusted, caption in (c for c in _CHARTS if has_baselines or not c[1]):
        about = CHARTS[kind]
        with contextlib.suppress(InputError, NothingVaries):  # the study has nothing of the kind
            view = views.of(about.what, adjusted=adjusted)
            rows = shown_rows(view, about)
            if kind == "effect" and (rows["kind"] == "size").all():
                continue
            layout = arrange(view, rows, options, about.x)
            key = about.value, about.kind or "power", adjusted, layout.x
            if key in seen or len(layout.rows) == view.count(layout.rows, layout.panels):
                continue
            seen.add(key)
            try:
                axis = _AXES.get(str(layout.x), f"the {layout.x}s")
                part = " The tables have further cases." if len(layout.rows) < len(rows) else ""
                yield chart(view, layout, about, options), caption.format(axis) + part
            except TooManyPanels:
                too_large.append(kind)
                if about.x is None and not adjusted and kind != "length":
                    yield overview(view, rows, about), f"An overview. {_OVERVIEW}"
    for kind, caption in _OTHERS.items():
        if options.most_panels and kind != "curves" and views.selection.families():
            too_large += [kind] if has_baselines or kind == "calibration" else []
            continue  # these take a panel for each cell
        try:
            yield draw(views, kind, False, options), caption
        except TooManyPanels:
            too_large.append(kind)
        except InputError:
            continue

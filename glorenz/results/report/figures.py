"""The report's figures: one for each of its findings. `plot` draws the other kinds."""

import base64
from collections.abc import Collection, Iterator
from typing import NamedTuple

from glorenz.errors import InputError
from glorenz.output.figures import figure_bytes, journal_style
from glorenz.results.plots.kinds import KINDS, shows_a_sweep
from glorenz.results.plots.layout import Choices
from glorenz.results.plots.pages import Plot
from glorenz.results.view import Views

_BAND = "stays in the grey band at least 19 times in 20."
_WORST = {
    "size": "the size that is furthest from the level",
    "coverage": "the coverage that is furthest from the level",
    "contrast": "the largest difference",
}


class Picture(NamedTuple):
    image: str  # SVG, in base 64
    caption: str
    inches: float


class _Wanted(NamedTuple):
    section: str
    kind: str
    caption: str


def figures_of(views: Views, sections: Collection[str]) -> dict[str, list[Picture]]:
    """By the section of the findings that they belong to."""
    pictures: dict[str, list[Picture]] = {section: [] for section in sections}
    for wanted in _wanted(views, sections):
        try:
            plot = Plot(KINDS[wanted.kind], views, Choices())
        except InputError:  # such as sizes that are all from inside a null
            continue
        if len(plot.layout.points) > 1 or wanted.kind == "qq":
            pictures[wanted.section].append(_picture(plot, wanted))
    return pictures


def _wanted(views: Views, sections: Collection[str]) -> Iterator[_Wanted]:
    if "level" in sections:
        yield _Wanted("level", "size", f"Size. An exact test {_BAND}")
    if "power" in sections:
        kind = "effect" if shows_a_sweep(views.of("rates")) else "power"
        yield _Wanted("power", kind, "Power. A liberal test has an unfair advantage here.")
    if "intervals" in sections:
        yield _Wanted("intervals", "coverage", f"Coverage. An exact interval {_BAND}")
        if not views.selection.methods("test"):  # intervals are what this study is about
            yield _Wanted("intervals", "length", "The mean length of the intervals.")
    if "estimates" in sections:
        yield _Wanted("estimates", "bias", "The bias of the estimators.")
        yield _Wanted("estimates", "rmse", "Their root mean squared error.")
    if "statistics" in sections:
        caption = "The kept statistics. Those of an exact test lie on the diagonal."
        yield _Wanted("statistics", "qq", caption)
    if "contrasts" in sections:
        yield _Wanted("contrasts", "contrast", "Differences between tests on the same samples.")


def _picture(plot: Plot, wanted: _Wanted) -> Picture:
    with journal_style():
        figure = plot.main_figure()
    caption = wanted.caption
    if (count := plot.layout.page_count) > 1:
        which = f", that with {_WORST[wanted.kind]}" if wanted.kind in _WORST else ""
        caption += f" This is one of the plot's {count:,} pages{which}."
    image = base64.b64encode(figure_bytes(figure, "svg")).decode()
    return Picture(image, caption, round(figure.get_figwidth(), 1))

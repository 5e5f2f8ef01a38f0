"""Reading figures back: their lines, their words, and whether all their text can be read."""

from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def result_lines(panel):
    """The lines through results, without the guides."""
    return [line for line in panel.lines if line.get_marker() not in ("None", "x")]


def flat(text):
    return " ".join(text.split())


def column_names(figure):
    return [flat(panel.get_title()) for panel in figure.axes if panel.get_title()]


def row_names(figure):
    texts = (text for panel in figure.axes for text in panel.texts if text.get_rotation())
    return [flat(text.get_text()) for text in texts]


def legend_labels(figure):
    return [flat(t.get_text()) for legend in figure.legends for t in legend.texts if t.get_text()]


def note(figure):
    return " ".join(flat(text.get_text()) for text in figure.texts if text.get_size() < 8)


def _drawn_texts(figure):
    """Each text that Matplotlib really draws, with its box."""
    canvas, found, draw = FigureCanvasAgg(figure), [], Text.draw

    def noting(text, renderer):
        if text.get_visible() and text.get_text().strip():
            found.append((text, text.get_window_extent(renderer)))
        draw(text, renderer)

    Text.draw = noting
    try:
        figure.draw(canvas.get_renderer())
    finally:
        Text.draw = draw
    return found


def flaws(figure):
    """Text that is clipped, or overlaps other text or a panel, and panels that are too small."""
    texts = [(text, box.padded(-0.5)) for text, box in _drawn_texts(figure)]
    found = [
        f"{a.get_text()!r} overlaps {b.get_text()!r}"
        for (a, one), (b, other) in combinations(texts, 2)
        if one.overlaps(other)
    ]
    inside = {t for p in figure.axes for t in p.texts if not t.get_rotation()}
    inside |= {t for p in figure.axes if p.get_legend() for t in p.get_legend().texts}
    for text, box in texts:
        if not (figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1)):
            found.append(f"{text.get_text()!r} is clipped")
        if text not in inside and any(box.overlaps(panel.bbox) for panel in figure.axes):
            found.append(f"{text.get_text()!r} lies over a panel")
    if (share := panel_share(figure)) < 0.4:
        found.append(f"the panels fill {share:.0%}")
    return found


def panel_share(figure):
    return sum(panel.get_position().width * panel.get_position().height for panel in figure.axes)

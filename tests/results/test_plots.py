"""Plots: their numbers, their layout, and users' text staying text."""

import warnings
from pathlib import Path

import matplotlib.text
import numpy as np
import pytest

from glorenz import plot, query
from glorenz.errors import GlorenzWarning, InputError
from glorenz.output.figures import PAGE_HEIGHT, facets, series_style
from glorenz.output.formats import PLOT_KINDS
from glorenz.results.plots.sizes import place
from tests.support import NAMES, quietly, sim


def drawn(axes):
    """The lines through results, without the guides."""
    return [line for line in axes.lines if line.get_marker() not in ("None", "x")]


@pytest.mark.parametrize("kind", PLOT_KINDS)
def test_every_kind_of_plot_keeps_names_as_text(cube, kind):
    with quietly():
        where = {"scenario": NAMES[:2], "t": 0.5}
        figure = plot(cube, kind=kind, where=where, labels={"adf": "$a$", "n": "$n$"})
    texts = [*(axes.title for axes in figure.axes), *(t for g in figure.legends for t in g.texts)]
    shown = [matplotlib.text.Text._preprocess_math(text, text.get_text()) for text in texts]
    assert any(text.split("\n")[0] in NAMES for text, _ in shown)
    assert not any(is_math for _, is_math in shown)


def test_plots_draw_the_stored_numbers(cube):
    where = {"scenario": "shift", "n": "30x30", "method": "jel"}
    at = cube.sel(where).sel(alpha=0.05)
    axes = plot(cube, where=where).axes[0]
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), at["rejection_rate"])
    bars = [bar[:, 1] for bar in axes.collections[0].get_segments()]
    limits = query(cube, where=where, alpha=0.05)[["wilson_low", "wilson_high"]]
    np.testing.assert_allclose(bars, limits)
    curves = plot(cube, kind="curves", where=where).axes[0].lines
    assert [line.get_ydata()[-1] for line in curves] == pytest.approx([4, 5.5])
    line = plot(cube, kind="size-power", where=where | {"t": 0.5}).axes[0].lines[-1]
    size = cube["rejection_rate"].sel(where | {"scenario": "null", "t": 0.5, "alpha": 0.05})
    assert line.get_xydata()[line.get_markevery()].tolist() == [[size, at["rejection_rate"][1]]]
    line = plot(cube, kind="coverage", where=where | {"method": "adf"}).axes[0].lines[0]
    coverage = cube["interval_coverage"].sel(scenario="shift", n="30x30", interval="adf")
    np.testing.assert_array_equal(line.get_ydata(), coverage)


def test_a_sweep_is_drawn_against_its_parameter(sweep):
    figure = plot(sweep)
    assert [len(drawn(axes)) for axes in figure.axes] == [4] * 4
    rates = sweep["rejection_rate"].sel(n="40x40", t=0.5, test="jel", alpha=0.05)
    np.testing.assert_array_equal(drawn(figure.axes[3])[1].get_xydata().T, [sweep["s"], rates])


def test_the_user_chooses_the_axis_the_panels_the_order_and_the_width(sweep):
    where = {"method": ["jel", "adf"], "s": [4, 7]}
    figure = plot(sweep, x="n1", panels="method", where=where, width="127mm")
    assert figure.get_figwidth() == pytest.approx(5)
    assert [axes.get_title()[:3] for axes in figure.axes] == ["jel", "adf"]
    assert [line.get_xdata().tolist() for line in drawn(figure.axes[0])] == [[10, 20, 30, 40]] * 2
    for choice, message in (
        ({"x": "k"}, "Choose from: scenario, sweep, s, n"),
        ({"width": "wide"}, "like 3.5, 85mm"),
        ({"x": "s", "panels": "s"}, "s is on the x axis"),
        ({"x": "n", "panels": "none"}, "48 lines"),
    ):
        with pytest.raises(InputError, match=message):
            plot(sweep, **choice)


def test_whole_curve_tests_alone_are_not_drawn_against_t(cube):
    figure = plot(cube, kind="power", where={"t": "all", "scenario": "shift"})
    assert [line.get_xdata().tolist() for line in drawn(figure.axes[0])] == [[25, 60]] * 2
    figure = plot(cube, kind="power", where={"method": "maxt", "n1": 30})
    assert figure.axes[0].get_xticklabels()[0].get_text() == "shift"


def test_a_panel_of_one_point_is_left_out_unless_its_scenario_is_named(cube):
    where = {"n1": 30, "method": "adf"}
    with pytest.warns(GlorenzWarning, match="one point"):
        assert len(plot(cube, where=where).axes) == 3
    with warnings.catch_warnings(action="error"):
        assert len(plot(cube, where=where | {"scenario": ["null", NAMES[0], NAMES[3]]}).axes) == 3


@pytest.mark.parametrize(
    ("pairs", "lines"),
    [
        ([(20, 30), (40, 50), (75, 75), (100, 100)], [[50, 90, 150, 200]]),
        ([(10, 10), (10, 40), (30, 30), (30, 120), (17, 50)], [[20, 60], [50, 150]]),
        ([(50, 20), (50, 90), (50, 70), (99, 30), (99, 100)], [[20, 90, 70], [30, 100]]),
        ([(10, 90), (30, 70), (50, 50)], [[10, 30, 50]]),
        ([(20, 35), (30, 20), (45, 100), (100, 40)], []),
    ],
)
def test_lines_join_only_sizes_that_belong_together(pairs, lines):
    found = {}
    for at in place(pairs, "n")[0].values():
        if at.is_joined:
            found.setdefault(at.panel, []).append(at.position)
    assert list(found.values()) == lines


def test_sixty_panels_fit_on_a_page_and_more_are_refused():
    assert facets(["a\nb"] * 60, 4)[0].get_figheight() <= PAGE_HEIGHT
    with pytest.raises(InputError, match="61 panels, past the limit of 60"):
        facets([""] * 61, 4)


def test_series_differ_without_colour():
    assert len({(s["marker"], s["linestyle"]) for s in map(series_style, range(30))}) == 30


def test_the_plot_command_writes_each_format_or_says_why_not(store):
    narrow = ["--where", "scenario=null", "--where", "n1=30"]
    for name, magic in ("new/a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<?xml"):
        assert sim("plot", store, "--out", name, *narrow).exit_code == 0
        assert Path(name).read_bytes().startswith(magic)
    assert ".png, .svg or .pdf" in sim("plot", store, "--out", "a.docx").stderr
    with pytest.raises(InputError, match="Try --kind size"):
        plot(store, kind="power", where="scenario=null")


def test_the_help_explains_each_kind_and_cuts_no_line_off():
    assert "...\n" not in sim("--help").stdout.partition("Commands:")[2]
    assert all(f"\n  {kind} " in sim("plot", "--help").stdout for kind in PLOT_KINDS)


def test_calibration_has_the_whole_curve_tests(cube):
    figure = plot(cube, kind="calibration", where={"scenario": "null", "n1": 30})
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.axes[-1].get_title().endswith("t = all")


@pytest.mark.parametrize("width", [3.2, 7])
def test_the_legend_fits_and_reads_row_by_row(cube, width):
    labels = {"jel": "The jackknife empirical likelihood test, as it stands in the paper"}
    figure = plot(cube, where={"scenario": "null", "n1": 30}, width=width, labels=labels)
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width
    entries = [(t.get_window_extent(), t.get_text()) for t in figure.legends[0].texts]
    entries = [
        (-round((b.y0 + b.y1) / 24), b.x0, " ".join(text.split())) for b, text in entries if text
    ]
    assert [text for *_, text in sorted(entries)][:6] == [
        *("adf", labels["jel"], "cjel", "maxt", "xu", "nominal level")
    ]

"""Plots: their numbers, their grid, what they say is left out, and names staying text."""

import io
import re
from pathlib import Path

import matplotlib.image
import matplotlib.text
import numpy as np
import pytest

from glorenz import plot, query
from glorenz.errors import GlorenzWarning, InputError
from glorenz.output.figures import journal_style, series_style
from glorenz.output.formats import PLOT_KINDS
from glorenz.output.grid import Captions, PanelGrid
from tests.by_hand import cube_of
from tests.results.figures import (
    column_names,
    flat,
    flaws,
    legend_labels,
    note,
    result_lines,
    row_names,
)
from tests.support import NAMES, quietly, sim

SIZES = ["n = (30, 30)", "n = (10, 50)", "n = (50, 10)", "n = (60, 60)"]


def one_page(results, **options):
    with quietly():
        return plot(results, **options)


def count_pages(path):
    return len(re.findall(rb"/Type /Page\b", Path(path).read_bytes()))


@pytest.mark.parametrize("kind", PLOT_KINDS)
def test_every_kind_of_plot_keeps_names_as_legible_text(cube, kind):
    if kind in ("bias", "rmse", "qq"):
        scenarios = {name: {"x": "chi2(4)", "y": "chi2(4)"} for name in NAMES[:2]}
        cube = cube_of(scenarios=scenarios, estimators="generalized", keep=50, replications=50)
    where = {"scenario": NAMES[:2], "t": 0.5}
    figure = one_page(cube, kind=kind, where=where, labels={"adf": "$a$", "n": "$n$"})
    texts = [*(panel.title for panel in figure.axes), *(t for p in figure.axes for t in p.texts)]
    texts += [*(t for legend in figure.legends for t in legend.texts)]
    texts += [text for text in figure.texts if text.get_text() == figure.get_suptitle()]
    shown = [matplotlib.text.Text._preprocess_math(text, text.get_text()) for text in texts]
    assert any(name in text for text, _ in shown for name in NAMES[:2])
    assert not any(is_math for _, is_math in shown)
    assert flaws(figure) == []


def test_the_check_for_flaws_finds_each_kind_of_flaw(cube):
    figure = plot(cube, where={"scenario": "null", "n1": 30})
    figure.text(0.98, 0.5, "too far")
    figure.text(0.5, 0.01, "on the label")
    figure.text(0.5, 0.5, "on the lines")
    figure.axes[0].set_position([0.4, 0.4, 0.3, 0.3])
    found = " ".join(flaws(figure))
    for flaw in "'too far' is clipped", "overlaps", "'on the lines' lies over", "fill 9%":
        assert flaw in found


def test_plots_draw_the_stored_numbers(cube):
    where = {"scenario": "shift", "n": "30x30", "method": "jel"}
    at = cube.sel(scenario="shift", n="30x30", test="jel", alpha=0.05)
    axes = plot(cube, where=where).axes[0]
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), at["rejection_rate"])
    bars = [bar[:, 1] for bar in axes.collections[0].get_segments()]
    limits = query(cube, where=where, alpha=0.05)[["wilson_low", "wilson_high"]]
    np.testing.assert_allclose(bars, limits)
    curves = plot(cube, kind="curves", where=where).axes[0].lines
    assert [line.get_ydata()[-1] for line in curves] == pytest.approx([4, 5.5])
    line = plot(cube, kind="size-power", where=where | {"t": 0.5}).axes[0].lines[-1]
    size = cube["rejection_rate"].sel(scenario="null", n="30x30", t=0.5, test="jel", alpha=0.05)
    assert line.get_xydata()[line.get_markevery()].tolist() == [[size, at["rejection_rate"][1]]]
    line = plot(cube, kind="coverage", where=where | {"method": "adf"}).axes[0].lines[0]
    coverage = cube["interval_coverage"].sel(scenario="shift", n="30x30", interval="adf")
    np.testing.assert_array_equal(line.get_ydata(), coverage)


def test_the_default_grid_names_each_level_once_and_says_what_it_leaves_out(crossed):
    with pytest.warns(
        GlorenzWarning, match="one of the plot's 3 pages. Not shown: t = 0.1 and 0.9"
    ):
        figure = plot(crossed)
    assert (row_names(figure), column_names(figure)) == (["σ = 0.6", "σ = 0.8"], SIZES)
    assert figure.get_supxlabel() == "Parameter μ"
    assert figure.get_suptitle() == "ln: x = lognormal(0.85, 0.6), y = lognormal(μ, σ)\nt = 0.5"
    assert note(figure).startswith("Not shown: t = 0.1 and 0.9. There the rate is ")
    assert legend_labels(figure)[:3] == ["adf", "cjel", "joint (whole curve)"]
    for line, method in zip(result_lines(figure.axes[6]), ["adf", "cjel", "joint"], strict=True):
        where = {"sigma": 0.8, "n": "50x10", "t": [0.5, "all"], "method": method}
        rows = query(crossed, where=where, alpha=0.05)
        np.testing.assert_array_equal(line.get_xydata(), rows[["mu", "rejection_rate"]])
    assert flaws(figure) == []


@pytest.mark.parametrize(
    ("choices", "rows", "columns"),
    [
        (
            {"rows": "t", "columns": "sigma"},
            ["t = 0.1", "t = 0.5", "t = 0.9"],
            ["σ = 0.6", "σ = 0.8"],
        ),
        ({"rows": "method", "where": {"sigma": 0.6, "t": 0.5}}, ["adf", "cjel"], SIZES),
        (
            {"columns": "sigma", "where": {"n1": [30, 60], "t": 0.5}},
            [SIZES[0], SIZES[3]],
            ["σ = 0.6", "σ = 0.8"],
        ),
        ({"rows": "none", "columns": "sigma"}, [], ["σ = 0.6", "σ = 0.8"]),
        ({"where": {"t": [0.9, 0.1]}}, ["σ = 0.6", "σ = 0.8"], ["t = 0.9", "t = 0.1"]),
        ({"panels": "sigma,n", "where": {"n1": [30, 10]}}, ["σ = 0.6", "σ = 0.8"], SIZES[:2]),
    ],
)
def test_rows_and_columns_work_as_for_tables(crossed, choices, rows, columns):
    figure = one_page(crossed, kind="effect", **choices)
    assert (row_names(figure), column_names(figure)) == (rows, columns)


def test_the_user_chooses_the_axis_the_panels_the_order_and_the_width(sweep):
    where = {"method": ["jel", "adf"], "s": [4, 7]}
    figure = plot(sweep, x="n1", panels="method", where=where, width="127mm")
    assert figure.get_figwidth() == pytest.approx(5)
    assert column_names(figure) == ["jel", "adf"]
    lines = result_lines(figure.axes[0])
    assert [line.get_xdata().tolist() for line in lines] == [[10, 20, 30, 40]] * 2
    assert legend_labels(figure)[:2] == ["s = 4", "s = 7"]
    for choice, message in (
        ({"x": "k"}, "Choose from: scenario, sweep, s, n"),
        ({"width": "wide"}, "like 3.5, 85mm"),
        ({"x": "s", "panels": "s"}, "s is on the x axis"),
        ({"rows": "s"}, "s is on the x axis"),
        ({"x": "n", "panels": "none"}, "48 lines"),
        ({"rows": "n", "columns": "n"}, "n cannot run both down and across"),
        ({"rows": "n", "panels": "t"}, "either --panels, or --rows"),
        ({"kind": "curves", "rows": "n"}, "has no n to lay out the rows by"),
    ):
        with pytest.raises(InputError, match=message):
            plot(sweep, **choice)


@pytest.mark.parametrize(
    ("kind", "what", "value", "target"),
    [("coverage", "intervals", "coverage", 0.95), ("contrast", "contrasts", "difference", 0)],
)
def test_one_page_has_the_worst_result_and_the_range_of_the_others(
    crossed, kind, what, value, target
):
    rows = query(crossed, what=what, alpha=0.05)
    worst = rows.loc[(rows[value] - target).abs().idxmax()]
    figure = one_page(crossed, kind=kind)
    assert figure.get_suptitle().endswith(f"n = ({worst.n1}, {worst.n2})")
    hidden = rows.loc[rows["n"] != worst.n, value]
    assert note(figure).replace("−", "-").endswith(f"is {hidden.min():.3g} to {hidden.max():.3g}.")


def test_a_pdf_has_every_page_up_to_a_limit(crossed, monkeypatch):
    narrow = {"rows": "none", "columns": "none", "where": {"sigma": 0.6, "n1": 30}}
    plot(crossed, out="all.pdf", **narrow)
    assert count_pages("all.pdf") == 3
    for module in "pages", "kinds":
        monkeypatch.setattr(f"glorenz.results.plots.{module}.MOST_PAGES", 2)
    with pytest.warns(GlorenzWarning, match="past the limit of 2. Not shown: t = 0.9"):
        plot(crossed, out="some.pdf", **narrow)
    assert count_pages("some.pdf") == 2


def test_more_rows_than_fit_go_on_to_further_pages(sweep):
    where = {"n1": [10, 40], "method": "adf"}
    figure = one_page(sweep, x="n", rows="s", where=where)
    assert row_names(figure) == [f"s = {3 + i / 2:g}" for i in range(6)]
    assert note(figure).startswith("Not shown: s = 3.25, 3.75, 4.25, 4.75, 5.25 and 7.")
    assert figure.get_figheight() <= 9


def test_many_long_names_on_the_x_axis_stay_legible(run):
    names = [f"scenario number {i} of the study" for i in range(37)]
    scenarios = {
        name: {"x": f"chi2({i + 1})", "y": f"exp({i + 2})"} for i, name in enumerate(names)
    }
    figure = plot(run(scenarios=scenarios, t=0.5, sizes=10, replications=5, methods="adf"))
    assert [tick.get_text() for tick in figure.axes[0].get_xticklabels()] == names
    assert flaws(figure) == []


def test_no_line_crosses_a_point_that_is_left_out(crossed):
    where = {"sigma": 0.6, "n": "30x30", "t": 0.5, "method": "cjel"}
    figure = plot(crossed, kind="power", where=where)
    (line,) = result_lines(figure.axes[0])
    np.testing.assert_array_equal(line.get_xdata(), [0.7, np.nan, 1])
    assert note(figure) == "Not shown where the null is true: (μ = 0.85, σ = 0.6)."


def test_a_note_fits_a_notebooks_picture_and_keeps_names_whole():
    text = (
        "Not shown inside the null, where a test may rightly reject less often: dominance_reverse "
        "in dp-cross and top; dominance_reverse in ln-null and dp-null."
    )
    for shift in range(4):
        with journal_style():
            figure = PanelGrid([""], 1, width=7).finish(Captions("", "", note=text[shift:]))
        assert note(figure) == text[shift:].strip()
        pixels = matplotlib.image.imread(io.BytesIO(figure._repr_png_()))
        assert (pixels[:, -3:] == 1).all()  # the right edge is white


def test_a_grid_turns_round_to_fit_one_column_of_a_journal(crossed):
    figure = one_page(crossed, width="85mm")
    assert (row_names(figure), column_names(figure)) == (SIZES, ["σ = 0.6", "σ = 0.8"])
    assert flaws(figure) == []


def test_the_tick_labels_of_two_panels_stand_apart(crossed):
    figure = plot(crossed, kind="curves")
    last = figure.axes[-2].get_xticklabels()[-1].get_window_extent()
    first = figure.axes[-1].get_xticklabels()[0].get_window_extent()
    assert (first.x0 - last.x1) / figure.dpi > 0.08


@pytest.mark.parametrize("choices", [{"kind": "size-power"}, {"kind": "power", "adjusted": True}])
def test_a_note_names_the_scenarios_that_have_no_baseline(cube, choices):
    where = {"scenario": ["shift", NAMES[3]], "t": 0.5, "n1": 30, "method": "adf"}
    figure = one_page(cube, where=where, labels={NAMES[3]: "crossing"}, **choices)
    assert note(figure) == "Not shown for lack of a baseline: crossing."


def test_the_true_curves_need_no_baseline(cube):
    assert note(plot(cube, kind="curves", where={"scenario": NAMES[3]})) == ""


def test_a_note_says_some_results_only_if_others_are_drawn_and_names_a_method_once(run):
    shift = {"x": "chi2(4)", "y": "chi2(k)", "vary": {"k": [3, 4, 5]}}
    design = {"methods": "adf", "permutations": 19, "sizes": 10, "replications": 10}
    cube = run(scenarios={"shift": shift}, curve_methods=["supt", "dominance"], **design)
    figure = plot(cube, kind="size", where={"method": ["adf", "supt"]})
    assert note(figure).startswith("Not shown where the null is false: k = 3 and k = 5.")
    figure = plot(cube, kind="size", where={"method": ["adf", "dominance"]})
    assert "less often: dominance in k = 4 and k = 5." in note(figure)


def test_a_contrast_is_named_with_a_minus_sign(crossed):
    figure = plot(crossed, kind="contrast", where={"mu": 1, "sigma": 0.6, "n1": 30})
    assert legend_labels(figure)[0] == "adf − cjel"


def test_one_sample_has_no_key_to_its_curve_and_is_not_asked_for_a_baseline(one_sample):
    assert legend_labels(plot(one_sample, kind="curves")) == []
    with pytest.raises(InputError, match="no rejection rates. Try --what intervals"):
        plot(one_sample, kind="size-power")


def test_a_whole_curve_test_is_a_flat_line_against_t(crossed):
    where = {"mu": 1, "sigma": 0.8, "n": "30x30"}
    *_, line = result_lines(plot(crossed, kind="power", where=where).axes[0])
    rate = query(crossed, where=where | {"t": "all"}, alpha=0.05)["rejection_rate"].item()
    assert line.get_xdata()[[0, -1]].tolist() == [0.1, 0.9]
    assert set(line.get_ydata()) == {rate}


def test_whole_curve_tests_alone_are_not_drawn_against_t(cube):
    figure = plot(cube, kind="power", where={"t": "all", "scenario": "shift"})
    assert [line.get_xdata().tolist() for line in result_lines(figure.axes[0])] == [[25, 60]] * 2
    figure = plot(cube, kind="power", where={"method": "maxt", "n1": 30})
    assert figure.axes[0].get_xticklabels()[0].get_text() == "shift"


def test_unlike_sizes_have_places_of_their_own_and_only_one_ratio_is_joined(crossed):
    where = {"mu": 1, "sigma": 0.8, "t": 0.5, "method": "adf"}
    (panel,) = plot(crossed, kind="power-n", where=where).axes
    names = [flat(tick.get_text()) for tick in panel.get_xticklabels()]
    assert names == ["(10, 50)", "(30, 30)", "(60, 60)", "(50, 10)"]
    (line,) = result_lines(panel)
    np.testing.assert_array_equal(line.get_xdata(), [0, np.nan, 1, 2, np.nan, 3])
    rows = query(crossed, where=where, alpha=0.05).set_index("n")
    assert line.get_ydata()[-1] == rows.loc["50x10", "rejection_rate"]


def test_a_swept_option_can_be_the_x_axis(options):
    where = {"mu": 0.4, "n": "20x20", "t": [0.5, "all"]}
    figure = plot(options, x="trim", where=where)
    unswept, swept = result_lines(figure.axes[0])
    rows = query(options, where=where, alpha=0.05)
    assert legend_labels(figure)[:2] == ["cjel", "yuen (whole curve)"]
    np.testing.assert_array_equal(swept.get_xydata(), rows[["trim", "rejection_rate"]][1:])
    assert set(unswept.get_ydata()) == {rows["rejection_rate"][0]}


def test_lengths_of_different_measures_share_no_axis(one_sample):
    figure = plot(one_sample, kind="length", where={"sigma": 1})
    assert (row_names(figure), column_names(figure)[1]) == (["n = 20", "n = 60"], "gini")
    assert figure.axes[0].get_ylim()[1] > 1000 > 1 > figure.axes[1].get_ylim()[1]
    assert flaws(figure) == []


def test_parameters_that_change_together_make_one_line(run):
    vary = [{"a": 2, "b": 3}, {"a": 3, "b": 2}, {"a": 6, "b": 1}]
    scenarios = {"tied": {"x": "gamma(2, 3)", "y": "gamma(a, b)", "vary": vary}}
    figure = plot(run(scenarios=scenarios, t=0.5, sizes=10, replications=20))
    assert len(figure.axes) == 1
    assert figure.get_supxlabel() == "Parameter a, with b = 3, 2, 1"


def test_sizes_that_follow_a_parameter_make_no_panels(run):
    local = {"x": "exp(1)", "y": "exp(1 + 2/sqrt(m))", "vary": {"m": [10, 40]}}
    figure = plot(run(scenarios={"local": local | {"sizes": [["m", "m"]]}}, t=0.5, replications=20))
    assert result_lines(*figure.axes)[0].get_xdata().tolist() == [10, 40]
    assert flat(figure.get_supxlabel()).endswith("with (n1, n2) = (10, 10), (40, 40)")


def test_only_a_parameter_is_set_as_a_greek_letter(run):
    vary = {"sigma": [1, 2], "sigma2": [1, 2]}
    scenarios = {"sigma": {"x": "gamma(2)", "y": "gamma(sigma, sigma2)", "vary": vary}}
    figure = plot(run(scenarios=scenarios, t=0.5, sizes=10, replications=20))
    assert figure.get_suptitle().startswith("sigma: x = gamma(2")
    assert "y = gamma(σ, sigma2)" in figure.get_suptitle()
    assert column_names(figure) == ["sigma2 = 1", "sigma2 = 2"]


def test_series_differ_in_colour_and_also_without_it():
    styles = [series_style(i) for i in range(30)]
    assert len({(style["marker"], style["linestyle"]) for style in styles}) == 30
    assert len({style["color"] for style in styles}) == 30


def test_the_legend_has_only_what_is_drawn(cube):
    """The curves cross at this t, so adf has a size there, and no power."""
    where = {"scenario": NAMES[3], "t": [0.5, "all"], "method": ["adf", "maxt"]}
    figure = plot(cube, kind="power", where=where)
    assert legend_labels(figure) == ["maxt", "95% error bar"]
    assert note(figure).startswith("Not shown where the null is true: ")


def test_the_plot_command_writes_each_format_or_says_why_not(store):
    narrow = ["--where", "scenario=null", "--where", "n1=30", "--rows", "method"]
    narrow += ["--columns", "none", "--where", "method=jel"]
    for name, magic in ("new/a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<?xml"):
        assert sim("plot", store, "--out", name, *narrow).exit_code == 0
        assert Path(name).read_bytes().startswith(magic)
    assert ".png, .svg or .pdf" in sim("plot", store, "--out", "a.docx").stderr
    with pytest.raises(InputError, match="Try --kind size"):
        plot(store, kind="power", where="scenario=null")


def test_the_help_explains_each_kind_and_cuts_no_line_off():
    assert "...\n" not in sim("--help").stdout.partition("Commands:")[2]
    assert all(f"\n  {kind} " in sim("plot", "--help").stdout for kind in PLOT_KINDS)


def test_calibration_has_the_whole_curve_tests_beside_the_others(cube):
    figure = plot(cube, kind="calibration", where={"scenario": "null", "n1": 30})
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert [len(result_lines(panel)) for panel in figure.axes] == [5, 5]


@pytest.mark.parametrize("width", [3.2, 7])
def test_the_legend_fits_and_reads_row_by_row(cube, width):
    labels = {"jel": "The jackknife empirical likelihood test, as it stands in the paper"}
    figure = plot(cube, where={"scenario": "null", "n1": 30}, width=width, labels=labels)
    assert flaws(figure) == []
    boxes = [(text.get_window_extent(), flat(text.get_text())) for text in figure.legends[0].texts]
    entries = [(-round((box.y0 + box.y1) / 24), box.x0, text) for box, text in boxes if text]
    assert [text for *_, text in sorted(entries)][:6] == [
        *("adf", labels["jel"], "cjel", "maxt (whole curve)", "xu (whole curve)", "nominal level")
    ]

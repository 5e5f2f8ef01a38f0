"""Mathematics in labels, captions, and the calibration plot at all levels."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text

from glorenz import plot, table
from glorenz.errors import GlorenzWarning, InputError
from glorenz.output import mathematics
from glorenz.output.mathematics import stand_in, with_formulas
from tests.results.test_tables import compiled, needs_latex
from tests.support import sim

HAT = r"\widehat{S}_1"
NULL = {"scenario": "null", "method": ["adf", "jel"]}


def test_only_what_is_asked_for_is_mathematics_in_a_figure(cube):
    formulas = {"adf": HAT, "null": r"$H_0$"}
    figure = plot(cube, where=NULL, labels={"jel": "$x_1$"}, math_labels=formulas)
    texts = [text.get_text() for text in figure.findobj(Text)]
    assert {f"${HAT}$", r"\$x_1\$"} <= set(texts)
    assert any(text.startswith("$H_0$") for text in texts)


def test_a_formula_stays_whole_within_notes_and_warnings(crossed):
    formula = r"\sigma_{\mathrm{log}} + 0 + 0 + 0 + 0 + 0"
    with pytest.warns(GlorenzWarning, match=re.escape(f"${formula}$")):
        figure = plot(
            crossed, x="mu", rows="t", columns="n", width=3, math_labels={"sigma": formula}
        )
    notes = [text.get_text() for text in figure.findobj(Text) if "Not shown" in text.get_text()]
    assert f"${formula}$" in notes[0]


def test_only_latex_sets_a_tables_formulas(store):
    choices = "--where", "scenario=null", "--label", "jel=$x_1$", "--math-label", f"adf={HAT}"
    latex = sim("query", store, *choices, "--format", "latex").output
    assert f"{{${HAT}$}}" in latex
    assert r"\$x\_1\$" in latex
    for format in "table", "csv":
        plain = sim("query", store, *choices[:4], "--format", format).output
        assert sim("query", store, *choices, "--format", format).output == plain


@pytest.mark.parametrize(
    ("formula", "problem"),
    [
        (r"\input{notes}", r"\\input is not among the commands"),
        (r"\def\a{1}", r"\\def is not among"),
        (r"\widehta{S}", "Did you mean 'widehat'"),
        (r"\text{KS}", r"Use \\mathrm"),
        ("^^5cinput", "put what follows"),
        (r"x^\hat{a}", "put what follows"),
        (r"\hat\max", "put what follows"),
        ("x^2'", "write a prime as"),
        ("x_", "put what follows"),
        *((f"a{c}b", "cannot hold the character") for c in "$%&#\né"),
        ("a\\", "cannot hold the character"),
        (r"a\\b", "is not among"),
        ("}x{", "braces do not match"),
        (r"\frac{1}", "not valid mathematics"),
        ("x_1_2", "not valid mathematics"),
        ("{" * 7 + "x" + "}" * 7, "limit of 6"),
        ("x" * 201, "1 to 200 characters"),
        ("", "1 to 200 characters"),
    ],
)
def test_bad_or_unsafe_mathematics_is_refused(formula, problem):
    with pytest.raises(InputError, match=problem):
        stand_in(formula)


def test_the_commands_name_the_label_with_a_bad_formula_and_write_nothing(store):
    for command in ["query"], ["plot", "--out", "a.png"], ["report", "--out", "a.html"]:
        done = sim(*command, store, "--math-label", r"adf=\write18{x}")
        assert done.exit_code == 2
        assert r"In the --math-label of 'adf', \write is not" in done.output
    assert not list(Path().glob("a.*"))


@needs_latex
def test_latex_knows_every_command_that_a_label_may_use(cube):
    uses = {"left": r"\left(x\right)", "right": r"\left[x\right]", "frac": r"\frac{a}{b}"}
    sources = [uses.get(name, f"a\\{name}{{X}}") for name in sorted(mathematics._COMMANDS)]
    sources += [f"a^\\{name}{{X}}" for name in sorted(mathematics._SYMBOLS | mathematics._FONTS)]
    together = ["".join(sources[i : i + 8]) for i in range(0, len(sources), 8)]
    formulas = "\n\n".join(with_formulas(stand_in(each)) for each in together)
    choices = {"math_labels": {"adf": HAT, "null": r"\theta \le 0"}, "where": NULL}
    assert "θ ≤ 0" in compiled(formulas + table(cube, format="latex", **choices))


def test_a_caption_is_text_and_keeps_the_floats_label(cube):
    usual = table(cube, where=NULL, format="latex")
    captioned = table(cube, where=NULL, format="latex", caption="Sizes at 5% & $n$")
    assert captioned == re.sub(r"(?<=\\caption).*", lambda _: r"{Sizes at 5\% \& \$n\$}", usual)
    assert table(cube, where=NULL, caption="Sizes").startswith("Sizes\n")
    with pytest.raises(InputError, match="CSV has no caption"):
        table(cube, format="csv", caption="Sizes")
    with pytest.raises(InputError, match="1 to 1,000 characters"):
        table(cube, caption="x" * 1001)


def test_a_caption_hides_neither_which_table_it_is_nor_that_it_is_incomplete(cube):
    both = table(cube, where={"scenario": ["null", "shift"]}, format="markdown", caption="Rates")
    assert re.findall(r"\*\*Rates\. .* in (\w+):", both) == ["null", "shift"]
    unfinished = cube.assign(target_replications=2 * cube["target_replications"])
    with pytest.warns(GlorenzWarning):
        assert "incomplete" in table(unfinished, where=NULL, caption="Sizes")


def test_the_calibration_plot_shows_all_levels(cube):
    one = {"scenario": "null", "method": "adf", "n": "30x30", "t": 0.5}
    (panel,) = plot(cube, kind="calibration", where=one, up_to=1).axes
    levels, sizes = panel.lines[-1].get_data()
    counts = cube["pvalue_counts"].sel(scenario="null", test="adf", n="30x30", t=0.5)
    assert panel.get_xlim() == (0, 1)
    np.testing.assert_array_equal(levels[1:], counts["pvalue_edge"])
    np.testing.assert_allclose(sizes[1:], counts.cumsum() / 500)
    with pytest.raises(InputError, match=r"from 0\.01 to 1"):
        plot(cube, kind="calibration", up_to=5)
    with pytest.raises(InputError, match="goes with --kind calibration"):
        plot(cube, kind="size", up_to=1)

"""Tables: their content, their fit, and users' text staying text."""

import csv
import io
import itertools
import pickle
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from markdown_it import MarkdownIt

from glorenz import query, table
from glorenz.output.tables import Table, render
from glorenz.results.tables.summary import sizes_in_brief
from tests.by_hand import run_by_hand
from tests.results.pages import Page
from tests.support import NAMES, SUBJECTS, sim

LONG = {"adf": "The asymptotically distribution-free test, with $\\alpha$ & more", "jel": "W" * 45}


@pytest.fixture(autouse=True)
def _eighty_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def test_the_terminal_table_shows_odd_statistics_only_where_there_are_any(cube):
    text = {name: table(cube, where={"scenario": name}) for name in NAMES[1:3]}
    plain = table(cube, where={"scenario": "null", "method": "adf"})
    assert re.search(r"rate +s\.e\. +95% Wilson +kind +Bradley\n", plain)
    assert "infinite" in text[NAMES[1]]
    worst = query(cube, where={"scenario": NAMES[2]}, alpha=0.05)["undefined"].max()
    assert f"{worst} ({worst / 500:.0%})" in text[NAMES[2]]
    assert "withheld" in text[NAMES[2]]
    row = query(cube, where={"scenario": "null"}, alpha=0.05).iloc[0]
    assert f"{row.rejection_rate:.3f}  {row.mc_se:.4f}  [{row.wilson_low:.3f}," in plain


def test_every_table_fits_in_eighty_columns(cube, sweep):
    texts = [table(cube, what=what, labels=LONG) for what in SUBJECTS]
    texts += [table(sweep), table(sweep, columns="s", labels=LONG), sizes_in_brief(cube)]
    assert max(len(line) for text in texts for line in text.splitlines()) <= 80


def test_a_wide_table_loses_no_cell_and_repeats_its_keys():
    columns = [("key", ["a", "b"]), *((f"c{i}", [f"{i}.111111", f"{i}.222222"]) for i in range(20))]
    wide = Table("Wide", columns, spans=[("all", 20)], notes=["A long note. " * 20])
    for format, line in ("table", r"^ *a "), ("latex", "^a & "):
        text = render([wide], format)
        assert re.findall(r"(\d+)\.111111", text) == list(map(str, range(20)))
        assert len(re.findall(line, text, re.M)) > 1


def test_latex_has_the_papers_layout(cube):
    where = {"scenario": "shift", "method": ["adf", "jel"]}
    rates = query(cube, where=where, alpha=0.05)
    cells = [f"{row.rejection_rate:.3f} & {row.mc_se:.4f}" for row in rates.itertuples()]
    lines = table(cube, where=where, format="latex").splitlines()
    assert r"$(n_1, n_2)$ & $t$ & Power & SE & Power & SE \\" in lines
    assert rf"(10, 15) & 0.2 & {cells[0]} & {cells[1]} \\" in lines
    assert rf" & 0.5 & {cells[6]} & {cells[7]} \\" in lines


def test_a_sweep_is_one_table(sweep):
    latex = table(sweep, format="latex")
    assert latex.count(r"\begin{table}") == 1
    assert "x = gamma(2, 3), y = gamma(2, s)" in latex
    rows = query(sweep, where={"s": 7, "n": "40x40"}, alpha=0.05)
    cells = " & ".join(f"{rate:.3f}" for rate in rows["rejection_rate"])
    assert f"{cells} \\\\\n\\bottomrule" in latex
    assert table(sweep).count("level 0.05") == 1


def test_a_sweep_that_is_spelt_out_is_one_table_too(run):
    scenarios = {f"e{i}": {"x": "chi2(4)", "y": f"chi2({4 + i / 2})"} for i in range(5)}
    latex = table(run(scenarios=scenarios, replications=50), format="latex")
    assert latex.count(r"\begin{table}") == 1
    assert r"y = chi2($\theta$)" in latex
    assert " & 5.5 & e3 & " in latex


def test_the_user_chooses_rows_columns_order_digits_and_names(store):
    where = ["scenario=shift,null", "method=jel,adf", "t=0.5"]
    options = ["--rows", "n", "--columns", "scenario,method", "--show", "rate", "--digits", 2]
    arguments = [*(f"--where={w}" for w in where), *options, "--label", "jel=JEL", "--alpha", 0.05]
    lines = sim("query", store, *arguments, "--format", "markdown").stdout.splitlines()
    header, _, first, _ = ([c.strip() for c in x.split("|")[1:-1]] for x in lines if "|" in x)
    assert header == ["(n1, n2)", "shift JEL", "shift adf", "null JEL", "null adf"]
    rates = query(store, where=[*where, "n=10x15"], alpha=0.05)["rejection_rate"][::-1]
    assert [cell[:4] for cell in first[1:]] == [f"{rate:.2f}" for rate in rates]
    wide = pd.read_csv(io.StringIO(sim("query", store, *arguments, "--format", "csv").stdout))
    assert wide.iloc[0].tolist() == ["10x15", *rates.round(2)]


def test_what_is_neither_row_nor_column_gives_separate_tables(cube):
    text = table(cube, rows="t", columns="method", where="scenario=null,shift")
    assert len(re.findall(r"n = \(\d+, \d+\)", text.replace("\n", " "))) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--rows", "metod"], "Did you mean 'method'"),
        (["--rows", "t", "--columns", "t"], "t cannot run both down and across"),
        (["--show", "coverage"], "Cannot show 'coverage'"),
        (["--label", "jell=JEL"], "Did you mean 'jel'"),
        (["--label", "JEL"], "like adf=ADF"),
        (["--what", "intervals", "--adjusted"], "--adjusted goes with rates"),
    ],
)
def test_a_bad_choice_is_explained(store, arguments, message):
    result = sim("query", store, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize("format", ["table", "markdown", "latex"])
def test_intervals_and_contrasts_come_in_every_format(cube, format):
    where = {"scenario": "shift", "n": "30x30", "t": 0.5, "method": "adf"}
    for what, columns in ("intervals", ["coverage"]), ("contrasts", ["difference"]):
        text, row = (
            table(cube, what=what, where=where, format=format),
            query(cube, what=what, where=where, alpha=0.05),
        )
        error = row.get("coverage_se", row.get("mc_se")).item()
        assert re.search(rf"{row[columns[0]].item():.3f}\D+{error:.4f}", text)


def test_names_stay_text_in_latex(cube):
    latex = table(cube, format="latex", columns="scenario", labels={"adf": "50%"})
    assert r"\textless{}b\textgreater{}a\&b\textless{}/b\textgreater{}" in latex
    assert r"50\%\_\$x\$" in latex
    assert "%" not in latex.replace(r"\%", "")


def test_a_swept_option_can_run_across(options):
    text = table(options, columns="trim", where=["mu=0.4", "method=yuen"], labels={"yuen": "Yuen"})
    rates = query(options, where=["mu=0.4", "method=yuen", "n=20x20"], alpha=0.05)
    assert re.search(r"trim = 0 +trim = 0.2\n", text)
    assert "Yuen" in text
    assert re.findall(r"\b[01]\.\d{3}\b", text)[:2] == [f"{r:.3f}" for r in rates["rejection_rate"]]


def test_a_table_of_one_sample_names_its_measure_and_no_whole_curve(one_sample):
    latex = table(one_sample, format="latex", where="method=gini")
    assert "Coverage of 95\\% intervals for gini" in latex
    assert "whole curve" not in latex


def numbers(rows, columns):
    cells = [[f"{i}.{j:03}" for i in range(rows)] for j in range(columns)]
    return Table("Numbers", [(f"c{j}", each) for j, each in enumerate(cells)])


def test_latex_gives_up_padding_before_type_size_and_type_size_before_it_splits():
    def steps(columns):
        latex = render([numbers(5, columns)], "latex")
        return "tabular*" in latex, r"\shrinkto" in latex, "(continued)" in latex

    assert [steps(columns) for columns in (9, 10, 13, 15)] == [
        (False, False, False),
        (True, False, False),
        (True, True, False),
        (False, False, True),
    ]


def test_a_long_narrow_table_stands_side_by_side_before_it_splits():
    latex = render([numbers(100, 3)], "latex")
    assert (latex.count(r"\begin{table}"), latex.count(r"\begin{tabular}")) == (1, 3)
    assert re.findall(r"^(\d+)\.000 ", latex, re.M) == list(map(str, range(100)))


def test_each_scenarios_populations_start_a_line_of_the_notes(cube):
    latex = table(cube, format="latex", where={"t": 0.5, "n1": 30, "method": "adf"})
    assert latex.count(r".\par ") >= 3


def test_a_folded_header_keeps_an_option_with_its_value():
    headers = [f"maxt, permutations = {count}" for count in range(10, 22)]
    latex = render([Table("", [(header, ["0" * 18]) for header in headers])], "latex")
    assert r"maxt,\\permutations = 19" in latex


def test_each_float_has_its_own_label_and_none_forces_a_page_break(cube, sweep):
    latex = table(cube, format="latex") + table(cube, format="latex", what="intervals")
    labels = re.findall(r"\\label\{(tab:[a-z0-9-]+)\}", latex)
    assert len(set(labels)) == latex.count(r"\begin{table}")
    assert r"\label{tab:study-rejection-rate-shift" in table(sweep, format="latex")
    assert not re.search("clearpage|newpage|pagebreak", latex)


def test_a_true_null_is_not_marked_like_significance(sweep):
    for format in "table", "markdown", "latex":
        text = table(sweep, format=format, where="method=cjel")
        assert re.search(r"\d(°|\\rlap\{\$\^\{\\circ)", text)
        assert not re.search(r"\d\\?\*|\\ast", text)


def test_a_notebook_shows_a_table_as_a_table_and_it_is_still_text(cube):
    text = table(cube, where={"scenario": NAMES[0]})
    page = Page(text._repr_html_())
    assert "b" not in [tag for tag, _ in page.tags]
    rate = query(cube, where={"scenario": NAMES[0]}, alpha=0.05)["rejection_rate"][0]
    assert f"{rate:.3f}" in page.text
    assert NAMES[0] in "".join(page.text)
    assert isinstance(text, str)
    assert type(pickle.loads(pickle.dumps(text))) is str
    assert table(cube, format="latex", where="scenario=null")._repr_html_() is None


needs_latex = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="no LaTeX"
)


def compiled(body, points=11):
    """The text of the PDF. Nothing may stick out of its page."""
    preamble = rf"\documentclass[{points}pt]{{article}}"
    preamble += r"\usepackage[T1]{fontenc}\usepackage{lmodern,booktabs}"
    Path("t.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], capture_output=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0, done.stdout[-1500:]
    assert not re.findall(rb"Overfull.*|Float too large.*", done.stdout)
    return subprocess.run(["pdftotext", "t.pdf", "-"], capture_output=True, text=True).stdout


@needs_latex
@pytest.mark.slow
@pytest.mark.parametrize("points", [10, 11, 12])
def test_tables_of_any_shape_fit_the_page_however_many_there_are(points):
    shapes = itertools.product([1, 28, 31, 34, 40, 49, 52, 130], [2, 5, 7, 9, 10, 11, 12, 13, 30])
    latex = render([numbers(*shape) for shape in shapes], "latex")
    count = latex.count(r"\begin{table}")
    assert count > 100
    assert f"Table {count}:" in compiled(latex, points)


@needs_latex
def test_the_latex_compiles_within_the_page_and_prints_the_names(cube, sweep):
    choices = [
        *((cube, {"what": what}) for what in SUBJECTS),
        (cube, {"adjusted": True, "where": "scenario=shift"}),
        (cube, {"columns": "scenario", "labels": LONG}),
        (sweep, {}),
        (sweep, {"labels": LONG}),
        (sweep, {"columns": "s", "show": "rate", "labels": LONG}),
    ]
    body = "".join(table(results, format="latex", **options) for results, options in choices)
    text = compiled(body)
    assert all(name in text for name in NAMES[:3])


def test_names_stay_text_in_markdown_and_a_spreadsheet(cube):
    for what, columns, count in ("rates", None, 6), ("intervals", "scenario", 1):
        markdown = table(cube, what=what, columns=columns, format="markdown")
        page = Page(MarkdownIt().enable("table").render(markdown))
        assert all(name in "".join(page.text) for name in NAMES)
        assert [tag for tag, _ in page.tags].count("table") == count
    rows = list(csv.DictReader(io.StringIO(table(cube, format="csv"))))
    safe = {"null", "shift", *NAMES} - {"=1+1"} | {"'=1+1"}
    assert {row["scenario"] for row in rows} == safe
    assert any(float(row["true_difference"] or 0) < 0 for row in rows)
    wide = table(cube, format="csv", columns="scenario", show="rate")
    assert safe <= set(next(csv.reader(io.StringIO(wide))))


@pytest.mark.parametrize("format", ["table", "latex"])
def test_an_index_keeps_its_digits_beside_incomes(format):
    scenarios = {"pay": {"x": "lognormal(10, 0.7)"}}
    study = {"seed": 1, "replications": 50, "sizes": [20, 50], "scenarios": scenarios}
    cube = run_by_hand(study | {"estimators": ["mean", "gini"]})
    rmse = query(cube, what="estimates", where={"n": 20}).set_index("method")["rmse"]
    text = table(cube, what="estimates", format=format)
    assert f" {rmse['gini']:.4f}" in text
    assert re.search(rf" {rmse['mean']:.0f}(?!\.)", text)

"""Tables, plots and the report: their content, and users' text staying text."""

import base64
import csv
import io
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.text
import numpy as np
import pytest
from markdown_it import MarkdownIt

from glorenz import open_results, plot, query, report, table
from glorenz.errors import InputError
from glorenz.output.figures import series_style
from glorenz.output.formats import PLOT_KINDS
from glorenz.study.design import load_study
from tests.support import NAMES, quietly, sim


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data)


def test_the_terminal_table_shows_odd_statistics_only_where_there_are_any(store):
    text = {name: table(store, where={"scenario": name}) for name in ("null", *NAMES[1:3])}
    plain = table(store, where={"scenario": "null", "method": "adf"})
    assert re.search(r"rate +s\.e\. +95% Wilson +kind +Bradley\n", plain)
    assert "infinite" in text[NAMES[1]]
    assert "undefined" in text[NAMES[2]]
    row = query(store, where={"scenario": "null"}, alpha=0.05).iloc[0]
    assert f"{row.rejection_rate:.3f}  {row.mc_se:.4f}  [{row.wilson_low:.3f}," in text["null"]


def test_latex_has_the_papers_layout(store):
    where = {"scenario": "shift", "method": ["adf", "jel"]}
    rates = query(store, where=where, alpha=0.05)
    cells = [f"{row.rejection_rate:.3f} & {row.mc_se:.4f}" for row in rates.itertuples()]
    lines = table(store, where=where, format="latex").splitlines()
    assert r"$(n_1, n_2)$ & $t$ & Power & SE & Power & SE \\" in lines
    assert rf"(10, 15) & 0.2 & {cells[0]} & {cells[1]} \\" in lines
    assert rf" & 0.5 & {cells[6]} & {cells[7]} \\" in lines


def test_names_stay_text_in_latex(store):
    latex = table(store, format="latex")
    assert r"\textless{}b\textgreater{}a\&b\textless{}/b\textgreater{}" in latex
    assert r"50\%\_\$x\$" in latex


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="no LaTeX")
def test_the_latex_compiles_and_prints_the_names(store):
    preamble = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{lmodern,booktabs}"
    body = table(store, format="latex") + table(
        store, format="latex", adjusted=True, where="scenario=shift"
    )
    Path("t.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], capture_output=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0, done.stdout[-1500:]
    assert b"Overfull" not in done.stdout
    text = subprocess.run(["pdftotext", "t.pdf", "-"], capture_output=True, text=True).stdout
    assert all(name in text for name in NAMES[:3])


def test_names_stay_text_in_markdown_and_a_spreadsheet(store):
    page = Page(MarkdownIt().enable("table").render(table(store, format="markdown")))
    assert all(name in "".join(page.text) for name in NAMES)
    assert [tag for tag, _ in page.tags].count("table") == 6
    rows = list(csv.DictReader(io.StringIO(table(store, format="csv"))))
    assert {row["scenario"] for row in rows} == {"null", "shift", *NAMES} - {"=1+1"} | {"'=1+1"}
    assert any(float(row["true_difference"] or 0) < 0 for row in rows)


@pytest.mark.parametrize("kind", PLOT_KINDS)
def test_every_kind_of_plot_keeps_names_as_text(store, kind):
    with quietly():
        figure = plot(
            store,
            kind=kind,
            where={"scenario": ["null", "shift", *NAMES[:2]], "n1": 30},
            out="a.svg",
        )
    titles = [axes.title for axes in figure.axes]
    shown = [matplotlib.text.Text._preprocess_math(title, title.get_text()) for title in titles]
    assert any(text.split("\n")[0] in NAMES for text, _ in shown)
    assert not any(is_math for _, is_math in shown)
    assert ElementTree.parse("a.svg").getroot().tag.endswith("svg")


def test_plots_draw_the_stored_numbers(store):
    cube, where = open_results(store), {"scenario": "shift", "n": "30x30", "method": "jel"}
    at = cube.sel(where).sel(alpha=0.05)
    np.testing.assert_array_equal(
        plot(cube, where=where).axes[0].lines[0].get_ydata(), at["rejection_rate"]
    )
    curves = plot(cube, kind="curves", where=where).axes[0].lines
    assert [line.get_ydata()[-1] for line in curves] == pytest.approx([4, 5.5])
    line = plot(cube, kind="size-power", where=where | {"t": 0.5}).axes[0].lines[-1]
    size = cube["rejection_rate"].sel(where | {"scenario": "null", "t": 0.5, "alpha": 0.05})
    assert line.get_xydata()[line.get_markevery()].tolist() == [[size, at["rejection_rate"][1]]]


def test_series_differ_without_colour():
    assert len({(s["marker"], s["linestyle"]) for s in map(series_style, range(30))}) == 30


def test_the_plot_command_writes_each_format_or_says_why_not(store):
    for name, magic in ("new/a.png", b"\x89PNG"), ("a.PDF", b"%PDF"):
        assert sim("plot", store, "--out", name, "--where", "scenario=null").exit_code == 0
        assert Path(name).read_bytes().startswith(magic)
    assert ".png, .svg or .pdf" in sim("plot", store, "--out", "a.docx").stderr
    with pytest.raises(InputError, match="Try --kind size"):
        plot(store, kind="power", where="scenario=null")


def test_the_report_is_self_contained_and_repeatable(store):
    report(store, "report.html", where="n=30x30")
    page = Page(Path("report.html").read_text())
    text = "".join(page.text)
    assert all(name in text for name in NAMES)
    assert not {"b", "script"} & {tag for tag, _ in page.tags}
    links = [
        value for _, found in page.tags for key, value in found.items() if key in ("src", "href")
    ]
    assert all(link.startswith(("data:", "#")) for link in links)
    images = [
        base64.b64decode(found["src"].split(",")[1]) for tag, found in page.tags if tag == "img"
    ]
    assert [ElementTree.fromstring(image).tag[-3:] for image in images] == ["svg"] * 9
    assert "jel is outside the range" in text
    assert f"numpy {np.__version__}" in text
    Path("again.yaml").write_text(next(part for part in page.text if "scenarios:\n" in part))
    again = load_study("again.yaml")
    assert [s.name for s in again.scenarios] == list(open_results(store)["scenario"].data)
    assert (again.settings.seed, again.settings.permutations) == (7, 19)


def test_calibration_has_the_whole_curve_tests_and_the_legend_fits(store):
    figure = plot(store, kind="calibration", where={"scenario": "null", "n1": 30})
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.axes[-1].get_title().endswith("t = all")
    figure = plot(store, where={"scenario": "null", "n1": 30, "method": ["adf", "maxt"]})
    figure.draw_without_rendering()
    assert figure.legends[0].get_window_extent().width < figure.bbox.width

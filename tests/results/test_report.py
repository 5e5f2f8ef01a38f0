import base64
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from glorenz import plot, report
from glorenz.errors import InputError
from glorenz.study.loading import load_study
from tests.results.pages import Page
from tests.support import NAMES, quietly


def page_of(results, **options):
    report(results, "report.html", **options)
    page = Page(Path("report.html").read_text(encoding="utf-8"))
    return page, "".join(page.text), [found for tag, found in page.tags if tag == "img"]


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("glorenz.results.report.figures._wanted", lambda *_: ())


def test_the_report_is_self_contained_and_has_a_figure_for_each_finding(cube):
    page, _, images = page_of(cube, where={"n": "30x30", "scenario": ["null", "shift"]})
    links = [
        value for _, found in page.tags for key, value in found.items() if key in ("src", "href")
    ]
    assert all(link.startswith(("data:", "#")) for link in links)
    roots = [ElementTree.fromstring(base64.b64decode(i["src"].split(",")[1])) for i in images]
    assert {root.tag[-3:] for root in roots} == {"svg"}
    captions = [image["alt"] for image in images]
    assert len(set(captions)) == len(captions)
    subjects = [caption.split()[0] for caption in captions]
    assert subjects == ["Size.", "Power.", "Coverage.", "Differences"]
    names = [found.get("id", tag) for tag, found in page.tags]
    assert names.index("level") < names.index("img") < names.index("power")


def test_the_report_leads_with_findings_covers_the_store_and_is_repeatable(cube, no_figures):
    page, text, _ = page_of(cube, labels={"cjel": "<i>c</i>"})
    assert all(name in text for name in NAMES)
    assert not {"b", "i", "script"} & {tag for tag, _ in page.tags}
    findings = text[: text.index("Odd results", text.index("What was found"))]
    for words in (
        "adf is outside the range",
        "so it does not hold its level",
        "It is not judged in",
        "The mean power",
        "adf rejects more often than <i>c</i>",
        "so it does not hold its stated coverage",
        "Sizes at level 0.01",
    ):
        assert words in findings
    assert findings.index("is 0.025 to 0.075") < findings.index("outside the range")
    assert "coverage of 95% intervals is 0.925 to 0.975" in findings
    assert "cases adjusted" in findings  # some scenarios have no baseline
    assert "glorenz-sim replay study.yaml --scenario==1+1 --n " in text
    assert f"numpy {np.__version__}" in text
    Path("again.yaml").write_text(next(p for p in page.text if "scenarios:\n" in p), "utf-8")
    again = load_study("again.yaml")
    assert [s.name for s in again.scenarios] == list(cube["scenario"].data)
    assert (again.settings.seed, again.settings.permutations) == (7, 19)


def test_names_with_commas_are_listed_with_semicolons(options, no_figures):
    _, text, _ = page_of(options)
    assert "; and 0." in text.partition("for yuen, trim = ")[2][:12]
    assert "cases adjusted" not in text


def test_the_report_says_when_a_figure_is_one_page_of_several(cube, monkeypatch):
    monkeypatch.setattr("glorenz.results.plots.layout.MOST_ROWS", 1)
    _, _, images = page_of(cube, where={"scenario": ["null", NAMES[0]], "method": "cjel"})
    assert "2 pages, that with the size that is furthest" in images[0]["alt"]


def test_the_report_says_why_it_gives_no_adjusted_power(run, no_figures):
    """Where the curves are equal, dominance is far from the edge of its null."""
    scenarios = {
        "equal": {"x": "chi2(4)", "y": "chi2(4)"},
        "higher": {"x": "chi2(6)", "y": "chi2(4)", "baseline": "equal"},
    }
    design = {"methods": [], "curve_methods": "dominance", "permutations": 19, "sizes": 10}
    cube = run(scenarios=scenarios, replications=40, **design)
    _, text, _ = page_of(cube)
    assert "given for dominance where the baseline is not the hardest case" in text
    with quietly(), pytest.raises(InputError, match="as the baseline is not the hardest case"):
        plot(cube, adjusted=True)


def test_a_size_of_76_in_1000_is_not_called_liberal(run, no_figures):
    null = {"null": {"x": "chi2(4)", "y": "chi2(4)"}}
    cube = run(methods="adf", scenarios=null, replications=1000, t=0.5, sizes=10)
    cube["pvalue_counts"][...] = 0
    cube["pvalue_counts"][..., [0, -1]] = [76, 924]
    _, text, _ = page_of(cube)
    assert "adf is outside the range in 1 of 1 null case, but only within Monte Carlo" in text

"""Results on an earlier grid of t."""

from pathlib import Path

from glorenz import plot, query, report, table
from glorenz.results.tables.summary import sizes_in_brief
from tests.results.figures import legend_labels, note

EARLIER = "joint@0.2,0.5"


def test_they_leave_tables_and_plots_with_a_note_but_stay_in_the_data(run, monkeypatch):
    monkeypatch.setattr("glorenz.results.report.figures._wanted", lambda *_: ())
    design = {"methods": "adf", "curve_methods": "joint", "sizes": 20, "replications": 50}
    run(**design)
    cube = run(**design, t=[0.3, 0.6])
    said = f"Not shown, as they are on an earlier grid of t: {EARLIER}."

    assert EARLIER in set(query(cube)["method"])
    assert all(EARLIER in table(cube, format=format) for format in ("csv", "json"))
    report(cube, "report.html")
    texts = [table(cube, format=format) for format in ("table", "markdown", "latex")]
    for text in *texts, table(cube, rows="method"), Path("report.html").read_text("utf-8"):
        assert "@" not in " ".join(text.split()).replace(said, "").replace("@{", "")
        assert said in " ".join(text.split())
    assert "@" not in sizes_in_brief(cube)
    figure = plot(cube)
    assert [label for label in legend_labels(figure) if "joint" in label] == ["joint (whole curve)"]
    assert said in note(figure)

    asked_for = table(cube, where=f"method={EARLIER},joint")
    assert EARLIER in asked_for
    assert "Not shown" not in asked_for

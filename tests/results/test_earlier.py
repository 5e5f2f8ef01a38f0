"""Results that earlier configs, or an earlier glorenz, have left in a store."""

import dataclasses
import re
from pathlib import Path

import pytest

from glorenz import export, open_results, plot, query, report, table
from glorenz.errors import GlorenzWarning, InputError
from glorenz.inference.methods import METHODS
from glorenz.results.tables.summary import sizes_in_brief
from glorenz.study.loading import load_study
from tests.by_hand import (
    assert_same_measures,
    extended,
    joined,
    limited_run,
    run_by_hand,
    saved,
)
from tests.results.figures import legend_labels, note
from tests.support import quietly, sim, small_config

EARLIER = "joint@0.2,0.5"


def test_those_on_another_grid_leave_tables_and_plots_with_a_note_but_stay_in_the_data(
    run, monkeypatch
):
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


def halves(x, y):
    return 0.5


def tiny_pvalues(x, y):
    return 0.001


def with_own(function, **changes):
    own = {"name": "mine", "function": function, "vectorized": False}
    design = {"methods": "adf", "sizes": 20, "replications": 20, "contrasts": ["mine", "adf"]}
    return small_config(**design | {"curve_methods": [own]} | changes)


@pytest.fixture
def edited():
    """The cube after `mine` has been edited, and the label of its earlier results."""
    cube = run_by_hand(with_own(tiny_pvalues), stored=run_by_hand(with_own(halves)))
    return cube, cube["curve_test"].data[1]


def test_an_edit_discards_nothing_and_can_be_undone(edited):
    cube, earlier = edited
    first = run_by_hand(with_own(halves))
    (said,) = extended(first, load_study(with_own(tiny_pvalues)))[1]
    assert f"'mine' have changed. Its earlier results stay in the store as {earlier}," in said
    assert_same_measures(cube, run_by_hand(with_own(tiny_pvalues)))
    assert_same_measures(limited_run(with_own(halves), stored=cube, pieces=0), first)
    assert f"Superseded:   {earlier}, mine - adf#" in sim("status", saved(cube, "a.zarr")).stdout


def test_superseded_results_leave_every_output_with_a_note(edited, monkeypatch):
    monkeypatch.setattr("glorenz.results.report.figures._wanted", lambda *_: ())
    cube, earlier = edited
    said = f"Not shown, as their code or options have been edited since: {earlier}"
    with pytest.warns(GlorenzWarning, match=said):
        assert query(cube).equals(query(run_by_hand(with_own(tiny_pvalues))))
    with pytest.warns(GlorenzWarning, match="mine - adf#"):
        assert "#" not in table(cube, what="contrasts", format="csv")
    report(cube, "report.html")
    for text in table(cube), Path("report.html").read_text("utf-8"), note(plot(cube)):
        assert " ".join(text.split()).count(earlier) == " ".join(text.split()).count(said) == 1
    assert "#" not in sizes_in_brief(cube)


def test_superseded_results_can_be_asked_for(edited):
    cube, earlier = edited
    rows = query(cube, where=[f"method=mine,{earlier}", "scenario=null"], alpha=0.05)
    assert rows[["method", "rejection_rate"]].to_numpy().tolist() == [["mine", 1], [earlier, 0]]
    assert earlier in legend_labels(plot(cube, where={"method": ["mine", earlier]}, x="scenario"))
    contrast = query(cube, what="contrasts", where={"method": cube["contrast"].data[1]})
    assert set(contrast["first"]) == {earlier}
    alone = export(cube, "earlier.zarr", where={"method": earlier})
    assert set(query(alone)["method"]) == {earlier}


def test_a_contrast_that_has_left_the_config_is_superseded_with_its_test():
    first = run_by_hand(with_own(halves))
    cube = run_by_hand(with_own(tiny_pvalues, contrasts=[]), stored=first)
    with pytest.raises(InputError, match="holds no contrasts"):
        query(cube, what="contrasts")
    undone = run_by_hand(with_own(halves, contrasts=[]), stored=cube)
    assert query(undone, what="contrasts").equals(query(first, what="contrasts"))


def test_current_selects_what_the_latest_config_asks_for_and_export_prunes():
    null = small_config()["scenarios"]["null"]
    swept = {"x": "chi2(4)", "y": "chi2(k)", "vary": {"k": [5, 6]}}
    earlier = with_own(
        halves,
        scenarios={"null": null, "own": null, "s": swept},
        sizes=[[20, 20], [9, 9]],
        intervals="maxt",
    )
    scenarios = {"own": null | {"sizes": [[9, 9]]}, "null": null}
    latest = with_own(tiny_pvalues, scenarios=scenarios, t=[0.5, 0.9], alpha=0.1)
    cube, fresh = run_by_hand(latest, stored=run_by_hand(earlier)), run_by_hand(latest)
    store = saved(cube, "all.zarr")

    assert sim("export", store, "pruned.zarr", "--current").exit_code == 0
    assert open_results("pruned.zarr").identical(fresh)
    assert export(cube, "whole.zarr").identical(cube)
    printed = sim("query", store, "--current", "--format", "csv")
    assert (printed.stdout, printed.stderr) == (table(fresh, format="csv"), "")
    assert note(plot(cube, current=True)) == note(plot(fresh))
    assert sim("report", store, "--current", "--out", "r.html").exit_code == 0
    assert not re.search(r"mine#|chi2\(5\)|earlier configs", Path("r.html").read_text("utf-8"))
    assert (
        "latest config has no t '0.2'" in sim("query", store, "--current", "--where=t=0.2").stderr
    )


@pytest.fixture
def revised(monkeypatch):
    """A config, and its cube from before `adf` was given the definition of `cjel`."""
    config = small_config(sizes=20, replications=20, contrasts=["adf", "jel"])
    cube = run_by_hand(config)
    monkeypatch.setitem(METHODS, "adf", dataclasses.replace(METHODS["cjel"], revision=2))
    return config, cube


def test_results_of_an_earlier_revision_are_shown_and_marked(revised):
    _, cube = revised
    said = "Outdated, as glorenz has revised their definition since: results of adf"
    with pytest.warns(GlorenzWarning, match=said):
        rows = query(cube)
    assert (rows["outdated"] == (rows["method"] == "adf")).all()
    assert said in " ".join(table(cube).split())
    assert "adf (outdated)" in table(cube)
    assert "adf - jel (outdated)" in table(cube, what="contrasts")
    assert legend_labels(plot(cube, kind="calibration"))[:2] == ["adf (outdated)", "jel"]
    assert "Outdated:     adf, adf - jel" in sim("status", saved(cube, "a.zarr")).stdout


def test_each_is_shown_until_its_replacement_is_complete_and_is_never_mixed_with_it(revised):
    config, old = revised
    longer = config | {"replications": 300}
    assert "revised the definition of method 'adf'" in extended(old, load_study(longer))[1][0]
    cube = limited_run(longer, stored=old, where="scenario=null")
    cube = limited_run(longer, stored=cube, pieces=2)  # up to the old results, and a block
    assert cube["replications"].sel(scenario="shift", test="adf").max() == 256
    with quietly():
        rows = query(cube, where=["method=adf", "t=0.5"], alpha=0.05)
    shown = rows[["scenario", "method", "replications", "outdated"]].to_numpy().tolist()
    assert shown == [["null", "adf", 300, False], ["shift", "adf", 20, True]]

    finished, fresh = run_by_hand(longer, stored=cube), run_by_hand(longer)
    for each in finished, joined([fresh, old]), joined([old, fresh]):
        assert query(each, where="method=adf").equals(query(fresh, where="method=adf"))
    label = finished["test"].data[1]
    with quietly():
        assert set(query(finished, where={"method": label})["replications"]) == {20}

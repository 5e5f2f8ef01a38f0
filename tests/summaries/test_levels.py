"""Intervals at several confidence levels, and several intervals from one call."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from glorenz import open_results, plot, query, replay, report, table
from glorenz.errors import InputError
from glorenz.study.loading import load_study
from tests.by_hand import assert_same_measures, joined, run_by_hand, saved


def student(x, confidence):
    """It is exact for normal incomes."""
    return stats.ttest_1samp(x, 0, axis=1).confidence_interval(confidence)


def both(x, confidence):
    low, high = student(x, confidence)
    return {"scipy": stats.ttest_1samp(x, 0, axis=1), "wide": (low - 9, high + 9, x.mean(1))}


def own(function, **keys):
    return {"function": function, "measure": "mean", **keys}


def config(*intervals, **changes):
    scenarios = {"s": {"x": "scipy.norm(10, 1)"}}
    study = {"seed": 2, "replications": 2000, "sizes": [8, 12], "scenarios": scenarios}
    return study | {"intervals": intervals} | changes


def test_each_level_is_a_result_of_its_own_and_is_judged_at_it(monkeypatch):
    study = config("mean", own(student), confidence=[0.8, 0.95])
    cube = run_by_hand(study)
    alone = {level: run_by_hand(study | {"confidence": level}) for level in (0.8, 0.95)}
    for level, single in alone.items():
        assert query(cube, where={"confidence": level}).equals(query(single))
    assert_same_measures(run_by_hand(study, stored=alone[0.95]), cube)
    assert_same_measures(joined(alone.values()), cube)
    assert open_results(saved(cube, "s.zarr")).identical(cube)

    rows = query(cube, where="method=student")
    assert rows["confidence"].tolist() == [0.8, 0.95] * 2
    assert (abs(rows["coverage"] - rows["confidence"]) < 3 * rows["coverage_se"]).all()
    assert set(rows["bradley"]) == {"ok"}
    one = replay(study, n=8, replication=3)
    assert_allclose(one.intervals["student:confidence=0.8"], np.ravel(student(one.x[None], 0.8)))

    assert table(cube).count("Coverage of 80% intervals") == 1
    assert "Coverage of 80% and 95% intervals" in table(cube, columns="confidence,method")
    for panel, level in zip(plot(cube).axes, alone, strict=True):
        assert [level, level] in [list(line.get_ydata()) for line in panel.lines]
    monkeypatch.setattr("glorenz.results.report.figures._wanted", lambda *_: ())
    report(cube, "report.html")
    page = Path("report.html").read_text("utf-8")
    assert "<strong>student, confidence = 0.8</strong> holds its stated coverage" in page


def test_an_entrys_own_level_comes_first_also_in_an_older_store():
    study = config(
        own(student, vary={"confidence": [0.8, 0.99]}),
        own(student, name="fixed", options={"confidence": 0.5}),
        "mean",
        confidence=0.9,
        sizes=8,
    )
    cube = run_by_hand(study)
    rows = query(cube).set_index("method")
    assert rows["confidence"].tolist() == [0.8, 0.99, 0.5, 0.9]
    assert rows["bradley"].tolist()[:3] == ["ok"] * 3
    assert rows["bias"].isna().tolist() == [True, True, True, False]
    assert query(cube.drop_vars("curve_interval_confidence")).equals(query(cube))

    ours = run_by_hand(config({"method": "mean", "options": {"confidence": 0.9}}, sizes=8))
    assert query(ours)["coverage"].item() == rows.loc["mean", "coverage"]
    assert load_study(json.loads(ours.attrs["config"])).procedures[0].confidence == 0.9


def test_one_call_may_return_several_intervals():
    study = config(own(student), own(both, outputs="scipy,wide"), confidence=[0.8, 0.9], sizes=8)
    rows = dict(list(query(run_by_hand(study | {"replications": 200})).groupby("method")))
    assert_allclose(rows["both.scipy"]["coverage"], rows["student"]["coverage"])
    assert_allclose(rows["both.wide"]["mean_length"], rows["student"]["mean_length"] + 18)
    assert rows["both.wide"]["bias"].notna().all()


def test_an_interval_that_is_not_told_its_level_cannot_have_several():
    failures = []
    run_by_hand(
        config(own(lambda x: (x.min(1), x.max(1))), confidence=[0.8, 0.9]), failures=failures
    )
    assert "Give it the parameter confidence" in failures[0]
    with pytest.raises(InputError, match="between 0 and 1, like 0.9; got 90"):
        load_study(config(own(student, vary={"confidence": [90, 95]})))

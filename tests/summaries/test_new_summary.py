"""A new kind of summary needs only its own file and a line in the registry."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from glorenz import export, merge, open_results, query, replay, report, table
from glorenz.errors import InputError
from glorenz.summaries import SUMMARIES
from glorenz.summaries.base import Field, Tally
from tests.by_hand import assert_same_measures, cube_of, joined, limited_run, run_by_hand, saved
from tests.known import ROOT
from tests.support import sim, small_config

CONFIG = small_config(replications=20, sizes=20, curve_methods="joint")


@pytest.fixture
def mean_pvalues(monkeypatch):
    """The summary that docs/architecture.md spells out."""
    page = (ROOT / "docs/architecture.md").read_text()
    blocks = re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)
    names = {}
    exec(next(block for block in blocks if "class MeanPvalues" in block), names)
    summary = names["MeanPvalues"]()
    monkeypatch.setitem(SUMMARIES, summary.kind, summary)
    return summary


def test_it_is_tallied_stored_and_queried(mean_pvalues, run, monkeypatch):
    monkeypatch.setattr("glorenz.results.report.figures._wanted", lambda *_: ())
    cube = run(**CONFIG)
    assert open_results("study.zarr").identical(cube)
    replays = [replay(CONFIG, scenario="shift", n="20x20", replication=i) for i in range(20)]
    pvalues = np.array([[*each.pvalues["adf"], each.pvalues["joint"]] for each in replays])
    rows = query("study.zarr", what="pvalues", where=["scenario=shift", "method=adf,joint"])
    assert_allclose(rows["mean_pvalue"], pvalues.mean(axis=0))
    assert_allclose(rows["mean_pvalue_se"], pvalues.std(axis=0, ddof=1) / 20**0.5)

    shown = f"{pvalues[:, -1].mean():.3f}"
    assert shown in sim("query", "study.zarr", "--what", "pvalues").stdout
    assert shown in table(cube, what="pvalues", format="latex")
    assert shown in table(cube, what="pvalues", columns="scenario")
    report(cube, "report.html")
    assert "Mean p-value in shift" in Path("report.html").read_text("utf-8")
    assert export(cube, "adf.nc", where="method=adf")["pvalue_mean_pvalue"].notnull().all()


def test_it_extends_a_store_that_lacks_it_and_merges(request):
    before = run_by_hand(CONFIG | {"replications": 7})
    request.getfixturevalue("mean_pvalues")
    fresh = run_by_hand(CONFIG)
    assert_same_measures(run_by_hand(CONFIG, stored=before), fresh)
    parts = [saved(limited_run(CONFIG, part=(i, 2)), f"{i}.zarr") for i in (1, 2)]
    assert merge(parts, "all.zarr").identical(fresh)


def test_a_glorenz_that_lacks_it_refuses_the_store_and_does_not_drop_it(mean_pvalues, run):
    run(**CONFIG)
    del SUMMARIES[mean_pvalues.kind]
    with pytest.raises(InputError, match="unknown kind, pvalue. Upgrade glorenz"):
        run(**CONFIG)
    SUMMARIES[mean_pvalues.kind] = mean_pvalues


def test_its_own_axis_may_grow(mean_pvalues, monkeypatch):
    """Here it also keeps the first p-values themselves."""

    class Keeping(Tally):
        def add(self, results, start):
            pvalues = results[0].pvalues().reshape(-1, self.width)
            replications = start + np.arange(len(pvalues))[:, None, None]
            self.sum("kept", pvalues[..., None] * (replications == np.arange(length)))

    kind = type(mean_pvalues)
    monkeypatch.setattr(kind, "sums", kind.sums | {"kept": Field("p-values", 0.0, "replication")})
    monkeypatch.setattr(kind, "tally", lambda _, setting: Keeping(setting))
    monkeypatch.setattr(kind, "lengths", lambda *_: {"replication": length})
    length = 2
    short = cube_of(replications=2, sizes=20)
    length = 3
    long = cube_of(replications=3, sizes=30)
    kept = joined([short, long])["pvalue_kept"]
    assert_array_equal(kept.sel(n="30x30"), long["pvalue_kept"].sel(n="30x30"))
    assert_array_equal(kept.sel(n="20x20")[..., :2], short["pvalue_kept"].sel(n="20x20"))
    assert not kept.sel(n="20x20")[..., 2].any()

"""The values that `keep` stores, their quantiles, and the QQ plot."""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from glorenz import export, merge, open_results, plot, query, replay, report, table
from glorenz.errors import GlorenzWarning, InputError
from glorenz.results.kept import _quantiles
from glorenz.runner.ledger import Ledger
from glorenz.runner.plan import Plan
from glorenz.store.cube import without_kept
from glorenz.study.loading import load_study
from tests.by_hand import assert_same_measures, extended, joined, limited_run, run_by_hand, saved
from tests.known import ROOT
from tests.support import quietly, sim, small_config


def ratio(x, y, t, rng):
    return x.var(1, ddof=1) / y.var(1, ddof=1)


def welch(x, y, t, rng):
    return stats.ttest_ind(x, y, axis=1, equal_var=False)


OWN = [{"function": ratio, "reference": "scipy.f(9, 14)", "hypothesis": "equal"}, welch]
CONFIG = small_config(
    keep=300,
    sizes=[[10, 15]],
    methods=["adf", "jel", "perm"],
    curve_methods=OWN,
    intervals="adf",
    permutations=19,
)


@pytest.fixture(scope="module")
def cube():
    return run_by_hand(CONFIG)


def kept(results, **options):
    return query(results, what="replications", **options)


def test_they_are_the_values_of_the_replayed_samples(cube):
    rows = kept(cube, where="scenario=shift")
    assert rows["replication"].max() == 299
    for replication in 0, 299:
        one = replay(CONFIG, scenario="shift", replication=replication)
        of = dict(
            list(
                rows[rows["replication"] == replication].groupby(["kind", "method"], observed=True)
            )
        )
        for name in one.pvalues:
            assert_allclose(of["test", name]["pvalue"], one.pvalues[name])
            assert_allclose(of["test", name]["statistic"], one.statistics[name])
        limits = of["interval", "adf"][["low", "high", "estimate"]].T
        assert_allclose(limits, [*one.intervals["adf"], one.estimates["adf"]])

        f = one.x.var(ddof=1) / one.y.var(ddof=1)
        assert_allclose([one.statistics["ratio"], one.pvalues["ratio"]], [f, stats.f.sf(f, 9, 14)])
        student = stats.ttest_ind(one.x, one.y, equal_var=False)
        assert_allclose([one.statistics["welch"], one.pvalues["welch"]], student[:2])


def test_they_give_the_rates_and_the_coverage_and_change_no_count(cube):
    short = run_by_hand(CONFIG | {"replications": 300, "keep": 0})
    rows = kept(cube).assign(
        rejects=lambda r: r["pvalue"] <= 0.05,
        covers=lambda r: r["true_difference"].between(r["low"], r["high"]),
    )
    keys = ["scenario", "method", "t"]
    for kind, what, event, count in (
        ("test", "rates", "rejects", "rejections"),
        ("interval", "intervals", "covers", "covered"),
    ):
        counts = rows[rows["kind"] == kind].groupby(keys, dropna=False, sort=False, observed=True)
        assert_array_equal(counts[event].sum(), query(short, what=what, alpha=0.05)[count])
    assert_same_measures(cube, run_by_hand(CONFIG | {"keep": 0}))


def test_they_are_the_same_for_any_chunks_extensions_and_parts(cube):
    rng = np.random.default_rng(1)
    stored = None
    for changes in {"keep": 0, "replications": 400}, {"keep": 70, "t": 0.5}, {}:
        stored = run_by_hand(
            CONFIG | changes, lambda a, b: int(rng.integers(a, b + 1)), stored=stored
        )
    pd.testing.assert_frame_equal(kept(stored, current=True), kept(cube))

    parts = [limited_run(CONFIG, part=(i, 2)) for i in (1, 2)]
    assert_same_measures(joined(parts), cube)


@pytest.mark.slow
def test_a_merge_and_an_export_of_stores_keep_the_most(cube):
    fewer = limited_run(CONFIG | {"keep": 20})
    parts = [limited_run(CONFIG, part=(i, 2)) for i in (1, 2)]
    stores = [saved(each, f"{i}.zarr") for i, each in enumerate([fewer, *parts])]
    merge(stores, "all.zarr")
    export("all.zarr", "copy.zarr", current=True)
    assert_same_measures(open_results("copy.zarr", kept=True), cube)


@pytest.mark.parametrize(
    ("changes", "spans"),
    [
        ({}, []),
        ({"keep": 100}, []),
        ({"keep": 350}, [(300, 350)]),
        ({"keep": 350, "replications": 610}, [(300, 350), (600, 610)]),
    ],
)
def test_raising_keep_computes_only_what_is_lacking(cube, changes, spans):
    study = load_study(CONFIG | changes)
    plan = Plan(study, Ledger(extended(cube, study)[0], study))
    assert plan.progress().expected == 2 * sum(stop - start for start, stop in spans)
    cell, pieces = plan.cells[0], []
    while cell.has_work:
        pieces.append(cell.take(1000, np.inf)[0])
    assert [(piece.start, piece.stop) for piece in pieces if piece.columns] == spans


def test_precision_stops_a_cell_where_it_would_without_them():
    study = small_config(replications=5000, precision=0.02, sizes=10)
    plain = run_by_hand(study)
    for stored in None, plain:
        cube = run_by_hand(study | {"keep": 300}, stored=stored)
        assert_same_measures(cube, plain)
        assert (cube["kept_test_replications"] == np.minimum(plain["replications"], 300)).all()
        assert (cube["kept_test_replications"] == cube["kept_test_target_replications"]).all()


def test_a_run_stores_them_and_they_are_read_only_when_asked_for(run):
    cube = run(keep=80, replications=100, sizes=10)
    assert open_results("study.zarr", kept=True).identical(cube)
    assert open_results("study.zarr")["rejections"].equals(cube["rejections"])
    assert not [name for name in open_results("study.zarr").variables if "kept" in name]
    with pytest.raises(InputError, match="kept=True"):
        kept(open_results("study.zarr"))
    assert "the values of 80 replications" in sim("status", "study.zarr").stdout
    text = sim("query", "study.zarr", "--what", "replications", "--format", "csv").stdout
    assert_allclose(pd.read_csv(io.StringIO(text))["pvalue"], kept(cube)["pvalue"])

    def places(name):
        MemoryFileSystem().put("study.zarr", f"/kept-{name}.zarr", recursive=True)
        return (
            "study.zarr",
            shutil.make_archive(name, "zip", "study.zarr"),
            f"memory://kept-{name}.zarr",
        )

    for place in places("whole")[1:]:
        pd.testing.assert_frame_equal(kept(place), kept(cube))
    (chunk,) = Path("study.zarr/kept_test_statistic").glob("c.*")
    chunk.write_bytes(b"damaged")
    for place in places("damaged"):
        assert len(query(place))
        with pytest.raises(InputError, match="checksum is wrong"):
            kept(place)


def test_an_edit_supersedes_them_even_if_they_have_left_the_config(cube):
    edited = CONFIG | {"keep": 0, "curve_methods": [OWN[0] | {"reference": "chi2(1)"}]}
    with pytest.warns(GlorenzWarning, match="edited since: ratio#"):
        rows = kept(run_by_hand(edited, stored=cube))
    assert set(rows["method"]) == {"adf", "jel", "perm", "welch"}


def test_quantiles_are_those_of_the_kept_statistics(cube):
    rows = query(cube, what="quantiles", alpha=[0.001, 0.05, 0.975], where="scenario=null")
    values = kept(cube, where="scenario=null").query("kind == 'test'")
    for row in rows.itertuples():
        is_its = (values["method"] == row.method) & (values["t"].eq(row.t) | values["t"].isna())
        expected = np.quantile(
            values.loc[is_its, "statistic"], 1 - row.alpha, method="inverted_cdf"
        )
        assert row.upper_quantile_low <= row.upper_quantile == expected <= row.upper_quantile_high
    assert np.isinf(rows.loc[rows["alpha"] == 0.001, "upper_quantile_high"]).all()
    nominal = (
        rows[rows["alpha"] == 0.05].groupby("method", sort=False)["reference_quantile"].first()
    )
    assert_allclose(
        nominal, [*[stats.chi2.isf(0.05, 1)] * 2, np.nan, stats.f.isf(0.05, 9, 14), np.nan]
    )


def test_the_limits_of_a_quantile_cover_it():
    samples = np.sort(np.random.default_rng(0).random((4000, 200)))
    shares = np.array([0.5, 0.9, 0.99])
    _, low, high = _quantiles(list(samples), shares)
    coverage = ((low <= shares) & (shares <= high)).mean(axis=0)
    assert ((coverage > 0.94) & (coverage < 0.995)).all()


def test_tables_the_qq_plot_and_the_report(cube, monkeypatch):
    rows = query(cube, what="quantiles", where="scenario=null", alpha=0.05)
    for format in "table", "latex":
        text = table(cube, what="quantiles", format=format, digits=3)
        assert f"{rows['upper_quantile'].iloc[0]:.3f}" in text
        text = table(cube, what="replications", format=format, labels={"adf": "Xu"})
        assert "Xu" in text
        assert "first 1,000 of 6,000" in text

    assert "this is the critical value" in table(cube, what="quantiles", columns="method")

    where = {"scenario": "null", "t": [0.5, "all"], "method": ["jel", "perm", "ratio"]}
    values = kept(cube, where=where).groupby("method", observed=True)
    lines = plot(cube, kind="qq", where=where).axes[0].lines
    drawn = (
        (stats.chi2(1), values.get_group("jel")["statistic"]),
        (stats.chi2(1), stats.chi2.isf(values.get_group("perm")["pvalue"], 1)),
        (stats.f(9, 14), values.get_group("ratio")["statistic"]),
    )
    for line, (reference, statistics) in zip(lines, drawn, strict=False):
        expected, observed = line.get_xydata()[line.get_markevery()].T
        assert_allclose(expected, reference.ppf([0.5, 0.9, 0.95]))
        assert_allclose(observed, np.quantile(statistics, [0.5, 0.9, 0.95], method="inverted_cdf"))

    monkeypatch.setattr("glorenz.results.report.figures._wanted", lambda *_: ())
    report(cube, "report.html")
    assert "has an upper 0.05 quantile" in Path("report.html").read_text("utf-8")


def test_no_income_of_a_file_is_kept():
    incomes = np.random.default_rng(0).lognormal(10, 1, 60)
    pd.DataFrame({"pay": incomes}).to_csv("pay.csv", index=False)

    def least(x, t, null_value):
        return x.min(1, keepdims=True)

    study = small_config(
        keep=40,
        replications=40,
        t=0.1,
        sizes=10,
        methods=[{"function": least, "reference": "scipy.norm()"}, "gini"],
        intervals=["adf", "gini"],
        estimators=["generalized", "mean", {"function": lambda x: x.max(1), "measure": "gini"}],
        scenarios={"file": {"x": 'resample("pay.csv", "pay")'}, "model": {"x": "lognormal(10, 1)"}},
    )
    cube = run_by_hand(study)
    with pytest.warns(GlorenzWarning, match="5 results are not kept.*single incomes"):
        rows = kept(cube)
    has_value = rows[["statistic", "estimate", "standard_error", "low", "high"]].notna().any(axis=1)
    assert set(rows.loc[has_value & (rows["scenario"] == "file"), "method"]) == {"gini"}
    assert rows.loc[rows["kind"] == "test", "pvalue"].notna().all()
    of_model = cube["kept_test_statistic"].sel(scenario="model")
    assert of_model.notnull().all()
    with quietly():
        assert query(cube, what="quantiles", where="scenario=file")["upper_quantile"].isna().any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"keep": 10**7, "replications": 10**7}, "Lower `keep` to 1,250,000"),
        (
            {"curve_methods": [OWN[0] | {"reference": "chi(1)"}]},
            "`reference`: unknown distribution",
        ),
        ({"curve_methods": [OWN[0] | {"reference": 'sampler("a.py:f")'}]}, "rests on a file"),
        ({"methods": [{"method": "jel", "reference": "chi2(2)"}]}, "takes no `reference`"),
    ],
)
def test_bad_configs_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load_study(small_config(**changes))


def test_a_store_without_them_says_how_to_get_them():
    with pytest.raises(InputError, match="Add a line like `keep: 5000`"):
        plot(run_by_hand(small_config(replications=5)), kind="qq")


def test_the_shipped_qq_study_is_short():
    config = ROOT / "configs/qq.yaml"
    assert len(config.read_text().splitlines()) <= 25
    columns = load_study(config).columns
    assert [c.name for c in columns if c.kind == "kept_test"] == ["jel", "ajel", "cjel"]


def test_an_export_of_a_cube_without_its_kept_values_says_so(cube):
    with pytest.warns(GlorenzWarning, match="lacks the kept values"):
        export(without_kept(cube), "lacking.zarr")
    with pytest.raises(InputError, match="run its config again"):
        kept("lacking.zarr")


def test_a_replay_shows_the_kept_statistic(cube):
    shown = replay(CONFIG, scenario="null", replication=3).results()
    stored = kept(cube, where={"scenario": "null", "method": "ratio"})["statistic"]
    assert_allclose(shown.set_index("method").loc["ratio", "statistic"], stored[3])


def test_the_qq_plot_names_only_the_markers_that_it_has():
    figure = plot(run_by_hand(small_config(keep=100, replications=100)), kind="qq")
    texts = " ".join(text.get_text() for text in figure.findobj(Text))
    assert "0.5, 0.9 and 0.95)" in " ".join(texts.split())

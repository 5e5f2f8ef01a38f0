"""The counts are right, and depend on nothing but the seed, the cell and the replication."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from glorenz import curve_test, ordinate_test, run_study
from glorenz.inference.methods.base import Outcome
from glorenz.inference.resampling.null_distribution import chi_square_pvalue
from glorenz.paper.published import beside
from glorenz.simulation.streams import Streams
from glorenz.study.populations.families import ChiSquare
from glorenz.summaries.base import Setting
from glorenz.summaries.bins import PVALUE_EDGES, Bins
from glorenz.summaries.rejections import RejectionTally
from glorenz.userinput.yamlfile import read_yaml
from tests.by_hand import cube_of, run_by_hand
from tests.known import REFERENCE, ROOT
from tests.support import assert_same_counts, quietly, small_config

EDGES = np.array(PVALUE_EDGES)
EVERYTHING = {
    "methods": ["adf", "jel", "ajel", "cjel", "perm"],
    "curve_methods": ["maxt", "joint", "xu", "xu_reverse"],
    "permutations": 19,
}


def histogram(pvalues):
    pvalues = pvalues[~np.isnan(pvalues)]
    return np.diff([np.sum(pvalues <= edge) for edge in EDGES], prepend=0)


def test_a_tally_bins_on_the_right_and_counts_odd_statistics():
    rng = np.random.default_rng(1)
    statistics = np.concatenate([rng.lognormal(0, 3, 20_000), [0, 1e300, np.inf, np.inf, np.nan]])
    pvalues = np.concatenate(
        [EDGES, np.nextafter(EDGES[:-1], 1), rng.random(999), [0, -0.0, np.nan]]
    )
    for outcome, expected, infinite in (
        (Outcome(statistics), chi_square_pvalue(statistics), 2),
        (Outcome(np.full_like(pvalues, np.inf), pvalues), pvalues, len(pvalues)),
    ):
        tally = RejectionTally(Setting(1, Bins(EDGES), np.empty(0)))
        tally.add([outcome], 500)
        counts = tally.sums()
        assert_array_equal(counts["pvalue_counts"][0], histogram(expected))
        assert (counts["undefined"][0], counts["infinite"][0]) == (1, infinite)
        first = [*(500 + np.flatnonzero(np.isinf(outcome.statistic))), np.nan][:3]
        assert_array_equal(counts["first_infinite"], [first])


def test_the_runner_counts_what_the_library_computes():
    scenarios = {"tied": {"x": "round(chi2(2))", "y": "round(chi2(9))"}}
    t = [0, 0.2, 1]
    cube = cube_of(
        scenarios=scenarios, sizes=[[5, 8]], t=t, replications=200, **EVERYTHING
    ).squeeze()
    streams = Streams(7, "round(chi2(2), 1)", "round(chi2(9), 1)", 5, 8)
    rng = streams.generator(0, "samples")
    x, y = (ChiSquare(df).draw(rng, (256, n)).round()[:200] for df, n in ((2, 5), (9, 8)))
    for method in EVERYTHING["methods"]:
        options = {"method": method, "permutations": 19, "rng": streams.generator(0, "relabelling")}
        result, stored = ordinate_test(x, y, t, **options), cube.sel(test=method)
        assert_array_equal(stored["pvalue_counts"], [histogram(p) for p in result.pvalue.T])
        assert_array_equal(stored["undefined"], np.isnan(result.statistic).sum(axis=0))
        assert_array_equal(stored["infinite"], np.isinf(result.statistic).sum(axis=0))
        assert_allclose(stored["rejection_rate"].sel(alpha=0.05), (result.pvalue <= 0.05).mean(0))
    assert cube["infinite"].any()
    for method in EVERYTHING["curve_methods"]:
        rng = streams.generator(0, "xu" if "xu" in method else "relabelling")
        with quietly():
            result = curve_test(x, y, t, method=method, permutations=19, rng=rng)
        assert_array_equal(
            cube["curve_pvalue_counts"].sel(curve_test=method), histogram(result.pvalue)
        )


@pytest.mark.parametrize("precision", [None, 0.014])
def test_counts_do_not_depend_on_chunking_order_or_losses(precision):
    config = small_config(replications=1700, sizes=[[6, 9]], precision=precision, **EVERYTHING)
    expected = run_by_hand(config)

    @given(st.randoms(use_true_random=False))
    @settings(max_examples=7)
    def check(random):
        assert_same_counts(run_by_hand(config, random.randint), expected)

    check()


def test_counts_do_not_depend_on_the_number_of_workers(run):
    config = small_config(replications=3000, **EVERYTHING)
    one, two = (run_study(config, output=f"{n}.zarr", workers=n, progress=False) for n in (1, 2))
    assert_same_counts(one, two)
    assert_same_counts(run(replications=3000, **EVERYTHING), one)


def test_counts_do_not_depend_on_names_order_other_cells_methods_or_t():
    alone = cube_of(methods=["jel", "perm"], permutations=19)
    scenarios = {
        "other": {"x": "exp(1)", "y": "exp(1)"},
        "b": {"x": "chi2(df=4.0)", "y": "chi2(5.5)"},
        "a": {"x": "chi2(4)", "y": "chi2(4)"},
    }
    sizes = [[30, 30], [7, 7], [10, 15]]
    among = cube_of(scenarios=scenarios, sizes=sizes, t=[0.1, 0.2, 0.5, 1], **EVERYTHING)
    assert_same_counts(among.assign_coords(scenario=["other", "shift", "null"]), alone)
    assert (cube_of(seed=8)["pvalue_counts"][..., 1, :] != alone["pvalue_counts"][..., 0, :]).any()


def test_the_truth_is_stored():
    scenarios = {
        "same": {"x": "pareto(0.5)", "y": "pareto(0.5)"},
        "twins": {"x": "chi2(2)", "y": "weibull(1, 2)"},
        "shifted": {"x": "shift(chi2(4), 2)", "y": "chi2(4)"},
        "centred": {"x": "log(lognormal(0, 1))", "y": "scipy.norm(0, 1)"},
    }
    cube = cube_of(scenarios=scenarios, t=[0.3, 1], replications=1)
    assert_allclose(cube["true_difference"], [[0, 0], [0, 0], [0.6, 2], [0, 0]], rtol=1e-12, atol=0)


@pytest.mark.parametrize("replications", [4000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_the_papers_design_matches_an_independent_implementation(run, replications):
    paper = read_yaml(ROOT / "configs/paper.yaml").data
    cube = run(**paper | {"replications": replications, "methods": ["adf", "jel", "ajel", "cjel"]})
    z = beside(pd.read_csv(REFERENCE / "independent_rates.csv"), cube, 100_000)["z"]
    print(f"{z.count()} rates: largest |z| {z.abs().max():.2f}, standard deviation {z.std():.2f}")
    assert z.count() == 864
    assert z.abs().max() <= 4.5


@pytest.mark.slow
def test_perm_and_maxt_hold_their_level_in_the_papers_null_cells(run):
    paper = read_yaml(ROOT / "configs/paper.yaml").data
    paper["scenarios"] = {name: s for name, s in paper["scenarios"].items() if "null" in name}
    changes = {"replications": 100_000, "methods": "perm", "curve_methods": "maxt"}
    cube = run(**paper | changes).sel(alpha=0.05)
    for sizes in cube["rejection_rate"].data, cube["curve_rejection_rate"].data:
        print(f"{sizes.size} sizes from {sizes.min()} to {sizes.max()}")
        assert np.all((sizes >= 0.045) & (sizes <= 0.055))


@pytest.mark.slow
def test_perm_holds_its_level_where_curves_cross(run):
    study = read_yaml(ROOT / "configs/calibration.yaml").data
    study["scenarios"] = {name: s for name, s in study["scenarios"].items() if "cross" in name}
    cube = run(**study | {"methods": "perm", "curve_methods": [], "sizes": [100, 200, 1000]})
    sizes = cube["rejection_rate"].sel(alpha=0.05).where(cube["true_difference"] == 0).max("t")
    print(sizes.squeeze().to_pandas())
    assert ((sizes >= 0.035) & (sizes <= 0.065)).all()

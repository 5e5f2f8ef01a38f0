"""Built-in methods with a measure: their entries, their results, and the truth that judges them."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from glorenz import curve_test, index, index_test, query, replay
from glorenz.errors import InputError, RunError
from glorenz.study.loading import load_study
from tests.support import small_config

ATKINSON = {"method": "perm", "measure": "atkinson(0.5)"}


def study(**changes):
    return load_study(small_config(**changes))


def one_sample(x, intervals, **design):
    return {
        "methods": [],
        "sizes": 40,
        "intervals": intervals,
        "scenarios": {"s": {"x": x, **design}},
    }


def test_methods_takes_any_built_in_test():
    entries = ["cjel", "maxt", "gini", "Entropy(2.0)", {"method": "atkinson(.5)"}, ATKINSON]
    entries += [{"cjel": {"measure": "theil"}}, {"method": "adf", "measure": "lorenz"}]
    loaded = study(methods=entries)
    found = [(p.name, p.built_in, p.measure.name, p.is_whole) for p in loaded.procedures]
    assert found == [
        ("cjel", "cjel", "generalized", False),
        ("maxt", "maxt", "generalized", True),
        ("gini", "perm", "gini", True),
        ("entropy(2)", "perm", "entropy(2)", True),
        ("atkinson(0.5)", "perm", "atkinson(0.5)", True),
        ("perm:atkinson(0.5)", "perm", "atkinson(0.5)", True),
        ("cjel:theil", "cjel", "theil", True),
        ("adf:lorenz", "adf", "lorenz", False),
    ]
    again = load_study(loaded.config).procedures
    assert [(p.name, p.fingerprint) for p in again] == [
        (p.name, p.fingerprint) for p in loaded.procedures
    ]


def test_a_methods_fingerprint_has_its_measure():
    entries = [{"name": "mine", "method": m} for m in ("theil", "gini", "perm")]
    entries += [{"name": "mine", "method": "perm", "measure": m} for m in ("entropy(2)", "lorenz")]
    assert len({study(methods=[entry]).procedures[0].fingerprint for entry in entries}) == 5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"methods": ["thiel"]}, "Did you mean 'theil'"),
        ({"methods": ["atkinson"]}, r"Write atkinson\(e\)"),
        ({"methods": [{"method": "maxt", "measure": "theil"}]}, "Choose from: adf, cjel, perm"),
        ({"methods": [{"method": "jel", "measure": "lorenz"}]}, "no form for the Lorenz curve"),
        ({"methods": [{"method": "gini", "measure": "theil"}]}, "is a measure already"),
        ({"methods": [{"method": "perm", "measure": "mine.py:f"}]}, "only a built-in `measure`"),
        ({"intervals": [{"method": "perm", "measure": "lorenz"}]}, "no interval for the Lorenz"),
        ({"curve_methods": [{"name": "bdb_sup", "function": np.add}]}, "is a built-in method"),
        (one_sample("exp(1)", [ATKINSON]), r"needs two samples.*adf, cjel, .*atkinson\(e\)"),
    ],
)
def test_a_bad_entry_is_explained(changes, message):
    with pytest.raises(InputError, match=message):
        study(**changes)


DESIGNS = {
    "plain": {},
    "weights": {"weights": "lognormal(0, 0.5)"},
    "pairs": {"correlation": 0.7},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_a_replication_has_the_librarys_results(design):
    entries = [{"method": method, "measure": "theil"} for method in ("adf", "cjel", "perm")]
    scenarios = {"s": {"x": "gamma(2)", "y": "gamma(3)", **DESIGNS[design]}}
    lorenz = {"method": "joint", "measure": "lorenz"}
    config = small_config(
        methods=[*entries, "theil", lorenz], intervals=entries, scenarios=scenarios, sizes=[300]
    )
    one = replay(config, replication=3)
    options = {"x_weights": one.x_weights, "y_weights": one.y_weights, "paired": design == "pairs"}
    for method in "adf", "cjel":
        result = index_test(one.x, one.y, "theil", method=method, **options)
        assert_allclose(one.pvalues[f"{method}:theil"], result.pvalue)
        assert_allclose(np.ravel(one.intervals[f"{method}:theil"]), result.confidence_interval())
        assert_allclose(one.estimates[f"{method}:theil"], result.difference)
    assert one.pvalues["theil"] == one.pvalues["perm:theil"]
    result = curve_test(one.x, one.y, [0.2, 0.5], method="joint", curve="lorenz", **options)
    assert_allclose(one.pvalues["joint:lorenz"], result.pvalue)


def test_one_sample_has_the_librarys_estimate_and_error():
    intervals = ["atkinson(2)", {"method": "cjel", "measure": "atkinson(2)"}]
    one = replay(
        small_config(**one_sample("gamma(5)", intervals, weights="gamma(4)")), replication=0
    )
    found = index(one.x, "atkinson(2)", weights=one.x_weights)
    limits = found.estimate + np.array([-1.959964, 1.959964]) * found.standard_error
    assert_allclose(np.ravel(one.intervals["atkinson(2)"]), limits, rtol=1e-6)
    low, high = np.ravel(one.intervals["cjel:atkinson(2)"])
    assert low < found.estimate < high
    assert_allclose(high - low, np.ptp(limits), rtol=0.15)


def test_each_result_is_judged_against_its_own_measure(run):
    """Theil's index is 1/2 in both populations, and Gini's and Atkinson's are not the same."""
    scenarios = {"s": {"x": "lognormal(0, 1)", "y": "gamma(0.8161155)"}}
    names = ["theil", "gini", "atkinson(1)"]
    run(methods=names, intervals=names, scenarios=scenarios, sizes=[20], replications=10)
    tests = query("study.zarr", alpha=0.05).set_index("method").loc[names]
    assert list(tests["measure"]) == names
    assert list(tests["kind"]) == ["size", "power", "power"]
    intervals = query("study.zarr", what="intervals").set_index("method").loc[names]
    assert_allclose(intervals["true_difference"], [0, -0.0192, -0.1224], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "population", "message"),
    [
        ("theil", "shift(gamma(2), -0.1)", "undefined for shift.*with no incomes below 0"),
        ("entropy(0)", "round(gamma(2), 1)", "undefined for round.*with no incomes of 0 or less"),
        ("atkinson(0.5)", "pareto(0.9)", "undefined for pareto.*whose mean is finite"),
        ("entropy(2)", "scipy.norm(-1, 1)", "undefined for scipy.*whose mean is above 0"),
        ("entropy(2)", "pareto(2)", "infinite for pareto"),
        ("entropy(-1)", "exp(1)", "infinite for exponential"),
        ("entropy(2)", "pareto(2.001)", "cannot be integrated for pareto"),
    ],
)
def test_a_population_without_a_true_value_is_refused(run, name, population, message):
    same = {"methods": [name], "scenarios": {"s": {"x": population, "y": population}}}
    for changes in same, one_sample(population, [name]):
        with pytest.raises(InputError, match=message):
            run(**changes)
        assert not Path("study.zarr").exists()


def test_a_samplers_incomes_are_checked_as_they_are_drawn(run):
    scenarios = {"s": {"x": "gamma(2)", "y": lambda rng, size: rng.normal(2, 1, size)}}
    with pytest.raises(RunError, match="samples of y has .* below 0, so it has no Theil index"):
        run(methods=["theil"], scenarios=scenarios, sizes=[20], replications=50)


@pytest.mark.slow
def test_sizes_and_coverage_hold_in_every_design(run):
    names = ["theil", "entropy(2)", "atkinson(2)"]
    clusters = {"size": 3, "correlation": 0.3}
    designs = DESIGNS | {
        "clusters": {"clusters": clusters},
        "strata": {"clusters": clusters | {"relabel": False}, "weights": "gamma(8)"},
    }
    scenarios = {}
    for key, design in designs.items():
        scenarios[f"{key} null"] = {"x": "gamma(8)", "y": "gamma(8, 3)", **design}
        scenarios[key] = {"x": "gamma(8)", "y": "gamma(10)", **design}
    options = {"sizes": [120], "replications": 2000, "permutations": 19}
    run(methods=names, intervals=names, scenarios=scenarios, **options)
    sizes = query("study.zarr", alpha=0.05).query("kind == 'size'")["rejection_rate"]
    coverage = query("study.zarr", what="intervals")["coverage"]
    assert (len(sizes), len(coverage)) == (15, 30)
    assert_allclose(sizes, 0.05, atol=0.02)
    assert_allclose(coverage, 0.95, atol=0.02)

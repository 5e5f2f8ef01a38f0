"""A result of own code is judged only by what its entry says."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from glorenz import query
from glorenz.errors import InputError
from glorenz.study.loading import load_study
from glorenz.summaries.bins import PVALUE_EDGES, Bins
from tests.by_hand import run_by_hand
from tests.support import small_config


def rates(config):
    return query(run_by_hand(config), alpha=0.05)


def test_one_pvalue_written_in_two_ways_has_one_size(case):
    cube = run_by_hand(case("rounding") | {"replications": 400})
    direct, complement = cube["curve_pvalue_counts"].squeeze().transpose("curve_test", ...)
    assert_array_equal(direct, complement)
    assert direct.sel(pvalue_edge=0.05) > 0


@pytest.mark.slow
def test_that_size_is_the_direct_ones(case):
    assert_allclose(rates(case("rounding"))["rejection_rate"], 0.070, atol=5e-4)


@pytest.mark.parametrize(
    ("pvalue", "rate"),
    [(1 - 0.95, 1), (np.float32(0.05), 1), (0.05 + 1e-12, 0), (1 + 2e-16, 0), (-1e-17, 1)],
)
def test_only_rounding_is_forgiven(pvalue, rate):
    entry = {"function": lambda x, y: pvalue, "vectorized": False}
    config = small_config(methods=[], curve_methods=[entry], replications=2, sizes=5)
    assert (rates(config)["rejection_rate"] == rate).all()


def test_tiny_pvalues_stay_apart():
    pvalues = np.array([0, 2e-200, 3e-15, np.nan, 1])
    assert_array_equal(Bins(np.array(PVALUE_EDGES)).without_rounding(pvalues), pvalues)


def test_an_interval_without_t_needs_a_measure(case):
    config = case("no_measure") | {"curve_methods": [], "replications": 100}
    with pytest.raises(InputError, match="'means_interval' uses no t.*`measure: mean`"):
        load_study(config)
    with pytest.raises(InputError, match="uses no t"):
        load_study(config | {"intervals": [lambda x, y, t, rng: (x[:, 0], x[:, 0])]})
    config["intervals"][0]["measure"] = "mean"
    assert query(run_by_hand(config), what="intervals")["coverage"].item() > 0.88


@pytest.mark.parametrize(
    ("keys", "kinds"),
    [
        ({}, "unknown unknown power size"),
        ({"measure": "mean"}, "size power power size"),
        ({"hypothesis": "equal"}, "power power power size"),
    ],
)
def test_a_test_that_says_nothing_is_not_judged_where_a_measure_agrees(case, keys, kinds):
    config = case("no_measure") | {"intervals": [], "replications": 1}
    config["curve_methods"] = [{"function": "scipy.stats:ttest_ind"} | keys]
    config["scenarios"] |= {
        "same-gini": {"x": "exp(1)", "y": "exp(2)"},
        "nothing-alike": {"x": "chi2(4)", "y": "chi2(5)"},
        "same": {"x": "chi2(2)", "y": "exponential(2)"},
    }
    assert " ".join(rates(config)["kind"]) == kinds


def test_an_interval_without_an_estimate_has_no_bias(case):
    rows = query(run_by_hand(case("corrected_gini") | {"replications": 50}), what="intervals")
    assert rows[["bias", "rmse"]].isna().all(axis=None)
    assert rows["coverage"].notna().all()


def test_first_order_dominance_is_judged_by_the_quantiles(case):
    config = case("first_order") | {"replications": 1}
    config["curve_methods"][0]["measure"] = "quantile"
    config["scenarios"] |= {
        "lower": {"x": "lognormal(0, 1)", "y": "lognormal(0.1, 1)"},
        "same": {"x": "chi2(2)", "y": "exponential(2)"},
        "debts": {"x": "scipy.norm(0, 1)", "y": "scipy.norm(-0.1, 1)"},
    }
    rows = rates(config)
    assert rows["null_state"].tolist() == ["false", "inside", "boundary", "false"]
    assert rows["kind"].tolist() == ["power", "size", "size", "power"]
    x, y = stats.lognorm(0.6, scale=np.exp(0.85)), stats.lognorm(0.2, scale=np.exp(1.2))
    assert_allclose(rows["true_difference"].iloc[0], x.ppf(0.999) - y.ppf(0.999))


def test_an_interval_may_be_for_quantiles_at_each_t():
    def interval(x, t):
        return np.quantile(x, t) - 9, np.quantile(x, t) + 9

    entry = {"function": interval, "vectorized": False, "measure": "quantile"}
    config = {"seed": 1, "replications": 5, "sizes": 20, "t": [0.25, 0.5], "intervals": [entry]}
    config["scenarios"] = {"a": {"x": "exp(1)"}}
    rows = query(run_by_hand(config), what="intervals")
    assert_allclose(rows["true_difference"], stats.expon.ppf([0.25, 0.5]))
    with pytest.raises(InputError, match="no built-in method is about quantiles"):
        load_study(config | {"intervals": [{"method": "adf", "measure": "quantile"}]})

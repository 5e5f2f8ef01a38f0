"""A method's entry: its swept options, and its several outputs."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from glorenz import query, replay
from glorenz.errors import InputError
from glorenz.study.loading import load_study
from tests.by_hand import assert_same_measures, run_by_hand
from tests.known import ROOT
from tests.support import small_config

MINE = """
import pathlib

def both(x, y, rng, power=1):
    with pathlib.Path("calls").open("a") as file:
        file.write(".")
    u = rng.random() ** power
    if u > 0.97:
        raise ValueError("too high")
    return {"low": u, "high": 1 - u if u > 0.05 else 2}
"""


def config(*curve_methods, **changes):
    scenarios = {"s": {"x": "chi2(4)", "y": "chi2(5)"}}
    base = {"scenarios": scenarios, "sizes": 12, "replications": 40, "methods": []}
    return small_config(**base | changes, curve_methods=list(curve_methods))


def counts(cube, name):
    return cube["curve_pvalue_counts"].sel(curve_test=name).data


def in_any_pieces(study):
    rng = np.random.default_rng(1)
    return run_by_hand(study, lambda low, high: int(rng.integers(low, high + 1)))


def test_each_swept_option_is_a_test_that_can_be_selected():
    vary = {"trim": "0, 0.2", "alternative": ["less", "greater"]}
    entry = {"name": "yuen", "function": "scipy.stats:ttest_ind", "options": {"equal_var": False}}
    cube = run_by_hand(config(entry | {"vary": vary}, "joint", replications=8))
    options = {"equal_var": False, "trim": 0.2, "alternative": "less"}
    name = "yuen:trim=0.2,alternative=less"
    alone = run_by_hand(config(entry | {"options": options}, replications=8))
    assert_array_equal(counts(cube, name), counts(alone, "yuen"))
    one = replay(json.loads(cube.attrs["config"]), replication=3)
    assert one.pvalues[name] == stats.ttest_ind(one.x, one.y, **options).pvalue

    def selected(*where):
        return query(cube, where=where, alpha=0.05)

    assert len(selected("method=yuen")) == 4
    assert selected("trim=0.2", "alternative=less")["method"].tolist() == [name]
    assert selected(f"method={name},joint")["method_sweep"].tolist() == ["yuen", ""]
    assert selected("alternative=greater")["trim"].tolist() == [0, 0.2]
    with pytest.raises(InputError, match="No methods match"):
        selected("method=joint", "trim=0")


@pytest.mark.parametrize(
    "method", ["maxt", "gini", pytest.param("xu", marks=pytest.mark.slow), "bdb_sup"]
)
def test_a_built_in_method_has_its_own_permutations(method):
    swept = {"method": method, "vary": {"permutations": [9, 29]}}
    cube = run_by_hand(config(swept, permutations=19))
    for count in 9, 29:
        plain = run_by_hand(config(method, permutations=count))
        assert_array_equal(counts(cube, f"{method}:permutations={count}"), counts(plain, method))
    # The study's own key no longer matters to it, so changing that is no conflict.
    assert_same_measures(run_by_hand(config(swept, permutations=99), stored=cube), cube)


def test_guarded_and_bootstrap_tests_give_the_counts_of_their_replays():
    guarded = {"name": "safe", "method": "maxt", "resampling": "guarded"}
    scenario = {"x": "chi2(4)", "y": "chi2(5)", "weights": "lognormal(0, 1)"}
    study = config(guarded, "maxt", "bdb_integral", scenarios={"s": scenario}, replications=12)
    study["permutations"] = 19
    cube = in_any_pieces(study)
    replayed = [replay(study, replication=i).pvalues for i in range(12)]
    for name in "safe", "maxt", "bdb_integral":
        pvalues = np.array([each[name] for each in replayed])
        expected = (pvalues[:, None] <= cube["pvalue_edge"].data).sum(axis=0)
        assert_array_equal(counts(cube, name).cumsum(), expected)
    assert (counts(cube, "safe") != counts(cube, "maxt")).any()
    with pytest.raises(InputError, match="no form for pairs"):
        load_study(config(guarded, scenarios={"s": scenario | {"correlation": 0.5}}))


@pytest.mark.slow
def test_the_shipped_study_of_the_bootstrap_tests_has_the_rates_of_a_separate_implementation():
    """Those rest on 1,000 or more replications each."""
    text = (ROOT / "configs/bootstrap.yaml").read_text()
    assert len(text.splitlines()) <= 25
    Path("study.yaml").write_text(text.replace("10000", "1500"))
    rows = query(run_by_hand("study.yaml"), where="scenario=equal,bottom")
    theirs = np.array([0.046, 0.055, 0.055, 0.053, 0.148, 0.113, 0.892, 0.062, 0.012])
    error = np.sqrt(theirs * (1 - theirs) * (1 / 1000 + 1 / 1500))
    assert np.all(abs(rows["rejection_rate"] - theirs) < 3 * error)


def test_one_call_gives_several_pvalues():
    Path("mine.py").write_text(MINE)
    entry = {"function": "mine.py:both", "vectorized": False, "on_error": "undefined"}
    study = config(entry | {"outputs": ["low", "high"]}, replications=150)
    study["contrasts"] = ["both.low", "both.high"]
    cube = run_by_hand(study)
    assert Path("calls").stat().st_size == 150 + 8  # the last are the check of its behaviour
    assert_same_measures(in_any_pieces(study), cube)

    # An exception costs every output its result, and an impossible value only its own.
    low, high = cube["curve_failed"].data.ravel()
    assert 0 < low < high
    alone = run_by_hand(config(entry | {"outputs": "low"}, replications=150))
    assert_array_equal(counts(cube, "both.low"), counts(alone, "both.low"))
    assert_same_measures(run_by_hand(study, stored=alone), cube)
    pvalues = replay(study, replication=0).pvalues
    assert pvalues["both.high"] == 1 - pvalues["both.low"]

    failures = []
    stopped = run_by_hand(
        config(entry | {"outputs": "low,high", "on_error": "stop"}), failures=failures
    )
    assert len(failures) == 1
    assert failures[0].startswith("Method 'both' failed")
    assert set(stopped["curve_replications"].data.ravel()) == {
        np.nanmin(cube["curve_first_failed"])
    }


@pytest.mark.parametrize(
    ("returned", "outputs", "message"),
    [
        ({"a": 0.5}, [], "list their keys under `outputs`"),
        ({"a": 0.5}, ["a", "b"], r"no 'b', but only \['a'\]"),
        (0.5, ["b"], "return a dict"),
    ],
)
def test_outputs_must_agree_with_what_is_returned(returned, outputs, message):
    entry = {"function": lambda x, y: returned, "vectorized": False, "outputs": outputs}
    with pytest.raises(InputError, match=message):
        raise replay(config(entry), replication=0).errors.popitem()[1]


def test_own_code_may_have_the_name_of_an_index():
    assert load_study(config({"name": "theil", "function": stats.ks_2samp})).procedures[0].own


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"method": "maxt", "options": {"permutation": 9}}, "Did you mean 'permutations'"),
        ({"method": "maxt", "vary": {"permutations": [9, 0.5]}}, "a whole number from 1"),
        ({"method": "maxt", "vary": {"permutations": [9, 9]}}, "listed twice"),
        ({"method": "maxt", "vary": {"permutations": range(1, 102)}}, "past the limit of 100"),
        ({"method": "joint", "options": {"permutations": 9}}, "does not resample"),
        ({"method": "maxt", "resampling": "safe"}, "standard, guarded"),
        ({"method": "xu", "resampling": "guarded"}, "no guarded form"),
        ({"method": "maxt", "measure": "gini"}, "no form for the Gini index"),
        ({"method": "supt", "options": {"permutations": 9}}, "listed twice.*another `name`"),
        ({"function": stats.ttest_ind, "vary": {"trimm": [0]}}, "trimm"),
        ({"function": stats.ttest_ind, "vary": {"trim": 0}, "options": {"trim": 0}}, "both"),
        ({"function": stats.ttest_ind, "resampling": "guarded"}, "for built-in methods"),
    ],
)
def test_a_wrong_entry_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        load_study(config({"method": "supt"}, entry))

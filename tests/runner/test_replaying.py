import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from glorenz import compare, replay
from glorenz.errors import InputError
from tests.support import quietly, sim, small_config, write_config


def test_the_saved_samples_give_compare_the_same_pvalues():
    scenarios = {"w": {"x": "chi2(4)", "y": "chi2(5)", "weights": "chi2(9)"}}
    write_config(scenarios=scenarios, methods="cjel", intervals="adf")
    command = "replay", "study.yaml", "--n", "10x15", "--replication", "1e9"
    shown = json.loads(sim(*command, "--out", "s.csv", "--format", "json").stdout)
    one = replay("study.yaml", scenario="w", n=(10, 15), replication=10**9)
    assert [row["pvalue"] for row in shown["results"]] == [*one.pvalues["cjel"], None, None]
    saved = pd.read_csv("s.csv")
    assert_allclose(saved["income"], [*one.x, *one.y], 1e-14)
    with quietly():
        groups = {"x_where": "sample == x", "y_where": "sample == y"}
        result = compare(
            "s.csv", value="income", weight="weight", t=one.t, methods="cjel", **groups
        )
    assert_allclose(result.tests["pvalue"], one.pvalues["cjel"])
    assert "Replication 1000000000 of scenario 'w', n = 10x15" in sim(*command).stdout


def test_it_costs_one_block_and_one_call():
    calls = []
    entry = {"name": "mine", "function": lambda x, y: calls.append(x) or 0.5, "vectorized": False}
    one = replay(small_config(curve_methods=[entry]), scenario="null", n=30, replication=700)
    assert_array_equal(calls, [one.x])


def test_the_null_scenario_that_solve_adds_can_be_replayed():
    choice = {"n": 10, "replication": 3}
    shift = small_config(scenarios={"a": {"x": "chi2(k)", "y": "chi2(9)", "vary": {"k": 4}}})
    spelt_out = small_config(scenarios={"b": {"x": "chi2(4)", "y": "chi2(4)"}})
    assert_array_equal(
        replay(shift, scenario="a:k=4:null", **choice).y, replay(spelt_out, **choice).y
    )


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"scenario": "nul"}, "Did you mean 'null'"),
        ({"scenario": None}, "Give --scenario.*null, shift"),
        ({"n": None}, "Give --n.*10x15, 30x30"),
        ({"n": "1x5"}, "greater than or equal to 2"),
        ({"replication": -1}, "replication: should be greater than or equal to 0"),
    ],
)
def test_a_bad_choice_is_refused(choice, message):
    with pytest.raises(InputError, match=message):
        replay(small_config(), **{"scenario": "null", "n": "10x15", "replication": 0} | choice)

"""What a run says at its end about the user's own code."""

from scipy import stats

from glorenz.runner.remarks import remarks
from glorenz.store.reading import table_of
from glorenz.study.loading import load_study
from tests.by_hand import run_by_hand
from tests.support import small_config


def config(**changes):
    return small_config(**{"replications": 20, "sizes": 10, "methods": "adf"} | changes)


def one_pair(function, **keys):
    return [{"name": "mine", "function": function, "vectorized": False} | keys]


def said(study, has_computed):
    return "\n".join(
        remarks(table_of(run_by_hand(study)), load_study(study), has_computed=has_computed)
    )


def test_with_nothing_to_compute_recorded_code_needs_no_word():
    sampled = config(scenarios={"s": {"x": lambda rng, size: rng.random(size), "y": "exp(1)"}})
    assert said(sampled, has_computed=False) == said(config(), has_computed=False) == ""


def test_a_test_that_cannot_be_judged_is_asked_for_its_measure():
    scenarios = {"doubled": {"x": "exp(1)", "y": "exp(2)"}}
    unnamed, named = one_pair(stats.ttest_ind), one_pair(stats.ttest_ind, measure="mean")
    assert "agree in gini" in said(config(curve_methods=unnamed, scenarios=scenarios), True)
    assert not said(config(curve_methods=named, scenarios=scenarios), True)

"""What a run says at its end about the user's own code."""

import pytest
from scipy import stats

from glorenz import run_study
from glorenz.errors import GlorenzWarning
from glorenz.runner.remarks import remarks, warn_of_decisions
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


def test_a_run_warns_of_a_test_that_returns_its_decision(client):
    study = config(curve_methods=one_pair(lambda x, y: int(x.mean() < y.mean())))
    with pytest.warns(GlorenzWarning, match="'mine' returned only 0 and 1"):
        run_study(study, client=client, progress=False)


@pytest.mark.parametrize(
    "pvalue", [lambda x, y: 0, lambda x, y: 1, lambda x, y: round(x[0] % 1, 1)]
)
def test_extreme_pvalues_alone_are_no_decision(pvalue, recwarn):
    study = config(curve_methods=one_pair(pvalue))
    warn_of_decisions(table_of(run_by_hand(study)), load_study(study))
    assert not [each for each in recwarn if each.category is GlorenzWarning]


def test_with_nothing_to_compute_own_code_gets_a_word_on_its_data_files():
    sampled = config(scenarios={"s": {"x": lambda rng, size: rng.random(size), "y": "exp(1)"}})
    assert "data file" in said(sampled, has_computed=False)
    assert "--overwrite" in said(config(curve_methods=[stats.ttest_ind]), has_computed=False)
    assert said(sampled, has_computed=True) == said(config(), has_computed=False) == ""


def test_a_test_that_cannot_be_judged_is_asked_for_its_measure():
    scenarios = {"doubled": {"x": "exp(1)", "y": "exp(2)"}}
    unnamed, named = one_pair(stats.ttest_ind), one_pair(stats.ttest_ind, measure="mean")
    assert "agree in gini" in said(config(curve_methods=unnamed, scenarios=scenarios), True)
    assert not said(config(curve_methods=named, scenarios=scenarios), True)

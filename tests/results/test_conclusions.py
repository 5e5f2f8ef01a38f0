"""How often each conclusion of the report, the tables and the plots is false."""

import bisect
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from glorenz.results.plots.charts import monte_carlo_band
from glorenz.results.report.findings import _contrast, _level
from glorenz.summaries.contrasts import mcnemar
from glorenz.summaries.monte_carlo import bradley_verdict, wilson_interval

VIEW = SimpleNamespace(rows=pd.DataFrame(), name=str, labels=lambda *_: "")
COUNTS = [*range(1, 160), 500, 1000, 5000]  # of replications


def sentence_on_size(rejections, done, state="boundary"):
    rejections = np.array(rejections)
    low, high = wilson_interval(rate := rejections / done, done)
    verdict = bradley_verdict(
        rejections, 0, done, 0.05, is_judged=True, is_exact=state == "boundary"
    )
    counts = {"rejections": rejections, "replications": done, "undefined_share": 0.0}
    rates = {"rejection_rate": rate, "mc_se": 0.0, "wilson_low": low, "wilson_high": high}
    about = {"method": "a", "alpha": 0.05, "kind": "size", "null_state": state, "trivial": False}
    return _level(VIEW, pd.DataFrame(counts | rates | about | verdict)).sentence


@pytest.mark.parametrize("level", [0.01, 0.05, 0.1])
def test_a_size_on_the_edge_of_the_range_is_rarely_beyond_error(level):
    for done in COUNTS:
        errors = np.arange(done + 1)
        is_beyond = bradley_verdict(errors, 0, done, level, is_judged=True)["beyond_error"]
        for truth in 0.5 * level, 1.5 * level:
            assert stats.binom.pmf(errors[is_beyond], done, truth).sum() <= 0.03, done


def test_billions_of_replications_are_judged_like_thousands():
    errors = np.array([750_010_000, 751_000_000, 249_990_000, 249_000_000])
    verdict = bradley_verdict(errors, 0, 10**10, 0.05, is_judged=True)
    assert verdict["beyond_error"].tolist() == [False, True, False, True]
    assert "does not hold" not in sentence_on_size(errors[:1], 10**10)


@pytest.mark.parametrize("level", [0.001, 0.01, 0.05, 0.1, 0.95])
def test_an_exact_rate_stays_in_the_grey_band_19_times_in_20(level):
    for done in COUNTS:
        low, high = monte_carlo_band(pd.DataFrame({"replications": [done]}), level)
        rates = np.arange(done + 1) / done
        inside = stats.binom.pmf(np.flatnonzero((low <= rates) & (rates <= high)), done, level)
        assert inside.sum() >= 0.95, done
    assert inside.sum() < 0.98


def test_the_report_names_only_the_side_of_a_miss_that_is_more_than_chance():
    """Among 100 sizes of 0.025, one of 14 in 1,000 is to be expected."""
    assert "conservative" not in sentence_on_size([200, 14, *[25] * 98], 1000)
    both = sentence_on_size([200, 14], 1000)
    assert both.endswith("it is liberal in some cases and conservative in others.")
    assert sentence_on_size([0], 147).endswith("its level: it is conservative.")


@pytest.mark.parametrize("done", [20, 100, 1000, 5000])
@pytest.mark.parametrize("cases", [1, 10, 100])
def test_a_method_on_the_edge_of_the_range_is_rarely_said_to_miss_it(done, cases):
    """The exact chance of the sentence, from the counts at which one case would trigger it."""

    def is_said(errors):
        return "does not hold" in sentence_on_size([errors, *[done // 20] * (cases - 1)], done)

    first = bisect.bisect(range(done + 1), False, done // 20, key=is_said)
    last = bisect.bisect(range(done // 20), False, key=lambda errors: not is_said(errors)) - 1
    assert first <= done
    for truth in 0.025, 0.075:
        each = stats.binom.sf(first - 1, done, truth) + stats.binom.cdf(last, done, truth)
        assert 1 - (1 - each) ** cases <= 0.05


@pytest.mark.parametrize(("done", "state"), [(60, "inside"), (400, "boundary"), (1000, "boundary")])
def test_a_method_just_outside_the_range_is_rarely_said_to_hold_its_level(done, state):
    """One case is the worst, as the sentence needs every case to pass."""
    said = [e for e in range(done // 13) if "holds its" in sentence_on_size([e], done, state)]
    assert said
    for truth in [0.0751] if state == "inside" else [0.0249, 0.0751]:
        assert stats.binom.pmf(said, done, truth).sum() <= 0.05


@pytest.mark.parametrize(
    ("done", "cases", "only_first", "only_second"),
    [(10, 1, 0.5, 0.5), (200, 10, 0.02, 0.02), (2000, 200, 0.1, 0.1), (100, 5, 0.06, 0.07)],
)
def test_a_test_is_rarely_said_to_reject_more_often_when_it_does_not(
    done, cases, only_first, only_second
):
    chances = only_first, only_second, 1 - only_first - only_second
    counts = np.random.default_rng(1).multinomial(done, chances, (200, cases))
    counts[0, 0] = done, 0, 0  # one study in which the sentence is called for
    said = []
    for first, second, _ in counts.transpose(0, 2, 1):
        rows = {"difference": (first - second) / done, "pvalue": mcnemar(first, second)}
        rows = pd.DataFrame(rows | {"first": "a", "second": "b", "mc_se": 0.0})
        sentence = _contrast(VIEW, rows).sentence
        said.append("more often" in sentence or (only_first == only_second and "less" in sentence))
    assert said[0]
    assert stats.binomtest(sum(said[1:]), 199, 0.05, "greater").pvalue > 0.01

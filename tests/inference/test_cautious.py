"""Cautious limits against their definition, and the test that goes with them."""

import math
import pickle
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from glorenz import curve_test, gini_test, index_test, ordinate_test
from glorenz.errors import InputError
from glorenz.inference import backend, cautious
from glorenz.inference.hypotheses import Side
from glorenz.inference.measures import measure_named
from glorenz.inference.samples import sorted_sample
from tests.inference import surveys
from tests.known import DECILES


def ordinate_and_contributions(incomes, t):
    """GL(t), and each value's p z with the upper quantile."""
    s, m = np.sort(incomes), len(incomes)
    estimate = (s * (t * m - np.arange(m)).clip(0, 1)).sum() / m
    scores = np.minimum(s - s[min(math.floor(m * t), m - 1)], 0)
    return estimate, (scores - scores.mean()) / m


def studentised(x, y, t):
    """d, se and the skewness."""
    (a, e), (b, f) = ordinate_and_contributions(x, t), ordinate_and_contributions(y, t)
    error = math.sqrt(len(x) * e.var(ddof=1) + len(y) * f.var(ddof=1))
    return a - b, error, ((e**3).sum() - (f**3).sum()) / error**3


def lower_limits(x, y, t, k, c):
    d, error, skewness = studentised(x, y, t)
    top = np.sort(y)[-math.isqrt(len(y)) - 1 :]
    richer = top[-1] * min(1 + 2 * np.log(top[1:] / top[0]).mean(), 3)
    d_plus, error_plus, _ = studentised(x, [*y, richer], t)

    def hall(z):
        return z + skewness * z**2 / 3 + skewness**2 * z**3 / 27 + skewness / 6

    g = optimize.brentq(lambda z: hall(z) - c, -1e3, 1e3)
    return [d - k * error, d_plus - k * error_plus, d - g * error]


def test_the_limits_are_those_of_the_definition():
    rng, t, deciding = np.random.default_rng(1), [0.25, 0.5, 1], set()
    for x, y in zip(rng.lognormal(0, 0.4, (6, 30)), rng.lognormal(0, 1.2, (6, 41)), strict=True):
        result = ordinate_test(x, y, t, permutations=99, rng=2)
        low, high = result.confidence_interval(0.9)
        drawn = result._batch.null_distribution.exceedances.drawn[0]
        for j, share in enumerate(t):
            k, c = np.sqrt(np.sort(np.abs(drawn[j]))[-10]), stats.norm.isf(0.05)
            limits = lower_limits(x, y, share, k, c)
            assert_allclose(low[j], min(limits), atol=1e-8)
            assert_allclose(high[j], -min(lower_limits(y, x, share, k, c)), atol=1e-8)
            deciding.add(np.argmin(limits))
    assert deciding >= {1, 2}


def test_the_critical_value_is_that_of_all_permutations():
    pool = np.random.default_rng(3).lognormal(size=10)
    every_z = []
    for chosen in map(list, combinations(range(10), 5)):
        d, error, _ = studentised(pool[chosen], np.delete(pool, chosen), 1)
        every_z.append(d / error)
    result = ordinate_test(pool[:5], pool[5:], 1, permutations=9999, rng=1)
    k = result._batch.null_distribution.critical_at_each_t(0.8, Side.GREATER).item()
    assert np.quantile(every_z, 0.78) < k < np.quantile(every_z, 0.82)


@pytest.mark.parametrize(
    ("incomes", "richer"),
    [
        ([1, 2, 2, 2.5], 2.5 * (1 + math.log(1.25))),
        ([1, 1, 50, 100], 300),
        ([-1, 0, 3, 5], 10),
        ([-9, -8, -7, -6], 0),
    ],
)
def test_the_rich_persons_income(incomes, richer):
    assert_allclose(cautious.richer_income(sorted_sample(np.array([incomes], float))), richer)
    ignored = sorted_sample(np.array([[*incomes, *[999.0] * 5]]), np.array([[1.0] * 4 + [0] * 5]))
    assert_allclose(cautious.richer_income(ignored), richer)


def small_survey(rng, rows):
    return surveys.psus(rng, rows, counts=(4, 6), size=4)


def independent(rng, rows, weighted=False):
    weights = rng.lognormal(size=(rows, 45)) if weighted else None
    return surveys.Drawn(20, surveys.INDEPENDENT, rng.normal(size=(rows, 45)), weights)


DESIGNS = {
    "plain": independent,
    "weights": lambda rng, rows: independent(rng, rows, weighted=True),
    "pairs": lambda rng, rows: surveys.pairs(rng, rows, 20),
    "strata": small_survey,
    "permuted PSUs": lambda *drawn: small_survey(*drawn)._replace(design=surveys.clustered(4, 6)),
    "replicates": lambda rng, rows: surveys.fay_replicates(rng, rows, strata=7),
}
SHAPES = {
    "smooth": lambda incomes: incomes,
    "ties": np.ceil,
    "zeros": lambda incomes: np.where(incomes < 0.5, 0, incomes),
    "debts": lambda incomes: incomes - 0.4,
}


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    design=st.sampled_from(list(DESIGNS)),
    shape=st.sampled_from(list(SHAPES)),
    measure=st.sampled_from(["generalized", "lorenz", "gini", "theil", "mean"]),
    resampling=st.sampled_from(["auto", "standard"]),
)
def test_it_rejects_exactly_when_its_interval_excludes_0(seed, design, shape, measure, resampling):
    rng = np.random.default_rng(seed)
    x_of, y_of = (
        lambda scores, sigma=sigma: SHAPES[shape](np.exp(sigma * scores)) for sigma in (0.4, 1)
    )
    batch = DESIGNS[design](rng, 4).batch(x_of, y_of, [0, 0.1, 0.5, 0.9, 1], rng)
    batch = batch.of(measure_named(measure), draws=39, resampling=resampling)

    def assert_agree(pvalues, limits_at):
        # The levels include some that a p-value can equal, and one that none can reach.
        for alpha in 0.01, 0.05, 0.2, 0.33, 0.75:
            low, high = limits_at(1 - alpha)
            assert_array_equal(pvalues <= alpha, (low > 0) | (high < 0))

    for side in Side:
        interval = lambda level, side=side: cautious.interval(batch, level, side)  # noqa: E731
        assert_agree(cautious.pvalues(batch, side), interval)
        assert not (cautious.pvalues(batch, side) < batch.null_distribution.pointwise(side)).any()
    assert_agree(cautious.band_pvalues(batch), lambda level: cautious.band(batch, level))


@pytest.mark.parametrize("design", ["pairs", "strata", "replicates"])
def test_the_skewness_has_the_sign_of_the_more_skewed_group(design):
    rng = np.random.default_rng(4)
    drawn, light, heavy = DESIGNS[design](rng, 1), surveys.lognormal(0, 0.1), np.exp
    drawn.scores[0, [0, -1]] = 6
    assert drawn.batch(heavy, light, [1], rng).difference.skewness > 0.2
    assert drawn.batch(light, heavy, [1], rng).difference.skewness < -0.2


def test_a_replicate_scales_the_rich_person_as_it_does_the_richest():
    rng = np.random.default_rng(5)
    batch = surveys.fay_replicates(rng, 1, strata=7).batch(np.exp, np.exp, [0.5, 1], rng)
    x, y = cautious._with_one_more(batch, 1)
    design, richest = batch.design, y.units[0, -1]
    mean_weight = design.main_weights[batch.y.units].mean()
    added = design.weights[:, richest] / design.main_weights[richest] * mean_weight
    with_a_row = replace(
        design,
        weights=np.column_stack([design.weights, added]),
        main_weights=np.append(design.main_weights, mean_weight),
    )
    in_that_row = y._replace(units=np.append(y.units[0, :-1], len(design.main_weights))[None])
    expected = replace(batch, y=in_that_row, design=with_a_row).difference
    found = batch.difference.with_samples(x, y)
    assert_allclose(found.standard_error * found.scale, expected.standard_error * expected.scale)


X, Y = np.random.default_rng(6).lognormal([[[0.3]], [[0]]], 0.7, (2, 6, 40))
UNEVEN = np.where(np.arange(6)[:, None] % 2, [1, 9] * 20, [10, 11] * 20)


def test_it_is_the_default_and_perm_keeps_its_results():
    for test, arguments in (ordinate_test, [0.5]), (gini_test, []), (index_test, ["theil"]):
        default, plain = test(X, Y, *arguments, rng=1), test(X, Y, *arguments, method="perm", rng=1)
        assert default.method == "cautious"
        assert (default.pvalue >= plain.pvalue).all()
        assert (default.pvalue > plain.pvalue).any()


@pytest.mark.parametrize("choice", [backend.Choice.PLAIN, backend.Choice.KERNELS])
def test_draws_that_are_too_many_to_keep_are_made_again(monkeypatch, choice):
    def results():
        options = {"x_weights": UNEVEN, "permutations": 39, "rng": 1}
        result = pickle.loads(pickle.dumps(ordinate_test(X, Y, [0.5, 1], **options)))
        return result.pvalue, result.confidence_interval()

    with backend.choose(choice):
        kept = results()
        for module in "batch", "resampling.null_distribution":
            monkeypatch.setattr(f"glorenz.inference.{module}.MOST_KEPT", 160)
        np.testing.assert_equal(results(), kept)
        monkeypatch.setattr("glorenz.inference.batch._MOST_IN_A_ROW", 50)
        with pytest.raises(InputError, match="use fewer of either"):
            results()


def test_auto_guards_just_the_rows_with_unlike_weights():
    def result(resampling):
        return curve_test(X, Y, DECILES, x_weights=UNEVEN, permutations=39, rng=1, **resampling)

    auto, standard, guarded = map(
        result, [{}, *({"resampling": r} for r in ("standard", "guarded"))]
    )
    assert list(auto.resampling) == ["standard", "guarded"] * 3
    assert "guarded test in 3 of the samples" in repr(auto)
    assert_array_equal(auto.pvalue[::2], standard.pvalue[::2])
    assert_array_equal(auto.confidence_band().low[::2], standard.confidence_band().low[::2])
    assert_array_equal(auto.statistic[1::2], guarded.statistic[1::2])
    assert ordinate_test(X, Y, 0.5, x_weights=UNEVEN, method="adf").resampling[1] == "standard"


@pytest.mark.parametrize("resampling", ["standard", "guarded"])
@pytest.mark.parametrize("method", ["maxt", "supt_reverse", "dominance", "cautious_band"])
def test_points_with_too_few_values_are_left_out(method, resampling):
    options = {"method": method, "resampling": resampling, "permutations": 39, "rng": 1}
    fine, rest = (curve_test(X, Y, t, **options) for t in ([0.01, 0.04, 0.05, 0.5], [0.05, 0.5]))
    assert_array_equal(fine.pvalue, rest.pvalue)
    for is_cautious in True, False:
        low = fine.confidence_band(cautious=is_cautious).low
        assert np.isnan(low[:, :2]).all()
        assert_allclose(low[:, 2:], rest.confidence_band(cautious=is_cautious).low)
    assert "This leaves out t = 0.01 and 0.04, where fewer than 2" in fine.conclusion()[0]


def test_a_point_without_variance_counts_as_0_in_the_largest_z():
    x, y = np.maximum(X, 1.5), np.maximum(Y, 1)
    result = curve_test(x, y, [0.1, 1], permutations=39, rng=1)
    assert np.isinf(ordinate_test(x, y, 0.1, method="perm").statistic).all()
    assert_allclose(result.statistic, ordinate_test(x, y, 1, method="perm").statistic)
    low, _ = result.confidence_band()
    assert np.isnan(low[:, 0]).all()
    assert np.isfinite(low[:, 1]).all()

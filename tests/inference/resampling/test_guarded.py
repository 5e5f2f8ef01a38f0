"""The guarded test, against its definition written out one draw at a time."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from glorenz import curve_test, gini_test, ordinate_test
from glorenz.errors import InputError
from glorenz.inference.batch import Batch
from glorenz.inference.designs.replicate_weights import ReplicateWeights
from glorenz.inference.designs.survey import Stratified, TwoSurveys
from glorenz.inference.difference import Difference
from glorenz.inference.hypotheses import Side
from glorenz.inference.measures import GENERALIZED, GINI, LORENZ
from glorenz.inference.resampling import guarded
from glorenz.inference.resampling.guarded import Frame, drawn_statistics, within_psu_correlations
from glorenz.inference.samples import Grid, sorted_sample
from tests import oracle

T = np.array([0.4, 0.8])
MEASURES = {measure.name: measure for measure in (GENERALIZED, LORENZ, GINI)}


def samples(incomes, weights, units, n1):
    return [
        sorted_sample(
            incomes[None, part], None if weights is None else weights[None, part], units[part]
        )
        for part in (slice(n1), slice(n1, None))
    ]


def batch_of(x, y, design, measure=GENERALIZED, draws=999, **options):
    grid = Grid(T if measure.is_curve else np.ones(1), x.values.shape[1], y.values.shape[1])
    return Batch(
        *(x, y, grid, [], lambda purpose: np.random.default_rng(1), draws),
        measure=measure,
        design=design,
        resampling="guarded",
        **options,
    )


def z_squared(incomes, weights, n1, measure, t, variance_of):
    a, u = oracle.measured(incomes[:n1], weights[:n1], measure, t)
    b, v = oracle.measured(incomes[n1:], weights[n1:], measure, t)
    d, variance = a - b, variance_of(np.append(u, -v))
    if abs(d) < 1e-12:
        return 0
    return d * d / variance if variance > 1e-24 else np.inf


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("design", ["strata", "replicates"])
def test_without_correlation_it_is_a_fair_draw_from_all_orders(design, measure, both_backends):
    """One row in each PSU makes every order equally likely. Two incomes tie."""
    incomes, weights = np.array([1, 4, 9.0, 3, 4, 6]), np.array([1, 5, 2.0, 30, 10, 25])
    if design == "strata":  # half of the PSUs were sampled, which only the observed z allows for
        stratum = np.array([0, 1, 0, 1, 0, 1])
        survey = Stratified(stratum, sampled_share=np.full(2, 0.5))

        def drawn_variance(e):
            return sum(3 * e[stratum == h].var(ddof=1) for h in (0, 1))
    else:
        ratios = np.random.default_rng(2).choice([0.5, 1.5], (8, 6))
        survey = ReplicateWeights(weights * ratios, np.full(8, 0.5), weights)

        def drawn_variance(e):
            return 0.5 * np.sum(((ratios - 1) @ e) ** 2)

    batch = batch_of(*samples(incomes, weights, np.arange(6), 3), survey, MEASURES[measure], 20_000)
    observed = batch.difference.z[0] ** 2

    w = np.append(weights[:3] / weights[:3].mean(), weights[3:] / weights[3:].mean())
    if measure != "generalized":
        incomes = incomes / np.repeat([w[:3] @ incomes[:3], w[3:] @ incomes[3:]], 3) * 3
    orders = [list(order) for order in itertools.permutations(range(6))]
    for way, found in zip(("stay", "move"), batch.null_distribution.ways, strict=True):
        every = [
            [
                z_squared(incomes[i], w if way == "stay" else w[i], 3, measure, t, drawn_variance)
                for t in batch.grid.t
            ]
            for i in orders
        ]
        exact = np.mean(every >= observed * (1 - 1e-9), axis=0)
        low, high = stats.binom.interval(1 - 1e-6, 20_000, exact)
        beyond = found.exceedances.beyond[0]
        assert ((low <= beyond) & (beyond <= high)).all(), way


def clustered_data(rng, correlations, psus=(6, 10), size=8):
    units = np.arange(sum(psus) * size) // size
    rho = np.repeat(correlations, np.multiply(psus, size))
    normals = rho**0.5 * rng.normal(size=sum(psus))[units] + (1 - rho) ** 0.5 * rng.normal(
        size=len(units)
    )
    return np.exp(normals), rng.lognormal(size=len(units)), units, psus[0] * size


def test_the_correlations_follow_their_definition():
    incomes, _, units, n1 = clustered_data(np.random.default_rng(3), (0.8, 0.05))
    incomes, parts = incomes.round(1), (slice(n1), slice(n1, None))
    u = np.concatenate(
        [stats.norm.ppf((stats.rankdata(incomes[p]) - 0.5) / len(incomes[p])) for p in parts]
    )

    def rho(part, groups):
        cells = [u[part][units[part] == psu] for psu in np.unique(units[part])]
        n = len(u[part])
        within = sum(len(cell) * cell.var() for cell in cells) / (n - len(cells))
        return 1 - within / (np.sum(u[part] ** 2) / (n - groups))

    x, y = samples(incomes, None, units, n1)
    found = within_psu_correlations(x.values[0], x.units[0], y.values[0], y.units[0])
    assert rho(parts[1], 1) < rho(slice(None), 2) < rho(parts[0], 1)
    assert_allclose(found, [rho(parts[0], 1), rho(slice(None), 2)], rtol=1e-12)

    households, same = np.repeat([1.0, 2, 5], 2), np.ones(6)
    assert within_psu_correlations(*[households, np.arange(6) // 2] * 2) == (0.99, 0.99)
    assert within_psu_correlations(*[households, np.arange(6)] * 2) == (0, 0)
    assert within_psu_correlations(*[same, np.arange(6) // 2] * 2) == (0, 0)


def test_the_draws_keep_the_members_of_a_psu_as_alike_as_they_were():
    incomes, weights, units, n1 = clustered_data(np.random.default_rng(4), (0.7, 0.3), (60, 60))
    x, y = samples(incomes, weights, units, n1)
    frame, rng = Frame(x, y, GENERALIZED, Stratified(np.zeros(120, int))), np.random.default_rng(5)
    (a, b), _ = frame.deal(frame.draw_ranks(rng, 100), rng)
    drawn = [
        within_psu_correlations(*row)
        for row in zip(a.values, a.units, b.values, b.units, strict=True)
    ]
    observed = within_psu_correlations(x.values[0], x.units[0], y.values[0], y.units[0])
    assert_allclose(np.mean(drawn, axis=0)[0], observed[0], atol=0.03)
    assert observed[1] < np.mean(drawn, axis=0)[1] < observed[0]


def test_two_surveys_are_one_survey_with_two_strata():
    incomes, weights, units, n1 = clustered_data(np.random.default_rng(6), (0.3, 0.3))
    one = batch_of(
        *samples(incomes, weights, units, n1), Stratified(np.repeat([0, 1], [6, 10])), draws=4000
    )
    apart = TwoSurveys(Stratified(np.zeros(6, int)), Stratified(np.zeros(10, int)))
    two = batch_of(
        *samples(incomes, weights, np.where(units < 6, units, units - 6), n1), apart, draws=4000
    )
    assert_allclose(two.null_distribution.statistic, one.null_distribution.statistic, rtol=1e-10)
    assert_allclose(two.adjusted_pvalues, one.adjusted_pvalues, atol=0.04)


def test_a_stratum_that_is_one_psu_adds_no_variance_to_a_draw():
    design = Stratified(np.array([0, 1, 1, 1]), sampled_share=np.array([1, 0.5]))
    x, y = samples(np.arange(1.0, 9), None, np.arange(8) % 4, 4)
    drawn = drawn_statistics(x, y, T, GENERALIZED, design.for_guarded_draws([x, y]))
    assert_allclose(drawn, Difference(x, y, T, GENERALIZED, design).signed_square / 2)


def test_p_values_and_the_band_take_the_more_cautious_way():
    incomes, weights, units, n1 = clustered_data(np.random.default_rng(7), (0.3, 0.3))
    batch = batch_of(*samples(incomes, weights, units, n1), Stratified(np.zeros(16, int)))
    both = batch.null_distribution
    stay, move = both.ways
    of_stay, of_move = (way.adjusted_of(both.statistic) for way in both.ways)
    assert not np.array_equal(of_stay, of_move)
    assert_array_equal(batch.adjusted_pvalues, np.maximum(of_stay, of_move))
    for side in Side:
        assert_array_equal(
            both.pointwise(side), np.maximum(stay.pointwise(side), move.pointwise(side))
        )
        assert both.critical(0.9, side) == max(stay.critical(0.9, side), move.critical(0.9, side))


def test_threads_and_the_size_of_the_parts_change_nothing(monkeypatch):
    monkeypatch.setattr(guarded, "_VALUES_PER_SEED", 5000)
    incomes, weights, units, n1 = clustered_data(np.random.default_rng(8), (0.3, 0.3))
    x, y = samples(incomes.round(1), weights, units, n1)
    design, done = Stratified(np.zeros(16, int)), []
    whole = batch_of(x, y, design, draws=200).null_distribution.maxima(Side.BOTH)
    monkeypatch.setattr(guarded, "_VALUES_AT_ONCE", 1000)
    parts = batch_of(x, y, design, draws=200, threads=3, progress=done.append)
    assert_allclose(parts.null_distribution.maxima(Side.BOTH), whole, rtol=1e-12)
    assert (len(done), sum(done)) == (6, 200)


def test_the_library_offers_it_and_says_what_it_is():
    x, y, w = np.random.default_rng(9).lognormal(size=(3, 4, 40))
    w[0, :7] = 0
    options = {"x_weights": w, "resampling": "Guarded", "permutations": 199, "rng": 1}
    result = curve_test(x + 1, y, T, **options)
    low, high = result.confidence_band(0.9)
    assert_array_equal((low > 0) | (high < 0), result.adjusted_pvalue <= 0.1)
    assert_allclose(result.statistic, np.max((result.difference / result.standard_error) ** 2, 1))
    assert "rests on simulation" in repr(result)

    alone = curve_test(x[0, 7:] + 1, y[0], T, **options | {"x_weights": w[0, 7:]})
    assert_array_equal(alone.adjusted_pvalue, result.adjusted_pvalue[0])
    assert (
        ordinate_test(x + 1, y, T, method="perm", **options).pvalue <= result.adjusted_pvalue
    ).all()
    assert (gini_test(x + 9, y, **options).pvalue < 0.05).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paired": True}, "no form for pairs"),
        ({"method": "xu"}, "'xu' does not permute.*choose from: maxt"),
        ({"resampling": "gaurded"}, "Did you mean 'guarded'"),
    ],
)
def test_what_it_cannot_do_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        curve_test([1, 2, 3], [2, 3, 4], T, **{"resampling": "guarded"} | options)

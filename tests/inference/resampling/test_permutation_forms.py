"""Every form of permutation, against full enumeration with the plain formulas."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from benchmarks.permutation_peers import Form
from benchmarks.resampling import DESIGNS, check
from benchmarks.resampling import MEASURES as MEASURE_NAMED
from glorenz import curve_test
from glorenz.inference.kernels.permutation import curves, twins
from glorenz.inference.random_streams import EightStreams, random_states
from glorenz.inference.resampling import permutation
from glorenz.inference.resampling.null_distribution import tie_threshold
from glorenz.inference.resampling.permutation import Pool, permutation_test
from glorenz.inference.samples import Sample

T = np.array([0.1, 0.25, 0.4, 0.5, 0.8, 0.95, 1])
MEASURES, UNITS = ("generalized", "lorenz", "gini"), ("value", "pair", "cluster")
FORMS = list(itertools.product(MEASURES, UNITS, (False, True)))
every_form = pytest.mark.parametrize(("measure", "unit", "weighted"), FORMS)

INCOMES = {
    "distinct": ([0.7, 3.1, 1.9, 8.3, 4.4], [2.6, 1.2, 5.9, 13.7, 0.3]),
    "ties": ([1, 2, 2, 3, 5], [2, 3, 3, 1, 2]),
    "zeros": ([0, 0, 0, 4, 1], [0, 2, 0, 7, 3]),
    "negative": ([-7, 6, 1, 10, 4], [5, -5, 3, 8, 0]),
    "stretches": ([5, 5, 5, 5, 5], [7, 7, 7, 7, 30]),
    "one side constant": ([0, 0, 0, 0, 6], [3, 3, 3, 3, 3]),
}


def grid(measure):
    return T[:-1] if measure == "lorenz" else T


def sample(values, weights, units):
    order = np.argsort(values, axis=-1, kind="stable")
    return Sample(
        *(
            None if a is None else np.atleast_2d(np.take_along_axis(np.asarray(a), order, -1))
            for a in (np.asarray(values, float), weights, units)
        )
    )


def design(x, y, unit, weighted):
    """Two small samples, as (values, weights, units). The sizes differ unless they are pairs."""
    x_weights, y_weights = np.array([[1, 3, 0.5, 2, 1.5], [40, 10, 25, 10, 70]])
    if unit == "pair":
        parts = [(x, x_weights, [3, 0, 4, 1, 2]), (y, x_weights, [3, 0, 4, 1, 2])]
    elif unit == "cluster":
        parts = [(x, x_weights, [7, 2, 7, 7, 2]), (y, y_weights, [0, 2, 5, 2, 9])]
    else:
        parts = [(x, x_weights, range(5)), (y[1:], y_weights[1:], range(4))]
    return [(np.array(s, float), w if weighted else None, np.array(u)) for s, w, u in parts]


def random_design(rng, unit, weighted, n, rows=()):
    x, y = rng.lognormal(size=(2, *rows, n)).round(2) + 0.01
    x_weights, y_weights = rng.lognormal(size=(2, *rows, n)) if weighted else (None, None)
    units = rng.integers(n // 3, size=(2, *rows, n))
    if unit == "pair":
        y_weights, units = x_weights, np.broadcast_to(np.arange(n), units.shape)
    return [(x, x_weights, units[0]), (y, y_weights, units[1])]


def permute(parts, measure, unit, draws, t=None, **options):
    x, y = (sample(*part) for part in parts)
    t, rng = grid(measure) if t is None else t, np.random.default_rng(1)
    measure, design = MEASURE_NAMED[measure], DESIGNS[unit]
    t = np.array(t, float) if measure.is_curve else np.ones(1)
    return permutation_test(
        x, y, t, measure=measure, design=design, rng=rng, draws=draws, keep=True, **options
    )


def estimate_and_scores(s, w, measure):
    """By t, the estimate and each value's weight times its score."""
    p, t = w / w.sum(), grid(measure)[:, None]
    mean, order = p @ s, np.argsort(s)
    if measure == "gini":
        distance = np.abs(s[:, None] - s) @ p
        gini = p @ distance / (2 * mean)
        return np.array([gini]), (p * (distance / mean - gini * (1 + s / mean)))[None]
    reached = p[order].cumsum()
    q = s[order][np.minimum((reached <= t * (1 + 1e-12)).sum(axis=1), len(s) - 1)][:, None]
    ordinate = (np.clip(t - (reached - p[order]), 0, p[order]) @ s[order])[:, None]
    scores = np.minimum(s - q, 0) + t * q - ordinate
    if measure == "lorenz":
        ordinate, scores = ordinate / mean, (scores - ordinate / mean * (s - mean)) / mean
    return ordinate[:, 0], p * scores


def plain_statistic(s, w, units, in_x, measure, unit):
    """The signed square for one division of the pooled sample; NaN if a mean is not above 0."""
    halves = in_x, ~in_x
    if measure != "generalized" and min(s[h] @ w[h] for h in halves) < 1e-12:
        return np.full(1 if measure == "gini" else len(grid(measure)), np.nan)
    (a, u), (b, v) = (estimate_and_scores(s[h], w[h], measure) for h in halves)
    if unit == "value":
        variance = sum((e**2).sum(axis=1) * e.shape[1] / (e.shape[1] - 1) for e in (u, v))
    else:
        names = np.unique(units)
        sums = u @ (units[in_x, None] == names) - v @ (units[~in_x, None] == names)
        variance = (sums**2).sum(axis=1) * (len(names) / (len(names) - 1) if unit == "pair" else 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (a - b) * abs(a - b) / np.where(variance > 1e-26, variance, 0)
    return np.where(abs(a - b) > 1e-13, ratio, 0)


def plain_pool(parts, measure, unit):
    """Values, weights, units, and the true division."""
    (x, _, x_units), (y, _, y_units) = parts
    weights = [np.ones(len(s)) if w is None else w / w.mean() for s, w, _ in parts]
    if measure != "generalized":
        x, y = (s / np.average(s, weights=w) for s, w in zip((x, y), weights, strict=True))
    units = np.concatenate([x_units, y_units + (0 if unit == "pair" else x_units.max() + 1)])
    return np.concatenate([x, y]), np.concatenate(weights), units, np.arange(len(units)) < len(x)


def divisions(units, true, unit):
    names = np.unique(units)
    if unit == "pair":
        swaps = itertools.product((False, True), repeat=len(names))
        return [true ^ np.array(swap)[units] for swap in swaps]
    return [np.isin(units, c) for c in itertools.combinations(names, len(set(units[true])))]


def comparable(statistics):
    """On a scale where 0, infinity and everything between can be compared with one tolerance."""
    return np.arctan(np.sign(statistics) * np.sqrt(np.abs(statistics)))


@every_form
@pytest.mark.parametrize("incomes", INCOMES)
def test_permutations_are_a_fair_draw_from_the_full_enumeration(incomes, measure, unit, weighted):
    parts, draws = design(*INCOMES[incomes], unit, weighted), 20_003
    s, w, units, true = plain_pool(parts, measure, unit)
    observed = comparable(plain_statistic(s, w, units, true, measure, unit))
    every = comparable(
        [plain_statistic(s, w, units, in_x, measure, unit) for in_x in divisions(units, true, unit)]
    )
    result = permute(parts, measure, unit, draws)
    assert_allclose(comparable(result.statistic[0]), observed, atol=1e-11)

    # A comparison with NaN fails, so these count a half without a positive mean as extreme.
    for counts, short in (
        (result.beyond, abs(every) < abs(observed) - 1e-10),
        (result.above, every < observed - 1e-10),
        (result.below, every > observed + 1e-10),
    ):
        low, high = stats.binom.interval(1 - 1e-6, draws, 1 - short.mean(axis=0))
        assert ((low <= counts[0]) & (counts[0] <= high)).all()

    every[abs(every) == np.pi / 2] = 0  # in the extremes, a point without variance counts as 0
    extremes = np.nan_to_num(every.max(axis=1), nan=np.pi / 2) + 1j * np.nan_to_num(
        every.min(axis=1), nan=-np.pi / 2
    )
    drawn, times = np.unique(
        comparable(result.highest[0]) + 1j * comparable(result.lowest[0]), return_counts=True
    )
    is_same = abs(drawn[:, None] - extremes) < 1e-10
    assert is_same.any(axis=1).all()
    shares = (abs(extremes[:, None] - extremes) < 1e-10).mean(axis=0)
    low, high = stats.binom.interval(1 - 1e-6, draws, shares)
    assert ((low <= times @ is_same) & (times @ is_same <= high)).all()


@every_form
@pytest.mark.parametrize("n", [37, 700])
def test_larger_samples_have_the_plain_statistic(n, measure, unit, weighted):
    parts = random_design(np.random.default_rng(n), unit, weighted, n)
    expected = plain_statistic(*plain_pool(parts, measure, unit), measure, unit)
    assert_allclose(permute(parts, measure, unit, 1).statistic[0], expected, 1e-8)


@every_form
@pytest.mark.parametrize("n", [37, 700])
def test_each_permutation_of_a_round_has_the_plain_statistic(
    n, measure, unit, weighted, both_backends
):
    """The lanes pass a quantile at different values, and some pass the next before others do."""
    parts = random_design(np.random.default_rng(n), unit, weighted, n)
    (s, w, units, true), (x, y) = plain_pool(parts, measure, unit), (sample(*p) for p in parts)
    streams = EightStreams(random_states(np.random.default_rng(1)))
    labels = Pool.of(x, y, MEASURE_NAMED[measure], unit).draw_labels(streams, 8)
    in_x = labels[:, s.argsort(kind="stable").argsort()]
    expected = np.array([plain_statistic(s, w, units, h == 1, measure, unit) for h in in_x])
    result = permute(parts, measure, unit, 8)
    assert_allclose(result.drawn[0], expected.T, 1e-8)
    assert (in_x != true).any(axis=1).all()
    assert_allclose([result.highest[0], result.lowest[0]], [expected.max(1), expected.min(1)], 1e-8)


@every_form
def test_statistics_and_p_values_agree_with_scipy(measure, unit, weighted):
    check(Form(measure, unit, weighted), 2000)


@pytest.mark.parametrize("measure", ["generalized", "lorenz"])
@pytest.mark.parametrize("unit", ["value", "pair"])
def test_splitting_small_samples_gives_what_scanning_them_does(measure, unit, monkeypatch):
    """Splitting must draw the labels that `draw_labels` does, also at odd sizes or early stops."""
    rng = np.random.default_rng(5)
    for n1, n2 in (2, 2), (3, 4), (15, 18), (32, 32), (150, 151), (5, 300), (300, 5):
        shapes = (4, n1), (4, n1 if unit == "pair" else n2)
        parts = [(rng.gamma(2, size=s), None, np.indices(s)[1]) for s in shapes]
        for t in [0.1], [0.3, 0.31, 0.6], [0.5, 0.99]:
            split = permute(parts, measure, unit, 99, t)
            with monkeypatch.context() as patch:
                patch.setattr(curves, "MOST_SPLIT", 0)
                assert_same(permute(parts, measure, unit, 99, t), split)


def test_a_t_of_minus_zero_is_one_of_zero():
    parts = random_design(np.random.default_rng(5), "value", True, 50, rows=(4,))
    minus, plus = (permute(parts, "generalized", "value", 20, t=[t, 0.5]) for t in (-0.0, 0.0))
    assert_same(minus, plus)


def test_the_labels_are_selection_sampling_on_numpys_sfc64():
    """Seeded p-values rest on this rule, so it must never change."""
    states, n1, n = random_states(np.random.default_rng(6), 1), 30, 75
    lanes = [np.random.SFC64() for _ in range(8)]
    for lane, state in zip(lanes, states[0].T, strict=True):
        lane.state = lane.state | {"state": {"state": state}}
    bits = np.column_stack([lane.random_raw(48 * 50) for lane in lanes]).view(np.uint32)
    u, expected = (bits.reshape(50, 96, 8) + 0.5) / 2**32, np.zeros((50, n, 8), bool)
    for i in range(n):
        expected[:, i] = u[:, i] * (n - i) < n1 - expected.sum(axis=1)
    x, y = Sample(np.zeros((1, n1))), Sample(np.zeros((1, n - n1)))
    pool = Pool.of(x, y, MEASURE_NAMED["generalized"], "value")
    labels = pool.draw_labels(EightStreams(states[0]), 400)
    assert_array_equal(labels, expected.swapaxes(1, 2).reshape(400, n))


@pytest.mark.parametrize("measure", ["lorenz", "gini"])
@pytest.mark.parametrize("unit", UNITS)
def test_a_half_without_a_positive_mean_is_extreme_in_every_direction(measure, unit, both_backends):
    parts = design([-9, 6, 1, 4, 3], [3, -7, 2, 5, 1], unit, False)
    s, _, units, true = plain_pool(parts, measure, unit)
    share = np.mean([min(s @ h, s @ ~h) < 1e-12 for h in divisions(units, true, unit)])
    result = permute(parts, measure, unit, 4000)
    extreme = np.sum((result.highest == np.inf) & (result.lowest == -np.inf))
    assert share > 0.1
    assert extreme / 4000 == pytest.approx(share, abs=0.03)
    assert np.min([result.beyond, result.above, result.below]) >= extreme


def assert_same(result, expected):
    for ours, theirs in zip(result, expected, strict=True):
        assert_allclose(ours, theirs, 1e-8, 1e-18)


@every_form
@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_the_scales_of_incomes_and_weights_change_nothing(
    scale, measure, unit, weighted, both_backends
):
    parts = design(*INCOMES["distinct"], unit, weighted)
    scaled = [(s * scale, w / scale if weighted else None, u) for s, w, u in parts]
    assert_same(permute(scaled, measure, unit, 99), permute(parts, measure, unit, 99))


@pytest.mark.parametrize(("measure", "unit"), list(itertools.product(MEASURES, UNITS)))
def test_a_weight_of_zero_is_as_good_as_absent(measure, unit):
    parts = random_design(np.random.default_rng(2), unit, True, 30, rows=(3,))
    absent = np.arange(30) < np.array([[7], [0], [19]])
    batch = [(np.where(absent, s.min(), s), np.where(absent, 0, w), u) for s, w, u in parts]
    result = permute(batch, measure, unit, 99)
    for row, kept in enumerate(~absent):
        alone = permute([[a[:, kept] for a in part] for part in parts], measure, unit, 99)
        assert_same([a[row] for a in result], [a[row] for a in alone])


@every_form
def test_a_row_ignores_later_rows_other_t_and_threads(measure, unit, weighted, monkeypatch):
    monkeypatch.setattr(permutation, "VALUES_PER_STATE", 2000)
    parts, done = random_design(np.random.default_rng(3), unit, weighted, 24, rows=(5,)), []
    whole = permute(parts, measure, unit, 203)
    one_t = permute(parts, measure, unit, 203, t=T[3:4])
    for ours, theirs in zip(one_t[:4], whole[:4], strict=True):
        assert_array_equal(ours[:, 0], theirs[:, 0 if measure == "gini" else 3])

    monkeypatch.setattr(twins, "_BYTES_AT_ONCE", 1200)
    monkeypatch.setattr(twins, "_VALUES_AT_ONCE", 100)
    first = [[None if a is None else a[:3] for a in part] for part in parts]
    result = permute(first, measure, unit, 203, threads=3, progress=done.append)
    for ours, theirs in zip(result, whole, strict=True):
        assert_array_equal(ours, theirs[:3])
    assert len(done) > 6
    assert sum(done) == 203


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("measure", ["lorenz", "gini"])
@pytest.mark.parametrize("n", [12, 20_000])
def test_a_rise_of_a_tenth_for_everyone_leaves_inequality_as_it_was(
    n, measure, weighted, both_backends
):
    (x, weights, units), _ = random_design(np.random.default_rng(4), "pair", weighted, n)
    result = permute([(x, weights, units), (1.1 * x, weights, units)], measure, "pair", 40)
    assert not np.any([result.highest, result.lowest])
    assert (result.statistic == 0).all()
    assert (result.beyond == 40).all()


@every_form
def test_two_constant_samples_differ_in_level_but_not_in_inequality(
    measure, unit, weighted, both_backends
):
    result = permute(design([0.5] * 5, [0.7] * 5, unit, weighted), measure, unit, 40)
    assert (result.statistic == (-np.inf if measure == "generalized" else 0)).all()


@pytest.mark.parametrize("paired", [False, True])
def test_in_tiny_samples_the_band_leaves_0_just_where_the_adjusted_p_value_is_small(paired):
    x, y = np.random.default_rng(7).lognormal(size=(2, 2000, 4))
    result = curve_test(x + 1, y, [0.5, 1], paired=paired, permutations=199, rng=1)
    low, high = result.confidence_band(0.9, cautious=False)
    assert_array_equal((low > 0) | (high < 0), result.adjusted_pvalue <= 0.1)


def test_the_threshold_for_ties_lies_just_below_a_statistic_of_either_sign():
    finite = np.array([-1e30, -2, 0, 3e-9, 5])
    assert (tie_threshold(finite) < finite).all()
    assert_allclose(tie_threshold(finite), finite, 2e-9, 2e-20)
    assert_array_equal(tie_threshold(np.array([-np.inf, np.inf])), [-np.inf, np.inf])

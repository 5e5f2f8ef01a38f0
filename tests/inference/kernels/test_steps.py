"""Single steps of the kernels, against NumPy and SciPy."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import nnls

from glorenz.inference.kernels.likelihood.limits import likelihood_limits
from glorenz.inference.kernels.likelihood.statistics import AsymptoticTests
from glorenz.inference.kernels.simd.lanes import load, store
from glorenz.inference.kernels.simd.logarithm import log, log1p
from glorenz.inference.kernels.studies.sorting import sort_rows
from glorenz.inference.random_streams import gamma_variates, random_states
from glorenz.inference.resampling.asymptotic import cone_distance
from glorenz.inference.samples import Grid


@numba.njit
def logarithms(x, out, out_1p):
    for row in range(len(x)):
        store(out, row, log(load(x, row)))
        store(out_1p, row, log1p(load(x, row)))


def test_logarithms_are_right_to_the_last_places():
    rng = np.random.default_rng(1)
    x = np.concatenate([10 ** rng.uniform(-300, 300, 8000), rng.uniform(-1, 3, 8000)]).reshape(
        -1, 8
    )
    out, out_1p = np.empty((2, *x.shape))
    logarithms(x, out, out_1p)
    assert_allclose(out[x > 0], np.log(x[x > 0]), rtol=1e-15)
    assert_allclose(out_1p, np.log1p(x), rtol=1e-15)


@pytest.mark.parametrize("count", [10**6, pytest.param(5 * 10**7, marks=pytest.mark.slow)])
@pytest.mark.parametrize("shape", [1, 2, 2.75, 1e6])
def test_gamma_variates_have_their_distribution_into_the_tails_and_are_independent(shape, count):
    draws = gamma_variates(random_states(np.random.default_rng(3)), shape, 1, count)
    tails = np.geomspace(20 / count, 0.005, 8)
    shares = np.unique([0, *tails, *np.arange(1, 100) / 100, *(1 - tails), 1])
    observed = np.histogram(draws, stats.gamma.ppf(shares, shape))[0]
    assert stats.chisquare(observed, count * np.diff(shares)).pvalue > 1e-4
    for lag in 1, 6, 7, 8:
        assert abs(np.corrcoef(draws[:-lag], draws[lag:])[0, 1]) < 4 / np.sqrt(count)


def test_the_sorting_network_sorts_every_length():
    rng = np.random.default_rng(4)
    for length in [*range(250, 1100), 2047, 2049, 4096, 5000, 70_001]:
        samples = rng.normal(size=(1 + length % 11, length)).round(length % 5)
        expected = np.sort(samples)
        sort_rows(samples)
        assert (samples == expected).all(), length


@pytest.mark.parametrize("sizes", [(2, 2), (3, 200), (6, 50), (40, 40)])
@pytest.mark.parametrize("z", [0.01, 1.96, 4, 6])
def test_cjel_is_z_squared_at_every_limit_even_in_tiny_and_skewed_samples(sizes, z):
    rng, grid = np.random.default_rng(1), Grid(np.array([0.5, 0.8, 0.9, 1]), *sizes)
    x, y = (np.sort(rng.lognormal(size=(3000, m))) for m in sizes)
    limits = likelihood_limits(x, y, grid, z)
    assert (limits[..., 0] < limits[..., 1]).all()
    for side in 0, 1:
        assert_allclose(AsymptoticTests(grid, ["cjel"])(x, y, limits[..., side]), z * z, 1e-7)
    assert_array_equal(likelihood_limits(x[5:6], y[5:6], grid, z), limits[5:6])


@pytest.mark.parametrize("size", [1, 4, 12])
def test_the_distance_from_the_cone_is_that_of_non_negative_least_squares(size, both_backends):
    rng = np.random.default_rng(5)
    factors = rng.normal(size=(20, size, size + 2)) + rng.normal(size=(20, 1, size + 2))
    factors /= np.linalg.norm(factors, axis=2, keepdims=True)
    correlation, vectors = factors @ factors.swapaxes(1, 2), rng.normal(size=(20, 10, size))
    for c, own, found in zip(
        correlation, vectors, cone_distance(correlation, vectors), strict=True
    ):
        root = np.linalg.inv(np.linalg.cholesky(c))
        assert_allclose(found, [nnls(root, -root @ b)[1] ** 2 for b in own], 1e-8, 1e-12)

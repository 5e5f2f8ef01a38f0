"""The tests that permute or draw, on one core."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from benchmarks.kernels import Case, T
from benchmarks.permutation_peers import CLUSTER_SIZE, Form, scipy_permutation
from benchmarks.timing import cpu_medians
from glorenz import curve_test, ordinate_test
from glorenz.arrays import Floats
from glorenz.inference.designs.base import INDEPENDENT, PAIRED, Unit
from glorenz.inference.designs.survey import clustered
from glorenz.inference.measures import GENERALIZED, GINI, LORENZ
from glorenz.inference.resampling.null_distribution import Exceedances
from glorenz.inference.resampling.permutation import permutation_test
from glorenz.inference.samples import sorted_sample

DRAWS = 199
MEASURES = {measure.name: measure for measure in (GENERALIZED, LORENZ, GINI)}
# A permutation reads the clusters from the samples, so their number here does not matter.
DESIGNS = {"value": INDEPENDENT, "pair": PAIRED, "cluster": clustered(2, 2)}
FORMS = [
    Form(measure, unit, is_weighted)
    for measure in MEASURES
    for unit in get_args(Unit)
    for is_weighted in (False, True)
]


class Data:
    """Pairs of chi2(4) samples, which can be read in every form."""

    def __init__(self, rows: int, n: int) -> None:
        rng = np.random.default_rng(1)
        self.x, self.y = rng.chisquare(4, (2, rows, n))
        self.weights = rng.lognormal(0, 0.7, (rows, n))

    def ours(self, form: Form, draws: int, shares: ArrayLike = T) -> Callable[[], Exceedances]:
        """The permutation test of samples that are already sorted, as a worker's are."""
        places = np.arange(self.x.shape[1])
        units = {"value": None, "pair": places, "cluster": places // CLUSTER_SIZE}[form.unit]
        weights = self.weights if form.is_weighted else None
        x, y = (sorted_sample(values, weights, units) for values in (self.x, self.y))
        measure, design = MEASURES[form.measure], DESIGNS[form.unit]
        t = np.array(shares) if measure.is_curve else np.ones(1)
        rng = np.random.default_rng(1)
        return partial(
            permutation_test, x, y, t, measure=measure, design=design, rng=rng, draws=draws
        )

    def scipy(self, form: Form, draws: int, rows: int) -> Floats:
        weights = self.weights if form.is_weighted else None
        return scipy_permutation(self.x[:rows], self.y[:rows], weights, np.array(T), form, draws)


def check(form: Form, draws: int) -> None:
    """SciPy's statistics are ours, and its p-values too within five standard errors."""
    data = Data(1, 100)
    ours, (statistic, pvalue) = data.ours(form, draws)(), data.scipy(form, draws, 1)
    np.testing.assert_allclose(statistic, np.abs(ours.statistic), 1e-8, 1e-10)
    np.testing.assert_allclose(pvalue, (1 + ours.beyond) / (draws + 1), atol=3.6 / draws**0.5)


def permutation() -> Iterator[str]:
    """199 permutations at n = (100, 100) and 9 values of t, microseconds per replication"""
    data, few = Data(256, 100), 16
    for form in FORMS:
        check(form, 9999)
        rivals: dict[str, Callable[[], object]] = {
            "plain": data.ours(FORMS[0], DRAWS),
            "ours": data.ours(form, DRAWS),
            "scipy": partial(data.scipy, form, DRAWS, few),
        }
        plain, ours, theirs = 1e6 * np.array([*cpu_medians(rivals, 15).values()]) / (256, 256, few)
        yield (
            f"{form}: {ours:.0f} ({ours / plain:.2f} times plain perm); "
            f"scipy.stats.permutation_test {theirs:,.0f} ({theirs / ours:.0f} times)"
        )


def large_samples() -> Iterator[str]:
    """nanoseconds for each value permuted, at n1 = n2 = 5,000, 50,000 and 500,000"""
    sizes = {n: Data(1, n) for n in (5000, 50_000, 500_000)}
    for form in FORMS[0], FORMS[1], Form("lorenz", "pair"), Form("gini"), Form("gini", "pair"):
        rivals = {str(n): data.ours(form, DRAWS) for n, data in sizes.items()}
        times = (time / (2 * int(n) * DRAWS) for n, time in cpu_medians(rivals, 3).items())
        yield f"{form}: " + ", ".join(f"{1e9 * time:.2f}" for time in times)


def fine_grid() -> Iterator[str]:
    """permutations at the 99 percentiles, over the 9 deciles"""
    data = Data(256, 100)
    for form in FORMS[:2]:
        rivals = {str(k): data.ours(form, DRAWS, np.arange(1, k) / k) for k in (10, 100)}
        deciles, percentiles = cpu_medians(rivals, 15).values()
        yield f"{form}: {percentiles / deciles:.1f} times"


def methods() -> Iterator[str]:
    """a task's microseconds per replication at n = (100, 100), 9 values of t and B = 199"""
    pointwise, whole = ["adf", "jel", "ajel", "cjel", "perm"], ["joint", "maxt", "xu", "xu_reverse"]
    choices = {
        "perm": (["perm"], []),
        "perm, maxt, supt and mint": (["perm"], ["maxt", "supt", "mint"]),
        "cautious": (["cautious"], []),
        "xu": (["adf"], ["xu"]),
        ", ".join(pointwise + whole): (pointwise, whole),
    }
    rivals = {
        name: partial(Case("chi2(4)", "chi2(4)", methods=a, curve_methods=b).task, 1024)
        for name, (a, b) in choices.items()
    }
    times = cpu_medians(rivals, 15)
    for name, time in times.items():
        yield f"{name}: {1e6 * time / 1024:.0f} ({time / times['perm']:.2f} times perm)"


def likelihood() -> Iterator[str]:
    """cjel in the library at n = (100, 100) and 9 values of t, microseconds per pair of samples"""
    data = Data(4096, 100)
    test = partial(ordinate_test, data.x, data.y, T, method="cjel")
    rivals: dict[str, Callable[[], object]] = {
        "test": test,
        "test and interval": lambda: test().confidence_interval(),
        "weighted test": partial(test, x_weights=data.weights, y_weights=data.weights[::-1]),
    }
    times = cpu_medians(rivals, 21)
    for name, time in times.items():
        yield f"{name}: {1e6 * time / len(data.x):.1f} ({time / times['test']:.2f} times the test)"


def _scipy_bootstrap(x: Floats, y: Floats, draws: int) -> Floats:
    """The p-values of `bdb_sup` by `scipy.stats.bootstrap`, one vectorised call for each row."""
    ranks = np.rint(np.array(T) * x.shape[1]).astype(int) - 1  # n t is whole at these t

    def phi(a: Floats, b: Floats, axis: int = -1) -> Floats:
        return (np.sort(b) - np.sort(a)).cumsum(-1)[..., ranks] / a.shape[-1]

    pvalues = []
    for a, b in zip(x, y, strict=True):
        observed = phi(a, b)
        result = stats.bootstrap(
            (a, b),
            lambda a, b, axis, observed=observed: (phi(a, b) - observed).max(-1),
            n_resamples=draws,
            vectorized=True,
            method="percentile",
            rng=1,
        )
        pvalues.append((1 + np.sum(result.bootstrap_distribution >= observed.max())) / (draws + 1))
    return np.array(pvalues)


def bootstrap() -> Iterator[str]:
    """bdb_sup with B = 199 at n = (100, 100) and 9 values of t, microseconds per replication"""
    data, few = Data(256, 100), 32
    ours = curve_test(data.x[:4], data.y[:4], T, method="bdb_sup", permutations=9999, rng=1)
    np.testing.assert_allclose(
        ours.pvalue, _scipy_bootstrap(data.x[:4], data.y[:4], 9999), atol=0.036
    )

    options: dict[str, Any] = {"permutations": DRAWS, "rng": 1}
    rivals: dict[str, Callable[[], object]] = {
        "perm": partial(ordinate_test, data.x, data.y, T, method="perm", **options),
        "ours": partial(curve_test, data.x, data.y, T, method="bdb_sup", **options),
        "scipy": partial(_scipy_bootstrap, data.x[:few], data.y[:few], DRAWS),
    }
    perm, bdb, theirs = 1e6 * np.array([*cpu_medians(rivals, 15).values()]) / (256, 256, few)
    yield (
        f"{bdb:.0f} ({bdb / perm:.2f} times plain perm); "
        f"scipy.stats.bootstrap {theirs:,.0f} ({theirs / bdb:.1f} times)"
    )


BENCHMARKS = {
    f.__name__: f for f in (permutation, large_samples, fine_grid, methods, likelihood, bootstrap)
}

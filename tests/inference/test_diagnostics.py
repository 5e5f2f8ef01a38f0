"""The limits past which `compare` warns of unweighted samples, against the tests' sizes."""

import numpy as np
import pytest

from glorenz import ordinate_test
from glorenz.inference.diagnostics import is_too_far_out
from glorenz.inference.measures import GENERALIZED, LORENZ


@pytest.mark.slow
@pytest.mark.parametrize("method", ["cjel", "adf"])
def test_the_warning_of_points_far_out_marks_the_liberal_ones(method):
    rng, sizes = np.random.default_rng(3), {False: [], True: []}
    for n in 100, 1000:
        x, y = rng.lognormal(0, 0.8, (2, 10_000, n))
        beyond = np.array([1, 2, 3, 5, 10, 25])  # values, on the far side of the quantile
        t = np.concatenate([beyond / n, [0.5], 1 - beyond[::-1] / n])
        for curve in GENERALIZED, LORENZ:
            is_marked = is_too_far_out(n, t, curve, with_adf=method == "adf")
            pvalues = ordinate_test(x, y, t, method=method, curve=curve.name).pvalue
            for marked, size in zip(is_marked, (pvalues <= 0.05).mean(axis=0), strict=True):
                sizes[marked].append(size)
    print(f"\n{method}: sizes up to {max(sizes[False]):.3f}, and marked {max(sizes[True]):.3f}")
    assert max(sizes[False]) < 0.15 < 0.5 < max(sizes[True])

from typing import Any

import numpy as np
from scipy import stats


def true_theil(population: Any) -> float:
    """The Theil index, E[r log r], where r is an income over the mean."""
    mean = population.mean()
    return population.expect(lambda x: x / mean * np.log(x / mean))


def theil_interval(x: np.ndarray, confidence: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The delta method's limits, and the estimate. Each row of x is one sample."""
    r = x / x.mean(axis=1, keepdims=True)
    estimate = (r * np.log(r)).mean(axis=1)
    influence = r * np.log(r) - r * (estimate[:, None] + 1) + 1
    error = influence.std(axis=1) / np.sqrt(x.shape[1])
    half = stats.norm.ppf((1 + confidence) / 2) * error
    return estimate - half, estimate + half, estimate

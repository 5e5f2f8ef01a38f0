"""An estimator of your own, for corrected-gini.yaml."""

import numpy as np


def corrected(x: np.ndarray) -> np.ndarray:
    """n / (n - 1) times the sample's Gini index. Each row of x is one sample."""
    n = x.shape[1]
    weights = 2 * np.arange(1, n + 1) - n - 1
    gini = np.sort(x) @ weights / (n * x.sum(axis=1))
    return gini * n / (n - 1)

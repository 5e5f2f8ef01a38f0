import numpy as np
from scipy import stats


def welch(x: np.ndarray, y: np.ndarray, t: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Welch's test on the incomes up to each quantile: p-values of shape (R, T)."""
    x, y = np.sort(x), np.sort(y)  # of shapes (R, n1) and (R, n2)
    lowest = [[s[:, : max(2, round(share * s.shape[1]))] for s in (x, y)] for share in t]
    tests = [stats.ttest_ind(a, b, axis=1, equal_var=False) for a, b in lowest]
    return np.column_stack([test.pvalue for test in tests])

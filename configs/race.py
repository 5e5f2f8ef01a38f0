import numpy as np
from scipy import special


def yuen(x: np.ndarray, y: np.ndarray, trim: float) -> float:
    """The p-value of Yuen's test that two trimmed means are equal, for one pair of samples."""
    means, errors, kept = [], [], []
    for sample in np.sort(x), np.sort(y):
        cut = int(trim * len(sample))
        middle = sample[cut : len(sample) - cut]
        winsorised = sample.clip(middle[0], middle[-1])
        means.append(middle.mean())
        errors.append(len(sample) * winsorised.var() / (len(middle) * (len(middle) - 1)))
        kept.append(len(middle))
    df = sum(errors) ** 2 / sum(e**2 / (h - 1) for e, h in zip(errors, kept, strict=True))
    return 2 * special.stdtr(df, -abs(means[0] - means[1]) / np.sqrt(sum(errors)))

"""The search for the sample size at which one test reaches a power.

Sizes are tried on a ladder whose steps are a quarter apart, so that searches share their work.
Two neighbouring steps that enclose the power are found first. On those and the next step on each
side, the probit of the power is fitted as a line in the root of n, which is exact for a normal
test. The answer is where that line reaches the power, and its interval is Fieller's.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri, stdtrit

_STEP = 2 ** (1 / 3)
_MOST_STEPS = 6  # in one move
_Z = float(ndtri(0.975))


class Rate(NamedTuple):
    """The counts of one test in one cell."""

    rejections: int
    replications: int
    undefined: int = 0

    @property
    def value(self) -> float:
        return self.rejections / self.replications

    @property
    def probit(self) -> float:
        """Half a count on each side keeps it finite."""
        return float(ndtri((self.rejections + 0.5) / (self.replications + 1)))

    def is_far_from(self, rate: float) -> bool:
        """By three standard errors."""
        return abs(self.value - rate) > 3 * math.sqrt(rate * (1 - rate) / self.replications)


class Found(NamedTuple):
    """A size, and the limits of its 95% interval. A limit beyond the ladder is NaN."""

    n: int
    low: float = math.nan
    high: float = math.nan
    is_reached: bool = True  # if not, `n` is the largest size


def ladder(start: int, least: int, most: int, multiple: int) -> list[int]:
    """The sizes to try: multiples of `multiple` within the limits, in steps from `start`."""
    least = math.ceil(least / multiple) * multiple
    most = most // multiple * multiple
    steps = (round(start * _STEP**k / multiple) * multiple for k in range(-60, 61))
    return sorted({least, most, *(n for n in steps if least < n < most)})


def search(
    sizes: list[int], start: int, power: float, alpha: float, multiple: int
) -> Generator[list[int], list[Rate], Found]:
    """Yields the sizes whose rates it needs next, and is sent those rates."""
    logs = np.log(sizes)
    below, above = -1, len(sizes)  # the steps known to fall short of the power, and to reach it
    at = int(np.abs(logs - math.log(start)).argmin())
    while above - below > 1:
        (rate,) = yield [sizes[at]]
        if rate.value >= power:
            above = at
        else:
            below = at
        # A normal test's probit is the root of n times the effect, less the critical value.
        critical = -ndtri(alpha / 2)
        growth = ((critical + ndtri(power)) / max(critical + rate.probit, 0.01)) ** 2
        guess = int(np.abs(logs - logs[at] - math.log(growth)).argmin())
        guess = min(max(guess, at - _MOST_STEPS), at + _MOST_STEPS)
        at = min(max(guess, below + 1), above - 1)
    if above == len(sizes):
        return Found(sizes[-1], is_reached=False)
    if below < 0:
        return Found(sizes[0])
    near = sizes[max(below - 1, 0) : above + 2]
    found = yield near
    # Steps whose rates are far from the power limit the answer, however badly the line fits.
    far = [n for n, rate in zip(near, found, strict=True) if rate.is_far_from(power)]
    least = max((n + 1 for n in far if n <= sizes[below]), default=-math.inf)
    most = min((n for n in far if n >= sizes[above]), default=math.inf)
    fitted = np.clip(_fit(near, found, power), least, most)
    n, low, high = np.ceil(np.round(fitted / multiple, 9)) * multiple
    answer = sizes[above] if np.isnan(n) else int(np.clip(n, near[0], near[-1]))
    return Found(answer, low if low >= sizes[0] else np.nan, high if high <= sizes[-1] else np.nan)


def _fit(sizes: list[int], rates: list[Rate], power: float) -> tuple[float, float, float]:
    """Where the fitted line reaches the power, and the limits. NaN if the line does not rise."""
    root = np.sqrt(sizes)
    z = np.array([rate.probit for rate in rates])
    done = np.array([rate.replications for rate in rates])
    p = (np.array([rate.rejections for rate in rates]) + 0.5) / (done + 1)
    weights = done * np.exp(-(z**2)) / (2 * np.pi * p * (1 - p))  # 1 / each probit's variance
    centre = np.average(root, weights=weights)
    height = np.average(z, weights=weights)
    squares = weights @ (root - centre) ** 2
    slope = weights @ ((root - centre) * z) / squares
    gap = ndtri(power) - height
    misfit = weights @ (z - height - slope * (root - centre)) ** 2
    df = len(sizes) - 2
    # Where the power is not smooth in n, the scatter about the line replaces the binomial error.
    is_rough = df > 0 and chdtrc(df, misfit) < 0.05
    margin = stdtrit(df, 0.975) ** 2 * misfit / df if is_rough else _Z**2
    n = max(centre + gap / slope, 0) ** 2 if slope > 0 else math.nan
    # Fieller's limits are the roots of a quadratic, finite only if the slope is significant.
    leading = slope**2 - margin / squares
    if leading <= 0 or slope <= 0:
        return n, -math.inf, math.inf
    half = math.sqrt(margin * (gap**2 / squares + leading / weights.sum()))
    low, high = (max(centre + (slope * gap + s * half) / leading, 0) ** 2 for s in (-1, 1))
    return n, low, high

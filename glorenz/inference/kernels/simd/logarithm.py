"""Logarithms of `Lanes`, right to a few units in the last place.

With x = 2^p (1 + r) and 1 + r within a factor sqrt(2) of 1, log(x) = p log(2) + 2 atanh(z) for
z = r / (2 + r), and eleven terms of the series of atanh suffice.
"""

import math

from glorenz.inference.kernels.compiler import inline
from glorenz.inference.kernels.simd.lanes import Lanes, binade, exponent, fma, splat, where

LOG_2 = math.log(2)
_ATANH_SERIES = tuple(1 / k for k in range(21, 0, -2))


@inline
def _logarithm(x: Lanes, x_less_1: Lanes) -> Lanes:
    widened = x * math.sqrt(2)
    power, unit = exponent(widened), binade(widened)
    z = where(power == 0, x_less_1, x - unit) / (x + unit)
    series = splat(0)
    for coefficient in _ATANH_SERIES:
        series = fma(series, z * z, coefficient)
    return fma(power, LOG_2, 2 * z * series)


@inline
def log(x: Lanes) -> Lanes:
    """For positive, normal x."""
    return _logarithm(x, x - 1)


@inline
def log1p(x: Lanes) -> Lanes:
    """log(1 + x), for x above -1."""
    return _logarithm(1 + x, x)

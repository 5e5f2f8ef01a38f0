"""The Lorenz and generalized Lorenz curves of one sample."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glorenz.arrays import Floats, Integers
from glorenz.errors import InputError
from glorenz.inference.checks import Layout, check_samples
from glorenz.inference.ordinates import Ordinates, unit_of


@dataclass(frozen=True, eq=False)
class Curve:
    """Ordinates and their standard errors, of shape (*batch, T), at the values `t`."""

    t: Floats
    ordinate: Floats
    standard_error: Floats
    _covariance: Callable[[], Floats] = field(repr=False)

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the ordinates, of shape (*batch, T, T)."""
        return self._covariance()


def generalized_lorenz(x: ArrayLike, t: ArrayLike, *, weights: ArrayLike | None = None) -> Curve:
    """GL(t), the integral of the sample quantile function from 0 to t.

    Incomes lie on the last axis of `x`, and the axes before it are batches. Ties, zeros and
    negative incomes are valid. The covariance is that of Beach and Davidson (1983).

    >>> generalized_lorenz([1, 2, 3, 4], [0.5, 1]).ordinate
    array([0.75, 2.5 ])
    """
    layout, (sample,) = check_samples(t, ("x", x, weights), smallest=1)
    unit = unit_of(sample)
    estimate = Ordinates(sample, layout.t, unit)
    return _curve(layout, estimate.ordinate * unit, estimate.covariance_of, unit)


def lorenz(x: ArrayLike, t: ArrayLike, *, weights: ArrayLike | None = None) -> Curve:
    """L(t) = GL(t) / mean, the share of all income that the poorest fraction t holds.

    The arguments are those of `generalized_lorenz`. The covariance is by the delta method.

    >>> lorenz([1, 2, 3, 4], [0.5, 1]).ordinate
    array([0.3, 1. ])
    """
    layout, (sample,) = check_samples(t, ("x", x, weights), smallest=1)
    unit = unit_of(sample)
    estimate = Ordinates(sample, np.append(layout.t, 1), unit)
    mean = estimate.ordinate[:, -1:]
    if (np.abs(mean) <= 1e-14 * np.abs(sample.values / unit).mean(axis=1, keepdims=True)).any():
        raise InputError("The mean of x is 0, so it has no Lorenz curve. Use generalized_lorenz.")
    share = estimate.ordinate / mean

    def covariance_of(i: Integers, j: Integers) -> Floats:
        of, one = estimate.covariance_of, np.full_like(i, len(layout.t))
        shared = share[:, j] * of(i, one) + share[:, i] * of(j, one)
        return of(i, j) - shared + share[:, i] * share[:, j] * of(one, one)

    return _curve(layout, share[:, :-1], covariance_of, 1 / np.abs(mean))


def _curve(
    layout: Layout,
    ordinate: Floats,
    covariance_of: Callable[[Integers, Integers], Floats],
    unit: Floats,
) -> Curve:
    every, order = np.arange(len(layout.t)), layout.order.ravel()

    def covariance() -> Any:
        matrix = covariance_of(order[:, None], order[None, :]) * unit[:, None] * unit[:, None]
        return matrix.reshape(layout.batch + 2 * layout.order.shape)[()]

    error = np.sqrt(covariance_of(every, every).clip(0)) * unit
    return Curve(layout.typed_t(), layout.per_t(ordinate), layout.per_t(error), covariance)

"""The Lorenz and generalized Lorenz curves of one sample."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glorenz.arrays import Floats
from glorenz.errors import DataWarning, InputError
from glorenz.inference.arguments import Layout, check_samples
from glorenz.inference.measures.base import Estimates
from glorenz.inference.measures.generalized_lorenz import Ordinates
from glorenz.inference.measures.inequality import LorenzOrdinates, sign_of_mean
from glorenz.inference.samples import scale_of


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

    Parameters
    ----------
    x : array_like
        Incomes, on the last axis. The axes before it are batches. Ties, zeros and negative
        incomes are valid.
    t : float or sequence of floats
        Population shares, from 0 to 1.
    weights : array_like, optional
        Sampling weights, one for each income, in any scale.

    Returns
    -------
    Curve
        With `t`, `ordinate`, `standard_error`, and the `covariance` of Beach and Davidson (1983).

    Examples
    --------
    >>> generalized_lorenz([1, 2, 3, 4], [0.5, 1]).ordinate
    array([0.75, 2.5 ])
    """
    layout, (sample,) = check_samples(t, ("x", x, weights), smallest=1)
    unit = scale_of(sample)
    return _curve(layout, Ordinates(sample, layout.t, unit), unit)


def lorenz(x: ArrayLike, t: ArrayLike, *, weights: ArrayLike | None = None) -> Curve:
    """L(t) = GL(t) / mean, the share of all income that the poorest fraction t holds.

    Parameters
    ----------
    x : array_like
        Incomes, on the last axis. The axes before it are batches. Their mean should be above 0.
    t : float or sequence of floats
        Population shares, from 0 to 1.
    weights : array_like, optional
        Sampling weights, one for each income, in any scale.

    Returns
    -------
    Curve
        With `t`, `ordinate`, `standard_error`, and the `covariance` by the delta method.

    Examples
    --------
    >>> lorenz([1, 2, 3, 4], [0.5, 1]).ordinate
    array([0.3, 1. ])
    """
    layout, (sample,) = check_samples(t, ("x", x, weights), smallest=1)
    signs = sign_of_mean(sample)
    if not signs.all():
        raise InputError("The mean of x is 0, so it has no Lorenz curve. Use generalized_lorenz.")
    if signs.min() < 0:
        warnings.warn(
            "The mean of x is below 0, so these ordinates are shares of a loss, and say nothing "
            "about inequality. Use generalized_lorenz.",
            DataWarning,
            stacklevel=2,
        )
    return _curve(layout, LorenzOrdinates(sample, layout.t), np.ones((1, 1)))


def _curve(layout: Layout, estimates: Estimates, unit: Floats) -> Curve:
    ordinate, error = estimates.estimate * unit, np.sqrt(estimates.variance.clip(0)) * unit
    covariance = partial(_covariance, layout, estimates, unit)
    return Curve(layout.typed_t(), layout.per_t(ordinate), layout.per_t(error), covariance)


def _covariance(layout: Layout, estimates: Estimates, unit: Floats) -> Any:
    order = layout.order.ravel()
    matrix = estimates.covariance_of(order[:, None], order[None, :]) * unit[:, None] * unit[:, None]
    return matrix.reshape(layout.batch + 2 * layout.order.shape)[()]

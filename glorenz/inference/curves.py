"""The Lorenz and generalized Lorenz curves of one sample."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glorenz.arrays import Floats
from glorenz.errors import DataWarning, InputError
from glorenz.inference.arguments import ResultShape, check_samples
from glorenz.inference.measures.base import Estimates
from glorenz.inference.measures.domains import sign_of_mean
from glorenz.inference.measures.generalized_lorenz import Ordinates
from glorenz.inference.measures.lorenz import LorenzOrdinates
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

    References
    ----------
    Shorrocks (1983), "Ranking income distributions", Economica 50, 3-17.

    Beach and Davidson (1983), "Distribution-free statistical inference with Lorenz curves and
    income shares", Review of Economic Studies 50, 723-735.

    Examples
    --------
    >>> generalized_lorenz([1, 2, 3, 4], [0.5, 1]).ordinate
    array([0.75, 2.5 ])
    """
    shape, (sample,) = check_samples(t, ("x", x, weights), smallest=1)
    return _curve(shape, Ordinates(sample, shape.t, scale_of(sample)))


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

    References
    ----------
    Beach and Davidson (1983), "Distribution-free statistical inference with Lorenz curves and
    income shares", Review of Economic Studies 50, 723-735.

    Examples
    --------
    >>> lorenz([1, 2, 3, 4], [0.5, 1]).ordinate
    array([0.3, 1. ])
    """
    shape, (sample,) = check_samples(t, ("x", x, weights), smallest=1)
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
    return _curve(shape, LorenzOrdinates(sample, shape.t, np.ones((1, 1))))


def _curve(shape: ResultShape, estimates: Estimates) -> Curve:
    ordinate = estimates.estimate * estimates.scale
    error = np.sqrt(estimates.variance.clip(0)) * estimates.scale
    covariance = partial(_covariance, shape, estimates)
    return Curve(shape.typed_t(), shape.per_t(ordinate), shape.per_t(error), covariance)


def _covariance(shape: ResultShape, estimates: Estimates) -> Any:
    order, scale = shape.order.ravel(), estimates.scale[:, None]
    matrix = estimates.covariance_of(order[:, None], order[None, :]) * scale * scale
    return matrix.reshape(shape.batch + 2 * shape.order.shape)[()]

"""Integrating a quantile function that may have jumps, and may be unbounded at both ends."""

from collections.abc import Callable

import numpy as np

from glorenz.arrays import Floats

_EDGE = 2.0**-50
_MOST_PANELS = 20_000  # refined in one round
_ROUNDS = 30


def integrate_quantile(
    quantile: Callable[[Floats], Floats], t: Floats, *, panels: int = 2048
) -> Floats:
    """The integral from 0 to each t, by Simpson's rule on panels that are halved until it settles.

    The result is NaN where it rests on a tail too heavy to integrate.
    """
    ends = np.geomspace(_EDGE, 0.5, 50)
    inner = t.clip(_EDGE, 1 - _EDGE)
    knots = np.unique([*ends, *(1 - ends), *inner, *np.arange(1, panels) / panels])
    left, width, owner = knots[:-1], np.diff(knots), np.arange(len(knots) - 1)
    areas, scale = np.zeros(len(left)), None
    for remaining in reversed(range(_ROUNDS)):
        q = quantile((left[:, None] + width[:, None] * np.linspace(0, 1, 5)).ravel()).reshape(-1, 5)
        coarse, fine = width * (q @ [2, 0, 8, 0, 2]) / 12, width * (q @ [1, 4, 2, 4, 1]) / 12
        scale = np.abs(fine[np.isfinite(fine)]).sum() if scale is None else scale
        refine = (np.abs(fine - coarse) > 1e-12 * scale) & (width > 8 * _EDGE)
        if not remaining or refine.sum() > _MOST_PANELS:
            refine[:] = False
        np.add.at(areas, owner[~refine], fine[~refine])
        if not refine.any():
            break
        half = width[refine] / 2
        left = np.concatenate([left[refine], left[refine] + half])
        width, owner = np.tile(half, 2), np.tile(owner[refine], 2)
    integral = np.append(0, areas.cumsum())[knots.searchsorted(inner)]
    low, high = np.abs(quantile(np.array([_EDGE, 1 - _EDGE]))) * _EDGE
    body = np.abs(areas[(knots[1:] > 0.001) & (knots[:-1] < 0.999)]).sum()
    return np.where(np.where(t < 1, low, max(low, high)) <= 1e-5 * body, integral, np.nan)

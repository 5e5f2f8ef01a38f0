"""Whether a test's null holds, from the true differences between the populations."""

import numpy as np

from glorenz.arrays import Floats, Integers
from glorenz.inference.hypotheses import Null
from glorenz.store.schema import NullState


def null_state(null: Null, differences: Floats) -> Integers:
    """For differences whose last axis is the test's grid, less the points that are always equal.

    An unknown difference leaves the state unknown only if it could change the answer.
    """
    cases = [null.holds(np.nan_to_num(differences, nan=guess)) for guess in (-1, 0, 1)]
    holds, fails = np.all(cases, axis=0), ~np.any(cases, axis=0)
    touching = (differences == 0).sum(axis=-1)
    if null.is_everywhere:
        is_boundary = touching == differences.shape[-1]
    else:  # the curves touch at one point, and the alternative holds at all the others
        is_boundary = (touching == 1) & (null.side.orient(differences) >= 0).all(axis=-1)
    states = NullState.BOUNDARY, NullState.INSIDE, NullState.FALSE
    return np.select([holds & is_boundary, holds, fails], states, NullState.UNKNOWN)


def largest(differences: Floats) -> Floats:
    """The one of greatest magnitude along the last axis; NaN if any is unknown."""
    at = np.abs(differences).argmax(axis=-1)[..., None]
    return np.take_along_axis(differences, at, axis=-1)[..., 0]

"""A test's null hypothesis, which is about the differences d = x - y."""

from enum import StrEnum

import numpy as np

from glorenz.arrays import Booleans, Floats
from glorenz.errors import InputError, shorten, suggest


class Side(StrEnum):
    """Which differences count against a null. The names are those of SciPy's `alternative`."""

    BOTH = "two-sided"
    GREATER = "greater"
    LESS = "less"

    def orient(self, signed: Floats) -> Floats:
        """Turn signed statistics so that large values count against the null."""
        if self is Side.BOTH:
            return np.abs(signed)
        return signed if self is Side.GREATER else -signed


class Null(StrEnum):
    """A pointwise test has its null at each t by itself, and a whole-curve test on the grid."""

    EQUAL = "equal"
    X_DOMINATES = "x-dominates"
    Y_DOMINATES = "y-dominates"
    X_DOES_NOT_DOMINATE = "x-does-not-dominate"
    Y_DOES_NOT_DOMINATE = "y-does-not-dominate"

    @property
    def side(self) -> Side:
        if self is Null.EQUAL:
            return Side.BOTH
        if self in (Null.X_DOMINATES, Null.Y_DOES_NOT_DOMINATE):
            return Side.LESS
        return Side.GREATER

    @property
    def is_everywhere(self) -> bool:
        """Whether it must hold at every t. A null of no dominance needs only one t."""
        return self not in (Null.X_DOES_NOT_DOMINATE, Null.Y_DOES_NOT_DOMINATE)

    def holds(self, difference: Floats, axis: int | tuple[int, ...] = -1) -> Booleans:
        """Whether the null is true, given the populations' differences.

        The grid lies on `axis`, and `axis=()` judges each t by itself. Leave out the points at
        which the curves are equal by construction.
        """
        at_each = self.side.orient(np.asarray(difference)) <= 0
        return np.asarray(at_each.all(axis) if self.is_everywhere else at_each.any(axis))

    def in_words(self, x: str, y: str) -> tuple[str, str]:
        """The null and the alternative at one point, for the two quantities' symbols."""
        if self.side is Side.BOTH:
            return f"{x} = {y}", "they differ"
        holds, fails = (">=", "<") if self.side is Side.LESS else ("<=", ">")
        return f"{x} {holds} {y}", f"{x} {fails} {y}"


def null_against(alternative: object) -> Null:
    """The null of a pointwise test with this `alternative`."""
    name = str(alternative).strip().lower().replace("_", "-")
    nulls = {null.side.value: null for null in Null if null.is_everywhere}
    if name not in nulls:
        raise InputError(f"Unknown alternative {shorten(alternative)}. {suggest(name, nulls)}")
    return nulls[name]

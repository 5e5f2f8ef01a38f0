"""What own code did in a probe, as a short text from which only a change can be read.

Own code may return single incomes, and a store must not tell those. So a digest keeps only the last
digits of two weighted sums of the numbers' logarithms: each sum is counted in small steps, modulo
256. Rounding moves a count by one step at most. A real change moves it to any of the 256, so that
it escapes both counts once in 7,000 times.
"""

import numpy as np

from glorenz.arrays import Floats

# An observation is one of these, or else like "9c01 e3f7": the digests of what the code was given,
# and of what it returned.
UNSTEADY = "does not repeat"
NEWLY_UNSTEADY = "no longer repeats"  # it did when it was recorded, so it has changed
CRASHED = "crashes"

_STEP = 1e-6  # as a relative change of a number
_LINEAR_BELOW = 1e-8  # smaller numbers, like 1 - cdf in a far tail, may be all rounding error
_MODULUS = 256
_IRRATIONALS = 2**0.5, 3**0.5  # their multiples spread the weights evenly


def observation(given: Floats, returned: Floats) -> str:
    return f"{digest(given)} {digest(returned)}"


def agreement(one: str, other: str) -> bool | None:
    """Whether two observations show the same behaviour. None if they cannot tell."""
    if UNSTEADY in (one, other):
        return None
    if {one, other} & {CRASHED, NEWLY_UNSTEADY}:
        return one == other
    was_given_alike, has_returned_alike = map(are_alike, one.split(), other.split())
    return has_returned_alike if was_given_alike else None


def digest(values: Floats) -> str:
    """Four hexadecimal digits.

    >>> p = np.array([0.05, 0.31, np.nan])
    >>> are_alike(digest(p), digest(1 - (1 - p))), are_alike(digest(p), digest(1.001 * p))
    (True, False)
    """
    bounded = np.ravel(values).clip(-1e290, 1e290)
    logs = np.nan_to_num(np.arcsinh(bounded / _LINEAR_BELOW), nan=1000)  # which no number reaches
    weights = 1 + np.outer(_IRRATIONALS, np.arange(1, len(logs) + 1)) % 1
    sums = weights @ logs / np.sqrt(max(len(logs), 1))
    return bytes(round(each / _STEP) % _MODULUS for each in sums.tolist()).hex()


def are_alike(one: str, other: str) -> bool:
    pairs = zip(bytes.fromhex(one), bytes.fromhex(other), strict=True)
    return all((a - b) % _MODULUS in (0, 1, _MODULUS - 1) for a, b in pairs)

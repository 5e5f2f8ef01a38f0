"""The random numbers of permutations, resamples and gamma variates. Changing them changes results.

They come from eight of NumPy's SFC64 generators side by side, because a kernel can advance eight at
once. Each step gives eight words of 64 bits, one from each generator. Cut into halves, low half
first, those are two rows of eight numbers b: the first row comes from generators 0 to 3, and the
second from generators 4 to 7. Each b stands for the uniform number (b + 1/2) / 2**32.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from glorenz.arrays import Floats, Integers
from glorenz.inference.backend import has_twin

Words: TypeAlias = NDArray[np.uint64]
Bits32: TypeAlias = NDArray[np.uint32]

STREAMS = 8
GAMMA_STEPS = 32  # steps for one batch of candidates


def random_states(rng: np.random.Generator, *shape: int) -> Words:
    """Starting states for sets of eight generators, of shape (*shape, 4, 8)."""
    if isinstance(rng.bit_generator, np.random.SFC64):  # the same words, with less overhead
        return rng.bit_generator.random_raw((*shape, 4, STREAMS))
    return rng.integers(2**64, size=(*shape, 4, STREAMS), dtype=np.uint64)


class EightStreams:
    """The eight generators that start from one of `random_states`."""

    def __init__(self, state: Words) -> None:
        self._generators = [np.random.SFC64(0) for _ in range(STREAMS)]
        for generator, words in zip(self._generators, state.T, strict=True):
            generator.state = {**generator.state, "state": {"state": words}}

    def words(self, steps: int) -> Words:
        """By step and generator, the next words."""
        columns = [generator.random_raw(steps) for generator in self._generators]
        return np.column_stack(columns).astype("<u8", copy=False)

    def halves(self, rows: int) -> Bits32:
        """The next rows of eight numbers b. A step gives two rows, so `rows` must be even."""
        return self.words(rows // 2).view("<u4").reshape(rows, STREAMS)


def uniform(bits: Bits32) -> Floats:
    """The uniform numbers u between 0 and 1 for which these bits stand."""
    return (bits + 0.5) / 2**32


def integers_below(bound: Integers | int, bits: Bits32) -> Integers:
    """floor(bound u), in whole numbers so that rounding has no say."""
    return (bits.astype(np.int64) * bound + bound // 2) >> 32


@has_twin("studies.gamma", seconds=lambda state, shape, scale, count: 2e-4 + 5e-8 * count)
def gamma_variates(state: Words, shape: float, scale: float, count: int) -> Floats:
    """`count` independent gamma variates for a shape of 1 or more, by Marsaglia and Tsang (2000).

    NumPy has the same method, but its sampler would take most of the time of a chi-square study.
    """
    streams = EightStreams(state)
    d = shape - 1 / 3
    variates = np.empty(0)
    while len(variates) < count:
        # A batch has 256 candidates, of which about three quarters are accepted.
        batches = math.ceil((count - len(variates)) / 180)
        uniforms = uniform(streams.halves(batches * 2 * GAMMA_STEPS))
        uniforms = uniforms.reshape(batches, 2, GAMMA_STEPS // 2, 2, STREAMS)
        for_normals, u = uniforms[:, 0], uniforms[:, 1]

        # A candidate is NaN if the polar method or the cube rules it out, and is then not accepted.
        with np.errstate(invalid="ignore"):
            point = 2 * for_normals - 1
            radius_squared = (point**2).sum(axis=2, keepdims=True)
            z = point * np.sqrt(-2 * np.log(radius_squared) / radius_squared)
            v = (1 + z / math.sqrt(9 * d)) ** 3
            is_accepted = np.log(u) < z**2 / 2 + d * (1 - v + np.log(v))
        variates = np.append(variates, scale * (d * v[is_accepted]))
    return variates[:count]

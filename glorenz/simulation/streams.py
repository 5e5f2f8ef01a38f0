"""The random-number rule. Stored results rest on it, so it must never change.

Replications come in blocks whose length depends only on the sample sizes. Each block has one
generator per purpose, seeded by a SHA-256 digest of the study's seed, the two populations, the
sizes, the block's number and the purpose. Nothing else enters: no name, method, t or worker.
"""

import hashlib
import json

import numpy as np


def block_length(n1: int, n2: int) -> int:
    """A power of two from 8 to 256, such that a block of samples fits the processor's cache."""
    values_per_replication = 2 ** (n1 + n2).bit_length()  # the next power of two above it
    return max(8, min(256, 2**16 // values_per_replication))


class Streams:
    """The generators of one cell."""

    def __init__(self, seed: int, x_identity: str, y_identity: str, n1: int, n2: int) -> None:
        self._cell = json.dumps([seed, x_identity, y_identity, n1, n2])

    def generator(self, block: int, purpose: str) -> np.random.Generator:
        """A new generator, which gives the same numbers for the same block and purpose."""
        digest = hashlib.sha256(f"{self._cell} {block} {purpose}".encode()).digest()
        entropy = np.frombuffer(digest, "<u4").astype(np.uint32, copy=False)
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(entropy)))

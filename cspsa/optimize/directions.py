"""Simultaneous perturbations: directions whose every entry is +1 or −1."""

from collections.abc import Iterator

import numpy as np

from cspsa.core.arrays import FloatArray


def signs(rng: np.random.Generator, n: int) -> FloatArray:
    """n fair draws of ±1, at one random bit each."""
    bits = np.unpackbits(np.frombuffer(rng.bytes(-(-n // 8)), np.uint8), count=n)
    return 2.0 * bits - 1.0


def balanced_signs(rng: np.random.Generator, n: int) -> Iterator[FloatArray]:
    """The rows of one randomised Hadamard matrix after another, in O(n) memory.

    Each row alone is distributed as `signs`. Over a whole matrix the cross-talk between variables
    cancels exactly, where independent rows leave a random remainder.
    """
    size = 1 << (n - 1).bit_length()
    while True:
        columns, flips = rng.permutation(size)[:n], signs(rng, n)
        for row in rng.permutation(size):
            yield np.where(np.bitwise_count(columns & row) & 1, -flips, flips)

"""The one source of randomness. Global generators are never touched."""

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array

_ROUNDS = 8


def stream(seed: int, purpose: str) -> RandomState:
    """An independent generator for one purpose.

    RandomState, because NumPy freezes its streams and not Generator's: a saved detector must
    draw the same relabellings under a later NumPy. For that reason too, `purpose` is hashed into
    the seed and must never be reworded.
    """
    return RandomState(np.random.PCG64([seed, zlib.crc32(purpose.encode())]))


def relabellings(n: int, m: int, count: int, rng: RandomState) -> Array:
    """The label matrix L, (1 + count, n + m): True marks the m rows called the second sample.

    Row 0 is the observed labelling; the others are independent and uniform.
    """
    labels = np.zeros((1 + count, n + m), bool)
    labels[0, n:] = True
    keys = rng.random_sample((count, n + m))
    labels[1:] = keys <= np.partition(keys, m - 1, axis=1)[:, m - 1 : m]
    return labels


def coin_flip_split(x: Array, y: Array, s: int, rng: RandomState) -> tuple[Array, Array, Array]:
    """Hold out s random rows of each sample; Z takes the i-th of one or the other by a coin."""
    x, y = x[rng.permutation(len(x))], y[rng.permutation(len(y))]
    return x[s:], y[s:], np.where(rng.random_sample((s, 1)) < 0.5, x[:s], y[:s])


def scramble(words: Array) -> Array:
    """Mix the bits of 64-bit words (the finaliser of SplitMix64)."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(words ^ (words >> np.uint64(31)))


@dataclass(frozen=True)
class Shuffle:
    """A random order of range(size) that takes no memory.

    It is a Feistel cipher, so any chunk on any machine finds its own rows' positions.
    """

    size: int
    keys: Array

    @classmethod
    def draw(cls, size: int, rng: RandomState) -> "Shuffle":
        return cls(size, rng.randint(0, 2**64, _ROUNDS, dtype=np.uint64))

    def positions(self, items: Array) -> Array:
        """Where each item stands in the order."""
        return self._walk(items, self.keys)

    def first(self, count: int) -> Array:
        """The items at the first `count` positions."""
        return self._walk(np.arange(min(count, self.size)), self.keys[::-1])

    def _walk(self, values: Array, keys: Array) -> Array:
        # The cipher permutes a power of four; repeating it on what falls outside permutes `size`.
        bits = max(3, ((self.size - 1).bit_length() + 1) // 2)
        mask = (1 << bits) - 1
        halves = np.arange(mask + 1, dtype=np.uint64)
        rounds = (scramble(halves + keys[:, None]) & np.uint64(mask)).astype(np.int64)

        def step(words: Array) -> Array:
            left, right = words >> bits, words & mask
            for table in rounds:
                left, right = right, left ^ table[right]
            return np.asarray((right << bits) | left)

        result = step(values.astype(np.int64))
        outside = np.flatnonzero(result >= self.size)
        while outside.size:
            result[outside] = step(result[outside])
            outside = outside[result[outside] >= self.size]
        return result

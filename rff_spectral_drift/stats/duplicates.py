"""Duplicates of held-out rows, as when a reference is tested against itself.

Rows that a feature map was fitted to look unusually typical under it. So the families that
overfit skip any tested row, on either side, that repeats a held-out one. The rule sees the
held-out rows and the row's values, never its label, so the test stays exact.
"""

import numpy as np

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.randomness import scramble


def row_hashes(values: Array) -> Array:
    """A 64-bit hash of each row's values, taken as float32."""
    with np.errstate(over="ignore"):
        words = np.ascontiguousarray(values, np.float32).view(np.uint32)
    factors = scramble(np.arange(1, words.shape[1] + 1, dtype=np.uint64)) | np.uint64(1)
    return np.asarray(np.einsum("ij,j->i", words, factors))


def distinctive(hashes: Array) -> Array:
    """The held-out rows to skip, sorted: none where repeats are natural, as in discrete data."""
    values, counts = np.unique(hashes, return_counts=True)
    once, twice = int((counts == 1).sum()), int((counts == 2).sum())
    # By Good and Turing, a new row repeats one of the singles with chance 2 * twice / rows.
    natural = 5 * once < len(hashes) or 4 * twice > once
    return np.asarray(values[:0] if natural else values[counts == 1])


def without_second_copies(values: Array) -> Array:
    """Row numbers, less one of each row that occurs exactly twice.

    In a pooled fit, a batch cut from the reference would otherwise have double weight.
    """
    _, first, counts = np.unique(row_hashes(values), return_index=True, return_counts=True)
    return np.delete(np.arange(len(values)), first[counts == 2])

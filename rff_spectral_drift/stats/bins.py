"""Which rows are relabelled together.

Each sample is put in a random order and cut into bins of 2^level items. An item is a row, or a
block of consecutive rows. Relabelling equal bins is as exact as relabelling rows, and its cost
does not grow with the samples. Rows outside the relabelled bins keep their label, and still count
in the statistic.
"""

from dataclasses import dataclass

import numpy as np

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.randomness import Shuffle, stream

MAX_BINS = 1024  # relabelled, per sample
# Bins double in size until the smaller sample, or both together, have at most this many.
_ENOUGH_IN_SMALLER, _ENOUGH_IN_BOTH = 96, 640


@dataclass(frozen=True)
class Binning:
    """The bins that one comparison relabels."""

    level: int
    reference_bins: int
    batch_bins: int

    @classmethod
    def choose(cls, reference_items: int, batch_items: int) -> "Binning":
        fewer, both = min(reference_items, batch_items), reference_items + batch_items
        level = 0
        while fewer >> level > _ENOUGH_IN_SMALLER and both >> level > _ENOUGH_IN_BOTH:
            level += 1
        return cls(
            level, min(reference_items >> level, MAX_BINS), min(batch_items >> level, MAX_BINS)
        )

    @property
    def batch_edges(self) -> Array:
        return np.arange(self.batch_bins + 1) << self.level


@dataclass(frozen=True)
class Ordering:
    """A seeded random order of a sample's items. The first `held_out` of them only fit."""

    n_rows: int
    block_size: int
    held_out: int
    shuffle: Shuffle

    @classmethod
    def draw(
        cls, n_rows: int, block_size: int, seed: int, side: str, held_out: int = 0
    ) -> "Ordering":
        shuffle = Shuffle.draw(n_rows // block_size, stream(seed, f"order of the {side}"))
        return cls(n_rows, block_size, held_out, shuffle)

    @property
    def items(self) -> int:
        """How many whole items are tested."""
        return self.shuffle.size - self.held_out

    def held_out_rows(self) -> Array:
        first = self.shuffle.first(self.held_out)
        return np.asarray(first[:, None] * self.block_size + np.arange(self.block_size)).ravel()

    def units(self, rows: Array, edges: Array) -> Array:
        """The unit of each row: -1 if held out, and len(edges) - 1 if past the last edge."""
        items = rows // self.block_size
        whole = items < self.shuffle.size
        positions = np.full(len(rows), self.items)
        positions[whole] = self.shuffle.positions(items[whole]) - self.held_out
        return np.searchsorted(edges, positions, side="right") - 1


def nested_edges(items: int) -> Array:
    """Edges of the reference's units: fine at first, doubling in size further on.

    The first MAX_BINS bins of every level are unions of these units, so the reference is summed
    once for batches of all sizes, in memory that grows with the logarithm of its size.
    """
    tiers = [np.arange(MAX_BINS + 1)]
    while tiers[-1][-1] < items:
        tiers.append(np.arange(MAX_BINS // 2 + 1, MAX_BINS + 1) << len(tiers))
    edges = np.concatenate(tiers)
    return edges[edges <= items]

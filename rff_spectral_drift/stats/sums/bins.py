"""Which rows are summed, and relabelled, together.

Each sample's items are put in a random order and cut into bins of 1, 2, 4 or more. Relabelling
equal bins is as exact as relabelling items, and its cost does not grow with the samples. Rows
past the last whole bin keep their label, and still count in the statistic.
"""

from dataclasses import dataclass

import numpy as np

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.defaults import MOST_BINS
from rff_spectral_drift.stats.randomness import Shuffle, stream


@dataclass(frozen=True)
class Order:
    """A seeded random order of a sample's items. The first `held_out` are only fitted on."""

    block_size: int
    held_out: int
    shuffle: Shuffle

    @classmethod
    def draw(cls, n_rows: int, block_size: int, seed: int, side: str, held_out: int = 0) -> "Order":
        shuffle = Shuffle.draw(n_rows // block_size, stream(seed, f"order of the {side}"))
        return cls(block_size, held_out, shuffle)

    @property
    def items(self) -> int:
        """How many whole items are tested."""
        return self.shuffle.size - self.held_out

    def held_out_rows(self) -> Array:
        first = self.shuffle.first(self.held_out)
        return np.asarray(first[:, None] * self.block_size + np.arange(self.block_size)).ravel()

    def nested_bins(self) -> "Bins":
        """Bins for a reference: single items at first, doubling in size further on.

        The first MOST_BINS bins of any one size are unions of these. So the reference is summed
        once for batches of all sizes, in memory that grows with the logarithm of its size.
        """
        tiers = [np.arange(MOST_BINS + 1)]
        while tiers[-1][-1] < self.items:
            tiers.append(np.arange(MOST_BINS // 2 + 1, MOST_BINS + 1) << len(tiers))
        edges = np.concatenate(tiers)
        return Bins(self, edges[edges <= self.items])


@dataclass(frozen=True)
class Bins:
    """An order, cut where each bin begins. The last bin holds the rows that keep their label."""

    order: Order
    edges: Array

    def of_rows(self, rows: Array) -> Array:
        """The bin of each of these row numbers, or -1 if it is held out."""
        order = self.order
        items = rows // order.block_size
        whole = items < order.shuffle.size
        positions = np.full(len(rows), order.items)
        positions[whole] = order.shuffle.positions(items[whole]) - order.held_out
        return np.searchsorted(self.edges, positions, side="right") - 1

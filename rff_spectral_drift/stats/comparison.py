"""The evidence of every cell under every relabelling of one reference and one batch."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.bins import Binning
from rff_spectral_drift.stats.evidence import (
    excess_odds,
    gamma_evidence,
    log_odds,
    odds,
    score_evidence,
)
from rff_spectral_drift.stats.plan import Block, Plan, Sums
from rff_spectral_drift.stats.reference import ReferenceSums, Share, power_sums

# The relative error of a float32 sum, with room to spare.
_SUM_ROUNDING = 1e-5


@dataclass(frozen=True)
class Cells:
    """One block's cells under all labellings."""

    block: Block
    observed: Array  # (features,) the batch's sum less its share of the pooled sum
    chance: Array  # (cells,) the mean of the cell's squared excess when relabelled
    odds: Array  # (labellings, cells)
    priors: Array  # (cells,) adding up to 1; 0 for a cell that is constant up to rounding
    pooled: Array  # (labellings,) the block's odds, on the scale that all blocks share
    unit: float  # of that scale

    @property
    def contributions(self) -> Array:
        """What each cell adds to `pooled` under the observed labelling."""
        return np.asarray(self.odds[0] * self.priors / self.unit)


@dataclass(frozen=True)
class Comparison:
    """A reference and a batch as sums. The batch's last unit holds rows that keep their label."""

    plan: Plan
    reference: ReferenceSums
    batch: Sums
    binning: Binning

    @cached_property
    def share(self) -> Share:
        return self.reference.share(self.binning)

    @cached_property
    def cells(self) -> tuple[Cells, ...]:
        return tuple(self._cells(index, *found) for index, found in enumerate(self.excesses()))

    @cached_property
    def weights(self) -> Array:
        """Each block's share of the evidence. Blocks that are constant get none."""
        weights = np.array([cells.block.weight * cells.priors.any() for cells in self.cells])
        return np.asarray(weights / (weights.sum() or 1))

    @cached_property
    def statistics(self) -> Array:
        """The decision statistic of each labelling."""
        return log_odds(self.weights @ np.stack([cells.pooled for cells in self.cells]))

    @property
    def bin_rows(self) -> float:
        return float(self.batch.counts[0, 0])

    def excesses(self) -> Iterator[tuple[Array, Array]]:
        """Per block: the sum over the rows labelled "batch" less their share of the pooled sum,
        (labellings, features), and the pooled mean."""
        share, batch = self.share, self.batch
        relabelled = share.counts + share.batch_labels @ batch.counts[:-1]  # (labellings, 2)
        pooled_counts = self.reference.sums.counts.sum(axis=0) + batch.counts.sum(axis=0)
        # Two more columns let the same product add the fixed rows and take off the pooled mean.
        labels = [
            np.hstack([share.batch_labels, np.ones_like(count), count], dtype=np.float32)
            for count in np.hsplit(relabelled, 2)
        ]
        for index, (block, units) in enumerate(zip(self.plan.blocks, batch.features, strict=True)):
            kind = int(block.skips_echoes)
            total = self.reference.totals[index] + units.sum(axis=0, dtype=np.float64)
            mean = total / max(pooled_counts[kind], 1)
            fixed = units[-1] - batch.counts[-1, kind] * mean
            excess = labels[kind] @ np.vstack([units[:-1], fixed, -mean], dtype=np.float32)
            excess += share.features[index]
            yield excess, mean

    def _cells(self, index: int, excess: Array, mean: Array) -> Cells:
        block, observed = self.plan.blocks[index], excess[0].copy()
        if block.cell_weights is None:
            powers = self.share.powers[index] + power_sums(self.batch.features[index][:-1])
            evidence, chance, varies = self._scan(block, excess, powers)
        else:
            rows = self.bin_rows * self.binning.batch_bins
            table = (block.cell_weights.T @ np.square(excess, out=excess).T).T
            noise = (
                rows * block.rounding + (_SUM_ROUNDING * rows * mean) ** 2
            ) @ block.cell_weights
            evidence, chance = gamma_evidence(table), table[1:].mean(axis=0)
            varies = np.ptp(table, axis=0) > noise
        priors = block.priors * varies
        table, priors = odds(evidence), (priors / (priors.sum() or 1)).astype(np.float32)
        return Cells(block, observed, chance, table, priors, *excess_odds(table @ priors))

    def _scan(self, block: Block, excess: Array, powers: Array) -> tuple[Array, Array, Array]:
        """Each feature alone, against the cumulants of a sum of randomly chosen bins."""
        bins = self.binning.reference_bins + self.binning.batch_bins
        chosen = self.binning.batch_bins / bins
        size = bins * chosen * (1 - chosen)
        mean, second, third, fourth = powers / bins
        variance = second - mean**2
        # A NaN counts as varying, so that it reaches the statistic and is reported.
        varies = ~(variance <= self.bin_rows * block.rounding + _SUM_ROUNDING**2 * second)
        scale = np.where(varies, variance, np.inf) ** -0.5
        skew = (third - 3 * mean * second + 2 * mean**3) * scale**3
        skew *= (1 - 2 * chosen) / np.sqrt(size)
        kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) * scale**4
        kurtosis = np.maximum(kurtosis - 3, 0) * (1 - 6 * chosen * (1 - chosen)) / size
        excess *= (scale / np.sqrt(size)).astype(np.float32)
        cumulants = skew.astype(np.float32), kurtosis.astype(np.float32)
        return score_evidence(excess, *cumulants, chosen), size * variance, varies

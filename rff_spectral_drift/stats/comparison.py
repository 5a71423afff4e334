"""The evidence of every cell under every relabelling of one reference and one batch."""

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


@dataclass(frozen=True)
class Cells:
    """One block's cells under all labellings."""

    block: Block
    excess: Array  # (labellings, features): the "batch" sum less its share of the pooled sum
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
    """All cells, with the sums that they came from."""

    cells: tuple[Cells, ...]
    reference: ReferenceSums
    batch: Sums
    binning: Binning
    share: Share

    @cached_property
    def weights(self) -> Array:
        """Each block's share of the evidence. Blocks that are constant get none."""
        weights = np.array([cells.block.weight * cells.priors.any() for cells in self.cells])
        return np.asarray(weights / (weights.sum() or 1))

    @cached_property
    def statistics(self) -> Array:
        """The decision statistic of each labelling."""
        return log_odds(self.weights @ np.stack([cells.pooled for cells in self.cells]))


def compare(plan: Plan, reference: ReferenceSums, batch: Sums, binning: Binning) -> Comparison:
    """Relabel the bins. The last unit of `batch` holds the rows that keep their label."""
    share = reference.share(binning)
    relabelled = share.counts + share.batch_labels @ batch.counts[:-1]  # (labellings, 2)
    pooled_counts = reference.sums.counts.sum(axis=0) + batch.counts.sum(axis=0)
    # Two more columns let the same product add the fixed rows and take off the pooled mean.
    labels = [
        np.column_stack([share.batch_labels, np.ones(len(count)), count]).astype(np.float32)
        for count in relabelled.T
    ]
    bin_rows = batch.counts[0, 0]
    cells = []
    for index, (block, units) in enumerate(zip(plan.blocks, batch.features, strict=True)):
        kind = int(block.skips_echoes)
        total = reference.totals[index] + units.sum(axis=0, dtype=np.float64)
        mean = total / max(pooled_counts[kind], 1)
        fixed = units[-1] - batch.counts[-1, kind] * mean
        excess = labels[kind] @ np.vstack([units[:-1], fixed, -mean], dtype=np.float32)
        excess += share.features[index]
        powers = share.powers[index] + power_sums(units[:-1])
        cells.append(_cells(block, excess, powers, binning, bin_rows))
    return Comparison(tuple(cells), reference, batch, binning, share)


def _cells(block: Block, excess: Array, powers: Array, binning: Binning, bin_rows: float) -> Cells:
    bins = binning.reference_bins + binning.batch_bins
    mean, second, third, fourth = powers / bins
    variance = second - mean**2
    # A NaN counts as varying, so that it reaches the statistic and is reported.
    varies = ~(variance <= bin_rows * block.rounding + 1e-10 * second)
    if block.cell_weights is None:
        variance = np.where(varies, variance, np.inf)
        balance = binning.reference_bins * binning.batch_bins / bins**2
        skew = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
        skew *= (1 - 2 * binning.batch_bins / bins) / np.sqrt(bins * balance)
        kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2
        kurtosis = np.maximum(kurtosis - 3, 0) * (1 - 6 * balance) / (bins * balance)
        z = excess * ((bins * balance * variance) ** -0.5).astype(np.float32)
        evidence = score_evidence(
            z, skew.astype(np.float32), kurtosis.astype(np.float32), binning.batch_bins / bins
        )
        priors = block.priors * varies
    else:
        evidence = gamma_evidence((excess * excess) @ (block.cell_weights * varies[:, None]))
        priors = block.priors * varies.any()
    table, priors = odds(evidence), (priors / (priors.sum() or 1)).astype(np.float32)
    return Cells(block, excess, table, priors, *excess_odds(table @ priors))

"""Effect sizes: how far apart the two distributions are, whatever the row counts.

The scale is the symmetric chi-square distance, half the integral of (p - q)^2 / (p + q): 0 for
equal distributions and 1 for disjoint ones. Any function of the rows whose means lie d
within-sample standard deviations apart bounds it below by d^2 / (4 + d^2).
"""

import numpy as np

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.comparison import Comparison
from rff_spectral_drift.stats.evidence import TEMPERATURE


def cell_effects(comparison: Comparison, index: int, dependence: float = 1.0) -> Array:
    """That bound for each cell of one block, with the sampling noise taken off.

    `dependence` is the factor by which serial dependence inflates the variance of a bin's sum.
    """
    cells, share, binning = comparison.cells[index], comparison.share, comparison.binning
    kind = int(cells.block.skips_echoes)
    n = comparison.reference.sums.counts[:, kind].sum()
    m = comparison.batch.counts[:, kind].sum()
    if not n or not m:
        return np.zeros(len(cells.priors))
    scale = 1 / n + 1 / m
    difference = cells.observed.astype(np.float64) * scale
    null = cells.chance * scale**2
    batch = comparison.batch.features[index][:-1].astype(np.float64)
    weights = cells.block.cell_weights
    if weights is None:
        mean, second = share.powers[index][:2] / binning.reference_bins
        within = np.maximum(second - mean**2, 0) + batch.var(axis=0)
        gap, signal = difference**2, difference**2 - null
    else:
        # The function is the cell's witness: the features weighted by g times their difference.
        witness = weights * difference[:, None]
        units = comparison.reference.sums.features[index][: share.merge.shape[1]]
        within = (share.merge @ (units @ witness.astype(np.float32))).var(axis=0, dtype=np.float64)
        within += (batch @ witness).var(axis=0)
        gap = (difference @ witness) ** 2
        signal = (difference @ witness) * (difference @ witness - null)
    within /= 2 * comparison.bin_rows * dependence
    effects = np.maximum(signal, 0) / np.maximum(gap + 4 * within, 1e-300)
    return np.where(cells.priors > 0, effects, 0.0)


def dependence_factor(comparison: Comparison, index: int) -> float:
    """How much more the reference's bins vary than sums of independent rows would."""
    variances = comparison.cells[index].block.variances
    mean, second = comparison.share.powers[index][:2] / comparison.binning.reference_bins
    usable = variances > 1e-3
    ratios = (second - mean**2)[usable] / variances[usable] / comparison.bin_rows
    return max(1.0, float(np.quantile(ratios, 0.75))) if ratios.size else 1.0


def overall_effect(comparison: Comparison, level: float, dependence: float) -> float:
    """The largest effect among the cells that would reject alone, or the strongest cell's.

    Looking only at those keeps the maximum over thousands of noisy estimates from inflating it.
    """
    shares = [
        weight * cells.contributions
        for weight, cells in zip(comparison.weights, comparison.cells, strict=True)
    ]
    critical = np.quantile(comparison.statistics[1:], 1 - level)
    bar = min(np.expm1(TEMPERATURE * critical), max(float(share.max()) for share in shares))
    effects = [
        float(cell_effects(comparison, index, dependence)[share >= bar].max())
        for index, share in enumerate(shares)
        if (share >= bar).any()
    ]
    return max(effects, default=0.0)

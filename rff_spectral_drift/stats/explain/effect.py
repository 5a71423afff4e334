"""Effect sizes: how far apart the two distributions are, whatever the row counts.

The scale is the symmetric chi-square distance, half the integral of (p - q)^2 / (p + q): 0 for
equal distributions and 1 for disjoint ones. Any function of the rows whose means lie d
within-sample standard deviations apart bounds it below by d^2 / (4 + d^2).
"""

import numpy as np

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.comparison import Comparison, ComponentTests, Samples
from rff_spectral_drift.stats.settings import Settings


def component_effects(tests: ComponentTests, dependence: float) -> Array:
    """That bound for each component test of one feature map, with the sampling noise taken off.

    `dependence` is the factor by which serial dependence inflates the variance of a bin's sum.
    """
    samples = tests.samples
    if not samples.rows.all():
        return np.zeros(len(tests.priors))
    scale = (1 / samples.rows).sum()
    difference, null = tests.observed.astype(np.float64) * scale, tests.chance * scale**2
    batch = samples.batch.astype(np.float64)
    if samples.map.whitening is None:
        within = np.maximum(_reference_variances(samples), 0) + batch.var(axis=0)
        gap, signal = difference**2, difference**2 - null
    else:
        # The function is the test's witness: the features weighted by g times their difference.
        witness = samples.map.whitening * difference[:, None]
        reference = samples.merge @ (samples.nested @ witness.astype(np.float32))
        within = reference.var(axis=0, dtype=np.float64) + (batch @ witness).var(axis=0)
        gap = (difference @ witness) ** 2
        signal = (difference @ witness) * (difference @ witness - null)
    within /= 2 * samples.bin_rows * dependence
    effects = np.maximum(signal, 0) / np.maximum(gap + 4 * within, 1e-300)
    return np.where(tests.priors > 0, effects, 0.0)


def dependence_factor(samples: Samples) -> float:
    """How much more a scan's reference bins vary than sums of independent rows would."""
    usable = samples.map.variances > 1e-3
    ratios = _reference_variances(samples)[usable] / samples.map.variances[usable]
    return max(1.0, float(np.quantile(ratios / samples.bin_rows, 0.75))) if ratios.size else 1.0


def overall_effect(comparison: Comparison, dependence: float, settings: Settings) -> float:
    """The largest effect among the tests that are significant alone, or the strongest test's.

    Looking only at those keeps the maximum over thousands of noisy estimates from inflating it.
    """
    contributions = [
        weight * (tests.odds[0] * tests.priors / tests.rise)
        for weight, tests in zip(comparison.weights, comparison.maps, strict=True)
    ]
    critical = np.quantile(comparison.statistics[1:], 1 - settings.level)
    bar = min(np.expm1(settings.tuning.temperature * critical), max(map(np.max, contributions)))
    effects = [
        float(component_effects(tests, dependence)[part >= bar].max())
        for tests, part in zip(comparison.maps, contributions, strict=True)
        if (part >= bar).any()
    ]
    return max(effects, default=0.0)


def _reference_variances(samples: Samples) -> Array:
    mean, second = samples.powers[:2] / samples.n_bins[0]
    return np.asarray(second - mean**2)

"""Effect sizes: how far apart the two distributions are, whatever the row counts.

The scale is the symmetric chi-square distance, half the integral of (p - q)^2 / (p + q): 0 for
equal distributions and 1 for disjoint ones. Any function of the rows whose means lie d
within-sample standard deviations apart bounds it below by d^2 / (4 + d^2).
"""

import math

import numpy as np

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.comparison import Comparison, ComponentTests, Samples
from rff_spectral_drift.stats.defaults import EFFECT_ERRORS
from rff_spectral_drift.stats.settings import Settings


def component_effects(tests: ComponentTests, dependence: float) -> Array:
    """That bound for each component test of one feature map, with the sampling noise taken off.

    `dependence` is the factor by which serial dependence inflates the variance of a bin's sum.
    """
    samples = tests.samples
    scale = sampling_variance(samples)
    difference, null = tests.observed.astype(np.float64) * scale, tests.chance * scale**2
    # The variances are over all rows, as the difference is. One far row then weighs in both.
    if samples.map.whitening is None:
        within = samples.variances + samples.batch.moments()[1]
        gap, signal = difference**2, difference**2 - null
    else:
        # The function is the test's witness: the features weighted by g times their difference.
        witness = samples.map.whitening * difference[:, None]
        witness /= np.maximum(np.abs(witness).max(axis=0), 1e-300)
        within = samples.reference.moments(witness)[1] + samples.batch.moments(witness)[1]
        gap = (difference @ witness) ** 2
        signal = gap * (1 - null / np.maximum(difference**2 @ samples.map.whitening, 1e-300))
    within /= 2 * dependence
    effects = np.maximum(signal, 0) / np.maximum(gap + 4 * within, 1e-300)
    return np.where(tests.priors > 0, effects, 0.0)


def dependence_factor(samples: Samples) -> float:
    """How much more a scan's reference bins vary than sums of independent rows would."""
    usable = samples.map.variances > 1e-3
    ratios = samples.variances[usable] / samples.map.variances[usable]
    return max(1.0, float(np.quantile(ratios, 0.75))) if ratios.size else 1.0


def overall_effect(comparison: Comparison, dependence: float, settings: Settings) -> float:
    """The largest effect among the tests that are significant alone, or the strongest test's.

    Looking only at those keeps the maximum over thousands of noisy estimates from inflating it.
    """
    contributions = [
        weight * (tests.odds[0] * tests.priors / tests.rise)
        for weight, tests in zip(comparison.weights, comparison.maps, strict=True)
    ]
    permuted = np.sort(comparison.statistics[1:])
    critical = np.interp(1 - settings.level, np.linspace(0, 1, len(permuted)), permuted)
    bar = min(np.expm1(settings.tuning.temperature * critical), max(map(np.max, contributions)))
    effects = [
        float(component_effects(tests, dependence)[part >= bar].max())
        for tests, part in zip(comparison.maps, contributions, strict=True)
        if (part >= bar).any()
    ]
    return max(effects, default=0.0)


def effect_interval(effect: float, variance: float, is_significant: bool) -> tuple[float, float]:
    """About a 95% interval, given the sampling variance of a difference of standardised means.

    The feature was chosen because it stood out, so the interval reaches further down than up.
    It reaches 0 unless the test is significant.
    """
    d, error = 2 * math.sqrt(effect / max(1 - effect, 1e-12)), math.sqrt(variance)
    low, high = (max(d + steps * error, 0) ** 2 for steps in EFFECT_ERRORS)
    return min(low / (4 + low), effect) * is_significant, max(high / (4 + high), effect)


def sampling_variance(samples: Samples) -> float:
    """Of the difference of the samples' means, for a feature of variance 1."""
    return float(1 / samples.reference.rows.sum() + 1 / samples.batch.rows.sum())

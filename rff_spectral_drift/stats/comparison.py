"""Component tests under every labelling, and the one statistic that pools them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.defaults import Tuning
from rff_spectral_drift.stats.evidence import (
    excess_odds,
    gamma_evidence,
    log_odds,
    odds,
)
from rff_spectral_drift.stats.features import FittedMap
from rff_spectral_drift.stats.loops import loops

# The relative error of a float32 sum, with room to spare.
_SUM_ROUNDING = 1e-5


class SampleSums(NamedTuple):
    """One feature map's sums over all the bins of one sample."""

    sums: Array  # (bins, features)
    rows: Array  # (bins,)

    def moments(self, directions: Array | None = None) -> tuple[Array, Array]:
        """The features' totals, and one row's variances. Or those of features @ `directions`."""
        sums = self.sums if directions is None else self.sums @ directions.astype(np.float32)
        total, squares = power_sums(sums, (self.rows > 0) / np.maximum(self.rows, 1e-30))[:2]
        spread = np.maximum(squares - total**2 / self.rows.sum(), 0)
        return total, spread / max(np.count_nonzero(self.rows) - 1, 1)


class Samples(NamedTuple):
    """One feature map's sums over both samples. The batch's last bin keeps its label."""

    map: FittedMap
    reference: SampleSums
    batch: SampleSums
    n_bins: tuple[int, int]  # that are relabelled, in the reference and in the batch
    powers: Array  # for a scan, `power_sums` of the reference's relabelled bins
    variances: Array  # (features,) of one row of the reference
    mean: Array  # (features,) of the pooled rows

    @property
    def bin_rows(self) -> float:
        return float(self.batch.rows[0])


class ComponentTests(NamedTuple):
    """One feature map's component tests."""

    samples: Samples
    observed: Array  # (features,) the excess under the observed labelling
    chance: Array  # (tests,) the mean of each test's squared excess when relabelled
    odds: Array  # (labellings, tests)
    priors: Array  # (tests,) adding up to 1; 0 for a test that is constant up to rounding
    pooled: Array  # (labellings,) the map's odds, on the scale that all maps have in common
    rise: float  # what the map's odds were divided by, to reach that scale


class Comparison(NamedTuple):
    """A reference and a batch under all labellings."""

    maps: Sequence[ComponentTests]
    weights: Array  # (maps,) adding up to 1
    statistics: Array  # (labellings,)


def component_tests(samples: Samples, excess: Array, tuning: Tuning) -> ComponentTests:
    """From one feature map's excess, (labellings, features), which is overwritten."""
    fitted, observed = samples.map, excess[0].copy()
    measure = _scan if fitted.whitening is None else _whitened_distances
    table, chance, varies = measure(samples, excess, tuning.temperature)
    priors = fitted.priors * varies
    priors = (priors / (priors.sum() or 1)).astype(np.float32)
    pooled, rise = excess_odds(table @ priors, tuning.smallest_rise)
    return ComponentTests(samples, observed, chance, table, priors, pooled, rise)


def pool(maps: Sequence[ComponentTests], tuning: Tuning) -> Comparison:
    """A weighted mean of the maps' odds. A map whose features are constant gets no weight."""
    weights = np.array([tests.samples.map.weight * tests.priors.any() for tests in maps])
    weights = weights / (weights.sum() or 1)
    pooled = weights @ np.stack([tests.pooled for tests in maps])
    return Comparison(maps, weights, log_odds(pooled, tuning.temperature))


def power_sums(bins: Array, weights: Array | None = None) -> Array:
    """Sums over the bins of each feature's first four powers. `weights` apply to the squares."""
    powers = np.zeros((4, bins.shape[1]))
    weights = np.ones(len(bins)) if weights is None else weights
    loops.add_powers(powers, np.ascontiguousarray(bins), weights.astype(np.float32))
    return powers


def _whitened_distances(samples: Samples, excess: Array, temperature: float) -> tuple[Array, ...]:
    """The paper's statistic at each lambda: the squared excess, weighted by g."""
    whitening: Any = samples.map.whitening
    rows = samples.bin_rows * samples.n_bins[1]
    table = (whitening.T @ np.square(excess, out=excess).T).T
    noise = (rows * samples.map.rounding + (_SUM_ROUNDING * rows * samples.mean) ** 2) @ whitening
    varies = np.ptp(table, axis=0) > noise
    return odds(gamma_evidence(table), temperature), table[1:].mean(axis=0), varies


def _scan(samples: Samples, excess: Array, temperature: float) -> tuple[Array, ...]:
    """Each feature alone, against the cumulants of a sum of randomly chosen bins."""
    bins = sum(samples.n_bins)
    chosen = samples.n_bins[1] / bins
    size = bins * chosen * (1 - chosen)
    mean, second, third, fourth = (samples.powers + power_sums(samples.batch.sums[:-1])) / bins
    variance = second - mean * mean
    # A NaN counts as varying, so that it reaches the statistic and is reported.
    varies = ~(variance <= samples.bin_rows * samples.map.rounding + _SUM_ROUNDING**2 * second)
    scale = 1 / np.sqrt(np.where(varies, variance, np.inf))
    square, inverse = mean * mean, scale * scale
    skew = (third - mean * (3 * second - 2 * square)) * inverse * scale
    skew *= (1 - 2 * chosen) / np.sqrt(size)
    kurtosis = (fourth - 4 * mean * third + square * (6 * second - 3 * square)) * inverse * inverse
    kurtosis = np.maximum(kurtosis - 3, 0) * (1 - 6 * chosen * (1 - chosen)) / size
    terms = np.array(
        [scale / np.sqrt(size), np.full(len(scale), -np.inf), skew, kurtosis], np.float32
    )
    if (rising := samples.map.rising) is not None:
        terms[1, rising] = 0
    loops.scan_odds(excess, terms, chosen, temperature)
    return excess, size * variance, varies

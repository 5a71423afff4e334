"""The prepared float32 path against a plain recomputation on the same relabellings."""

import numpy as np
import pytest

from rff_spectral_drift import RFFSpectralDrift
from rff_spectral_drift.data.gate import as_frame
from rff_spectral_drift.data.sources import Sliced
from rff_spectral_drift.stats import reference as reference_module
from rff_spectral_drift.stats.bins import Ordering
from rff_spectral_drift.stats.evidence import gamma_evidence, odds
from rff_spectral_drift.stats.regularizers import tikhonov
from rff_spectral_drift.stats.statistic import feature_statistics
from tests.support import normal


def compared(detector, x, y):
    """The comparison, the held-out and tested rows, and each tested row's label per labelling."""
    prepared = detector._fitted
    comparison = prepared.compare(Sliced(y), detector._recipe.kernels)[0]
    binning = comparison.binning
    bins = prepared.sums.labels(binning)
    first = Ordering.draw(len(x), 1, 0, "reference", len(x) - prepared.sums.items)
    own = first.units(np.arange(len(x)), np.arange(binning.reference_bins + 1) << binning.level)
    other = Ordering.draw(len(y), 1, 0, "batch").units(np.arange(len(y)), binning.batch_edges)
    kept = np.zeros((len(bins), 1), bool)
    labels = np.hstack(
        [
            np.hstack([bins[:, : binning.reference_bins], kept])[:, own[own >= 0]],
            np.hstack([bins[:, binning.reference_bins :], ~kept])[:, other],
        ]
    )
    assert (labels.sum(axis=1) == len(y)).all()
    return comparison, x[own < 0], np.vstack([x[own >= 0], y]), labels


@pytest.mark.parametrize(("n", "m"), [(700, 60), (700, 9001), (9000, 301), (4000, 17)])
def test_every_family_gives_the_plain_difference_of_means(n, m):
    x, y = normal(0, (n, 4), (m, 4))
    detector = RFFSpectralDrift(x, n_permutations=19, n_features=16)
    comparison, _, pooled, labels = compared(detector, x, y + 0.1)
    model = detector._fitted.model
    phi = model.plan.features(detector._recipe.kernels, model.rows(as_frame(pooled))).astype(float)
    expected = np.array([phi[row].mean(axis=0) - phi[~row].mean(axis=0) for row in labels])
    found = np.hstack([excess for excess, _ in comparison.excesses()]) * (
        1 / m + 1 / (len(pooled) - m)
    )
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize(("n", "m"), [(700, 60), (5000, 500)])
def test_cells_are_the_papers_statistic_in_float64(n, m):
    x, y = normal(1, (n, 3), (m, 3))
    options = {"bandwidths": 2.0, "lambdas": [1e-1, 1e-3], "regularizer": "tikhonov"}
    detector = RFFSpectralDrift(x, n_permutations=99, n_features=16, **options)
    comparison, z, pooled, labels = compared(detector, x, y * 1.1)
    frequencies = comparison.cells[0].block.params["frequencies"]

    def phi(rows):
        return np.hstack([np.cos(rows @ frequencies), np.sin(rows @ frequencies)]) / 4

    plain = feature_statistics(
        phi(pooled), phi(z), labels * 1.0, tikhonov, [1e-1, 1e-3], unbiased=False
    )
    np.testing.assert_allclose(comparison.cells[0].odds, odds(gamma_evidence(plain)), rtol=2e-3)


def test_the_cache_is_bounded_and_changes_no_result(monkeypatch):
    x, y = normal(2, (2000, 3), (400, 3))
    detector = RFFSpectralDrift(x, n_features=8)
    first = detector.test(y)
    budget = 3 * next(iter(detector._fitted.sums._shares.values())).nbytes
    monkeypatch.setattr(reference_module, "CACHE_BYTES", budget)
    for size in range(20, 32):
        detector.test(y[:size])
        assert sum(share.nbytes for share in detector._fitted.sums._shares.values()) <= budget
    assert detector.test(y) == first == detector.test(y)

"""The paper's statistic for every relabelling and lambda at once, in float64."""

from collections.abc import Callable

import numpy as np

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.settings import Settings
from rff_spectral_drift.stats.whitening import covariance_spectrum, eigensystem, spectral_weights

_ROUNDING = 1e-11
_RANK_TOLERANCE = 1e-12


def feature_statistics(
    features: Array,
    held_out: Array,
    labels: Array,
    settings: Settings,
    *,
    unbiased: bool = True,
) -> Array:
    """The statistic from the features of the pooled rows and of Z, (labellings, lambdas)."""
    eigenvalues, vectors = covariance_spectrum(held_out)
    grid = settings.lambda_grid(eigenvalues)
    weights = spectral_weights(eigenvalues, settings.regularizer, grid)
    rotated = (features - features.mean(axis=0)) @ vectors
    noise = _ROUNDING**2 * np.mean(features**2) * weights.sum(axis=0)
    norms = rotated**2 @ weights
    sums = (labels @ rotated) ** 2 @ weights
    return _combine(sums, norms, labels, noise + _ROUNDING * norms.mean(axis=0), unbiased)


def exact_statistics(
    gram: Callable[[Array, Array], Array],
    pooled: Array,
    held_out: Array,
    labels: Array,
    settings: Settings,
    *,
    unbiased: bool = True,
) -> Array:
    """The statistic under the true kernel, (labellings, lambdas).

    g(S) is g(0) times the identity plus a correction in the span of the held-out rows. So each
    lambda costs only that correction, and one product of the Gram matrix and the labels serves all.
    """
    eigenvalues, vectors = eigensystem(_centred(gram(held_out, held_out)) / (len(held_out) - 1))
    grid = settings.lambda_grid(eigenvalues)
    kept = eigenvalues > _RANK_TOLERANCE * max(eigenvalues[0], 1e-2)
    eigenvalues, vectors = eigenvalues[kept], vectors[:, kept]
    at_zero = spectral_weights(np.zeros(1), settings.regularizer, grid)
    excess = spectral_weights(eigenvalues, settings.regularizer, grid) - at_zero

    # Coordinates of the pooled rows on the unit eigenfunctions of S, (rows, rank).
    rotated = _centred(gram(pooled, held_out)) @ vectors
    rotated /= np.sqrt(eigenvalues * (len(held_out) - 1))
    matrix = gram(pooled, pooled)
    tolerance = _ROUNDING * np.abs(matrix.diagonal()).mean() * at_zero[0]
    matrix = _centred(matrix)
    sums = np.einsum("ij,ij->i", labels @ matrix, labels)[:, None] * at_zero
    sums += (labels @ rotated) ** 2 @ excess
    norms = matrix.diagonal()[:, None] * at_zero + rotated**2 @ excess
    return _combine(sums, norms, labels, tolerance, unbiased)


def _centred(matrix: Array) -> Array:
    centred: Array = matrix - matrix.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    return centred


def _combine(sums: Array, norms: Array, labels: Array, tolerance: Array, unbiased: bool) -> Array:
    """The statistic from |b|^2 per labelling and |psi|^2 per row. Centred rows make a = -b."""
    m = int(labels[0].sum())
    n = labels.shape[1] - m
    if unbiased:
        second = labels @ norms
        first = norms.sum(axis=0) - second
        table = (sums - first) / (n * (n - 1)) + (sums - second) / (m * (m - 1))
        table += 2 * sums / (n * m)
    else:
        table = sums * (1 / n + 1 / m) ** 2
    # Values that differ only by rounding are made equal: standardised, they would pass for signal.
    flat = np.ptp(table, axis=0) <= tolerance * (1 / n + 1 / m)
    return np.asarray(np.where(flat, table[0], table))

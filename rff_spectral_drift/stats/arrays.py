"""Small array routines that several statistics share."""

from typing import Any

import numpy as np

from rff_spectral_drift.data.frame import Array as Array


def squared_lengths(x: Array) -> Array:
    """Of each row."""
    return np.asarray(np.einsum("ij,ij->i", x, x))


def squared_distances(x: Array, y: Array) -> Array:
    """Squared Euclidean distances, (len(x), len(y)). Centre the rows first: the terms cancel."""
    distances: Array = x @ (-2 * y.T)
    distances += squared_lengths(x)[:, None]
    distances += squared_lengths(y)
    np.maximum(distances, 0, out=distances)
    return distances


def summing_matrix(bins: Array, n_bins: int, weights: Array | None = None) -> Any:
    """A sparse (n_bins, len(bins)) matrix whose product with rows sums them by bin."""
    from scipy.sparse import csc_matrix

    if weights is None:
        weights = np.ones(len(bins), np.float32)
    starts = np.arange(len(bins) + 1, dtype=np.int32)
    return csc_matrix((weights, bins.astype(np.int32), starts), shape=(n_bins, len(bins)))

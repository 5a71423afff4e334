"""Small array routines that several statistics share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def squared_distances(x: Array, y: Array) -> Array:
    """Squared Euclidean distances, (len(x), len(y)). Centre the rows first: the terms cancel."""
    distances: Array = x @ (-2 * y.T)
    distances += np.einsum("ij,ij->i", x, x)[:, None]
    distances += np.einsum("ij,ij->i", y, y)
    np.maximum(distances, 0, out=distances)
    return distances


def summing_matrix(groups: Array, n_groups: int, weights: Array | None = None) -> Any:
    """A sparse (n_groups, len(groups)) matrix whose product with rows sums them by group."""
    from scipy.sparse import csc_matrix

    if weights is None:
        weights = np.ones(len(groups), np.float32)
    starts = np.arange(len(groups) + 1, dtype=np.int32)
    return csc_matrix((weights, groups.astype(np.int32), starts), shape=(n_groups, len(groups)))

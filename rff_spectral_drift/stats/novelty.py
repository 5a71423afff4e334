"""How unlike the reference each single row looks."""

import numpy as np

from rff_spectral_drift.stats.arrays import Array, squared_distances
from rff_spectral_drift.stats.geometry import Rows

LANDMARKS = 256


def novelty(rows: Rows, landmarks: Rows) -> Array:
    """Distance to the nearest landmark: whitened, plus what the components leave out."""
    scores = squared_distances(rows.whitened, landmarks.whitened).min(axis=1)
    dimensions = rows.components.shape[1]
    if dimensions < rows.centred.shape[1]:
        unexplained = (rows.centred**2).sum(axis=1) - (rows.components**2).sum(axis=1)
        scores += unexplained / max(float(rows.geometry.variances[-1]), 1e-3)
    surprises = rows.missing.sum(axis=1) - rows.missing[:, rows.geometry.often_missing].sum(axis=1)
    return np.asarray(scores + 2 * dimensions * surprises)

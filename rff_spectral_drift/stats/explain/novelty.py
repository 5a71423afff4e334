"""How unlike the reference each single row looks."""

import numpy as np

from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.stats.arrays import Array, squared_distances
from rff_spectral_drift.stats.defaults import MOST_LISTED, SLICE_ROWS
from rff_spectral_drift.stats.features import Features
from rff_spectral_drift.stats.scaler import Rows


def unusual_rows(
    features: Features, typical: Rows, chunk: Frame, start: int
) -> list[tuple[float, int]]:
    """The chunk's most unusual rows as (-score, row number)."""
    parts = (_novelty(features.rows(part), typical) for part in chunk.slices(4 * SLICE_ROWS))
    scores = np.concatenate([[], *parts])
    best = np.argsort(-scores, kind="stable")[:MOST_LISTED]
    return [(-float(scores[row]), start + int(row)) for row in best]


def _novelty(rows: Rows, typical: Rows) -> Array:
    """Distance to the nearest typical row: whitened, plus what the components leave out."""
    scores = squared_distances(rows.whitened, typical.whitened).min(axis=1)
    dimensions = rows.components.shape[1]
    if dimensions < rows.centred.shape[1]:
        unexplained = (rows.centred**2).sum(axis=1) - (rows.components**2).sum(axis=1)
        scores += unexplained / max(float(rows.scaler.variances[-1]), 1e-3)
    surprises = rows.missing.sum(axis=1) - rows.missing[:, rows.scaler.often_missing].sum(axis=1)
    return np.asarray(scores + 2 * dimensions * surprises)

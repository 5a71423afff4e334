"""Each column alone. This family also says which columns drifted."""

from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.geometry import Rows
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params

# Wider data, such as pixels, gets only the first three kinds of feature.
_DETAILED_COLUMNS = 128
# Missing flag, location, spread, upper tail, lower tail, centre, shape.
_PRIORS = (0.15, 0.45, 0.15, 0.15, 0.15, 0.03, 0.03)
# More than a numeric column gets, as some of the codes are never used.
_CATEGORICAL_PRIOR = 2.0
_UNSEEN_PRIOR = 0.2


class Columns(Kernel):
    """Smooth functions of each numeric column's rank, its missing flag, and each category."""

    description = "a change in individual columns"
    weight = 2.5
    overfits = False

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        width, levels = sample.numbers.shape[1], sample.geometry.levels
        kinds = _PRIORS if width <= _DETAILED_COLUMNS else _PRIORS[:3]
        codes, unseen = (
            np.repeat(_CATEGORICAL_PRIOR / levels, levels),
            [_UNSEEN_PRIOR] * len(levels),
        )
        priors = np.concatenate([np.repeat(kinds, width), codes, unseen])
        numeric = np.tile(np.arange(width), len(kinds))
        categorical = width + np.arange(len(levels))
        subjects = np.concatenate([numeric, np.repeat(categorical, levels), categorical])
        low, high = np.quantile(sample.standardised, [0.005, 0.995], axis=0).astype(np.float32)
        params = {"low": low, "high": high}
        return [FeatureMap(params, "scan", priors=priors, subjects=subjects[:, None])]

    def features(self, rows: Rows, params: Params) -> Array:
        scores = rows.normal_scores
        parts = [rows.missing, scores, scores * scores]
        if scores.shape[1] <= _DETAILED_COLUMNS:
            angles = np.float32(np.pi) * rows.ranks
            parts += [
                np.maximum(rows.standardised - params["high"], 0),
                np.maximum(params["low"] - rows.standardised, 0),
                np.sin(angles),
                np.cos(2 * angles),
            ]
        return np.hstack([*parts, rows.one_hot, rows.unseen], dtype=np.float32)

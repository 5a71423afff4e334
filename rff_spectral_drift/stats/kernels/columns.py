"""Each column alone. This family also says which columns drifted."""

from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params
from rff_spectral_drift.stats.scaler import Rows


class PerColumn(Kernel):
    """Smooth functions of each numeric column's rank, its missing flag, and each category."""

    description = "a change in individual columns"
    overfits = False

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        width, n_codes = sample.numbers.shape[1], sample.scaler.n_codes
        kinds = self.tuning.numeric_priors
        kinds = kinds if width <= self.tuning.most_detailed_columns else kinds[:3]
        known, unseen = self.tuning.categorical_priors
        codes = np.repeat(known / n_codes, n_codes)
        priors = np.concatenate([np.repeat(kinds, width), codes, [unseen] * len(n_codes)])
        numeric = np.tile(np.arange(width), len(kinds))
        categorical = width + np.arange(len(n_codes))
        subjects = np.concatenate([numeric, np.repeat(categorical, n_codes), categorical])
        low, high = np.quantile(sample.standardised, [0.005, 0.995], axis=0).astype(np.float32)
        params = {"low": low, "high": high}
        # A batch that overlaps the held-out rows has fewer unseen labels, which is no drift.
        rising = np.arange(len(priors) - len(n_codes), len(priors))
        return [FeatureMap(params, "scan", None, priors, subjects[:, None], rising=rising)]

    def features(self, rows: Rows, params: Params) -> Array:
        scores = rows.normal_scores
        parts = [rows.missing, scores, scores * scores]
        if scores.shape[1] <= self.tuning.most_detailed_columns:
            angles = np.float32(np.pi) * rows.ranks
            parts += [
                np.maximum(rows.standardised - params["high"], 0),
                np.maximum(params["low"] - rows.standardised, 0),
                np.sin(angles),
                np.cos(self.tuning.shape_frequency * angles),
            ]
        return np.hstack([*parts, rows.one_hot, rows.unseen], dtype=np.float32)

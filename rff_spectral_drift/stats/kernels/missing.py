"""The pattern of missing values."""

from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.geometry import Rows
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params


class Missing(Kernel):
    """The linear kernel on missing flags: a cheap stand-in where `columns` is not used."""

    description = "a change in how often values are missing"
    overfits = False

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        return [FeatureMap(test="plain")] if sample.numbers.shape[1] else []

    def features(self, rows: Rows, params: Params) -> Array:
        return rows.missing.astype(np.float32)

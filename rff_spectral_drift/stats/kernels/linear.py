"""The linear kernel, on values and on ranks."""

from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.geometry import Rows
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params


class Linear(Kernel):
    """A regularised Hotelling test on the principal components."""

    description = "a shift of the mean, spread over many columns"
    weight = 0.5

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        return [FeatureMap()]

    def features(self, rows: Rows, params: Params) -> Array:
        return rows.components


class Ranks(Kernel):
    """The sum of all columns' squared rank shifts, which heavy tails do not disturb."""

    description = "small shifts in many columns"
    weight = 0.45
    overfits = False

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        return [FeatureMap(test="plain")]

    def features(self, rows: Rows, params: Params) -> Array:
        return np.hstack([rows.ranks, rows.one_hot]) if rows.codes.size else rows.ranks

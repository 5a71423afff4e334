"""One number per row: its level, and its distances from the centre."""

from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.geometry import Rows
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params


class Level(Kernel):
    """The row's mean rank (O'Brien's test): a common offset, such as brightness or a gain."""

    description = "many columns moving up or down together"
    weight = 0.45
    overfits = False

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        return [FeatureMap(test="scan")] if sample.numbers.shape[1] > 1 else []

    def features(self, rows: Rows, params: Params) -> Array:
        return np.asarray(rows.ranks.mean(axis=1, keepdims=True))


class Spread(Kernel):
    """Log distances from the centre: plain, whitened, and off the principal components."""

    description = "rows lying farther from, or nearer to, the centre"
    weight = 0.6

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        return [FeatureMap(test="scan")]

    def features(self, rows: Rows, params: Params) -> Array:
        views = (rows.centred, rows.whitened, rows.components)
        plain, whitened, explained = (np.einsum("ij,ij->i", view, view) for view in views)
        squares = [plain, whitened]
        if rows.components.shape[1] < rows.centred.shape[1]:
            squares.append(np.maximum(plain - explained, 0))
        return np.asarray(np.log(np.stack(squares, axis=1) + np.float32(0.1)))

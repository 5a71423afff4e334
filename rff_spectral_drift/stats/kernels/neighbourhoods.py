"""Regions of the data that follow its clusters."""

from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.geometry import Rows
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params

_COMPONENTS = 32
_LANDMARKS = 512
_REGIONS = 192
_NEIGHBOURS = 7


class Neighbourhoods(Kernel):
    """Each region's share of the rows: finds a class or topic that grows or fades.

    A row is assigned softly to its nearest landmarks. A region is what a short random walk on
    the landmarks' neighbour graph reaches, so it bends with the data where a ball would not.
    """

    description = "a group of similar rows becoming more or less common"
    weight = 3.0

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        landmarks = sample.components[:_LANDMARKS, :_COMPONENTS]
        if len(landmarks) < 4 * _NEIGHBOURS:
            return []
        params = {"slopes": -2 * landmarks.T, "offsets": (landmarks**2).sum(axis=1)}
        walk = self.features(sample, params)[:_LANDMARKS].astype(np.float64)
        walk += walk.T
        walk /= walk.sum(axis=1, keepdims=True)
        near = walk[:, :_REGIONS]
        far = walk @ (walk @ (walk @ near[:, : _REGIONS // 3]))
        regions = np.hstack([near, far])
        return [FeatureMap(params, "scan", mixing=regions / regions.max(axis=0))]

    def features(self, rows: Rows, params: Params) -> Array:
        # Squared distances, less the row's own squared length, which cancels below.
        weights: Array = rows.components[:, :_COMPONENTS] @ params["slopes"]
        weights += params["offsets"]
        nearest = np.sort(np.partition(weights, _NEIGHBOURS)[:, : _NEIGHBOURS + 1])
        # Measured from the second nearest, since the nearest may be the row itself.
        start = nearest[:, 1:2]
        weights -= start
        weights *= -2 / (nearest[:, -1:] - start + 1e-3 * np.abs(start) + 1e-6)
        np.clip(weights, -30, 0, out=weights)
        np.exp(weights, out=weights)
        weights /= weights.sum(axis=1, keepdims=True)
        return weights

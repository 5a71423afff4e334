"""Each principal component alone."""

from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.geometry import Rows
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params

_COMPONENTS = 64


class Components(Kernel):
    """The location and the spread of each whitened component."""

    description = "a change along one combination of the columns"
    weight = 0.3

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        return [FeatureMap(test="scan")]

    def features(self, rows: Rows, params: Params) -> Array:
        whitened = rows.whitened[:, :_COMPONENTS]
        return np.hstack([whitened, whitened * whitened])

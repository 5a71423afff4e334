"""Gaussian random Fourier features on the leading whitened principal components."""

import math
from collections.abc import Sequence

from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params
from rff_spectral_drift.stats.kernels.fourier import Gaussian
from rff_spectral_drift.stats.scaler import Rows


class Whitened(Kernel):
    """Sees directions of little variance, where a broken relation between columns shows."""

    description = "a change in how the columns vary together"

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        x, gaussian = sample.whitened[:, : self.tuning.leading_components], Gaussian()
        gaussian.tuning = self.tuning
        count = math.ceil(self.tuning.whitened_share * n_features)
        return [FeatureMap(gaussian.draw(x, gaussian.default_bandwidths(x)[2], count, rng))]

    def features(self, rows: Rows, params: Params) -> Array:
        return Gaussian().transform(rows.whitened[:, : len(params["frequencies"])], params)

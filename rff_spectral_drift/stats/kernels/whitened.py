"""Gaussian random Fourier features on the leading whitened principal components."""

from collections.abc import Sequence

from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.geometry import Rows
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params
from rff_spectral_drift.stats.kernels.fourier import Gaussian

_COMPONENTS = 32
_GAUSSIAN = Gaussian()


class Whitened(Kernel):
    """Sees directions of little variance, where a broken relation between columns shows."""

    description = "a change in how the columns vary together"
    weight = 0.6

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        x = sample.whitened[:, :_COMPONENTS]
        return [FeatureMap(_GAUSSIAN.draw(x, _GAUSSIAN.default_bandwidths(x)[2], n_features, rng))]

    def features(self, rows: Rows, params: Params) -> Array:
        return _GAUSSIAN.transform(rows.whitened[:, :_COMPONENTS], params)

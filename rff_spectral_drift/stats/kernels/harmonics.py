"""Single Fourier features of one or two columns: a ripple in the density."""

from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params
from rff_spectral_drift.stats.kernels.fourier import Gaussian
from rff_spectral_drift.stats.scaler import Rows


class Harmonics(Kernel):
    """Each frequency of a lattice alone, at four phases.

    A test of all frequencies together pays for each of them. This one pays only the logarithm of
    their number, and so wins where the change has one wavelength.
    """

    description = "a ripple in the distribution"
    overfits = False

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        width = sample.numbers.shape[1]
        if not 0 < width <= len(self.tuning.lattices):
            return []
        spacing, reach = self.tuning.lattices[width - 1]
        points = np.indices([2 * reach + 1] * width).reshape(width, -1) - reach
        # A frequency and its negative are the same wave.
        points = points[:, points.shape[1] // 2 + 1 :]
        radii = np.linalg.norm(points, axis=0)
        points, radii = points[:, radii <= reach], radii[radii <= reach]
        params = {
            "frequencies": np.tile(spacing * points, 2).astype(np.float32),
            "phases": np.repeat([0, np.pi / 4], len(radii)).astype(np.float32),
        }
        # Each octave of frequencies has the same weight, but for the lowest.
        priors = np.maximum(radii, self.tuning.lowest_harmonic / spacing) ** -width
        return [FeatureMap(params, "scan", priors=np.tile(priors, 4))]

    def features(self, rows: Rows, params: Params) -> Array:
        return Gaussian().transform(rows.standardised, params)

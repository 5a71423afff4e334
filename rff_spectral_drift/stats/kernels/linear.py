"""The linear kernel, on values, on ranks and on missing flags."""

import numpy as np

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.kernels.base import FixedKernel, Params
from rff_spectral_drift.stats.scaler import Rows


class Linear(FixedKernel):
    """A regularised Hotelling test on the principal components."""

    description = "a shift of the mean, spread over many columns"

    def features(self, rows: Rows, params: Params) -> Array:
        return rows.components


class Ranks(FixedKernel):
    """The sum of all columns' squared rank shifts, which heavy tails do not disturb."""

    description = "small shifts in many columns"
    overfits = False
    test = "plain"

    def features(self, rows: Rows, params: Params) -> Array:
        if not rows.codes.size:
            return rows.ranks
        return np.hstack([rows.ranks, np.float32(self.tuning.category_height) * rows.one_hot])


class Missing(FixedKernel):
    """The linear kernel on missing flags: a cheap stand-in where `columns` is not used."""

    description = "a change in how often values are missing"
    overfits = False
    test, fewest_numeric = "plain", 1

    def features(self, rows: Rows, params: Params) -> Array:
        return rows.missing.astype(np.float32)

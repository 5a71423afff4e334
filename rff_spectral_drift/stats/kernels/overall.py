"""One number per row: its mean rank, and its distances from the centre."""

import numpy as np

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.kernels.base import FixedKernel, Params
from rff_spectral_drift.stats.scaler import Rows


class MeanRank(FixedKernel):
    """The row's mean rank (O'Brien's test): a common offset, such as brightness or a gain."""

    description = "many columns moving up or down together"
    overfits = False
    test, fewest_numeric = "scan", 2

    def features(self, rows: Rows, params: Params) -> Array:
        return np.asarray(rows.ranks.mean(axis=1, keepdims=True))


class Spread(FixedKernel):
    """Log distances from the centre: plain, whitened, and off the principal components."""

    description = "rows lying farther from, or nearer to, the centre"
    test = "scan"

    def features(self, rows: Rows, params: Params) -> Array:
        views = (rows.centred, rows.whitened, rows.components)
        plain, whitened, explained = (np.einsum("ij,ij->i", view, view) for view in views)
        squares = [plain, whitened]
        if rows.components.shape[1] < rows.centred.shape[1]:
            squares.append(np.maximum(plain - explained, 0))
        return np.asarray(np.log(np.stack(squares, axis=1) + np.float32(0.1)))

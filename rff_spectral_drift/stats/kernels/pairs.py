"""Pairs of columns. This family also says which relations changed."""

from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.geometry import Rows
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params

_MAX_COLUMNS = 256
_MAX_PAIRS = 300
_MAX_CATEGORIES = 128
# A pair with a square or a category is kept only if it is this correlated, or there is room.
_RELATED = 0.25
_FEW_PAIRS = 64


class Pairs(Kernel):
    """The score for a change of correlation, (x - r y)(y - r x), for the most related pairs.

    x and y are normal scores, squared ranks (for curved relations) or category flags.
    """

    description = "a change in the relation between two columns"
    weight = 0.5

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        width, levels = sample.numbers.shape[1], sample.geometry.levels
        if not 2 <= width + len(levels) <= _MAX_COLUMNS:
            return []
        variables = _variables(sample).astype(np.float64)
        categories = np.repeat(width + np.arange(len(levels)), levels)
        owners = np.concatenate([np.arange(width), np.arange(width), categories])
        mean, spread = variables.mean(axis=0), variables.std(axis=0)
        usable = spread > 0.1
        usable[2 * width + np.argsort(-spread[2 * width :], kind="stable")[_MAX_CATEGORIES:]] = 0
        used = np.flatnonzero(usable)
        standard = (variables - mean)[:, used] / spread[used]
        first, second = np.triu_indices(len(used), 1)
        correlation = (standard.T @ standard / len(standard))[first, second]

        # Pairs of plain values come before any other pair that is not clearly related.
        merit = np.abs(correlation).round(6) + _RELATED * (used[second] < width)
        merit[owners[used[first]] == owners[used[second]]] = -1
        count = np.clip((merit >= _RELATED).sum(), min(_FEW_PAIRS, (merit >= 0).sum()), _MAX_PAIRS)
        chosen = np.argsort(-merit, kind="stable")[:count]
        if not chosen.size:
            return []
        first, second, correlation = used[first[chosen]], used[second[chosen]], correlation[chosen]
        correlation = np.clip(correlation, -0.99, 0.99)

        def residuals(x: Array, y: Array) -> Array:
            matrix = np.zeros((len(mean), count), np.float32)
            matrix[x, np.arange(count)] = 1 / spread[x]
            matrix[y, np.arange(count)] = -correlation / spread[y]
            return np.asarray(matrix / (1 - correlation**2).astype(np.float32) ** 0.5)

        params = {
            "mean": mean.astype(np.float32),
            "first": residuals(first, second),
            "second": residuals(second, first),
        }
        subjects = np.sort(np.stack([owners[first], owners[second]], axis=1))
        return [FeatureMap(params, "scan", subjects=subjects)]

    def features(self, rows: Rows, params: Params) -> Array:
        centred = _variables(rows) - params["mean"]
        products: Array = centred @ params["first"]
        products *= centred @ params["second"]
        np.clip(products, -12, 12, out=products)
        return products


def _variables(rows: Rows) -> Array:
    return np.hstack([rows.normal_scores, rows.ranks * rows.ranks, rows.one_hot])

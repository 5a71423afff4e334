"""Pairs of columns. This family also says which relations changed."""

from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params
from rff_spectral_drift.stats.loops import loops
from rff_spectral_drift.stats.scaler import Rows


class Pairs(Kernel):
    """The score for a change of correlation, (x - r y)(y - r x), for the most related pairs.

    x and y are normal scores, squared ranks (for curved relations) or category flags.
    """

    description = "a change in the relation between two columns"

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        width, n_codes = sample.numbers.shape[1], sample.scaler.n_codes
        if not 2 <= width + len(n_codes) <= self.tuning.most_paired_columns:
            return []
        variables = _variables(sample).astype(np.float64)
        categories = np.repeat(width + np.arange(len(n_codes)), n_codes)
        owners = np.concatenate([np.arange(width), np.arange(width), categories])
        mean, spread = variables.mean(axis=0), variables.std(axis=0)
        usable = spread > 0.1
        commonest = 2 * width + np.argsort(-spread[2 * width :], kind="stable")
        usable[commonest[self.tuning.most_paired_categories :]] = 0
        used = np.flatnonzero(usable)
        standard = (variables - mean)[:, used] / spread[used]
        first, second = np.triu_indices(len(used), 1)
        correlation = (standard.T @ standard / len(standard))[first, second]

        # Pairs of plain values come before any other pair that is not clearly related.
        related, (fewest, most) = self.tuning.related, self.tuning.pair_counts
        merit = np.abs(correlation).round(6) + related * (used[second] < width)
        merit[owners[used[first]] == owners[used[second]]] = -1
        count = np.clip((merit >= related).sum(), min(fewest, (merit >= 0).sum()), most)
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

        needed = np.union1d(first, second)
        params = {
            "needed": needed,
            "mean": mean[needed].astype(np.float32),
            "first": residuals(first, second)[needed],
            "second": residuals(second, first)[needed],
        }
        subjects = np.sort(np.stack([owners[first], owners[second]], axis=1))
        return [FeatureMap(params, "scan", subjects=subjects)]

    def features(self, rows: Rows, params: Params) -> Array:
        variables = _variables(rows)
        if "needed" in params:  # not in files of version 1
            variables = variables.take(params["needed"], axis=1)
        centred = variables - params["mean"]
        products: Array = centred @ params["first"]
        loops.bounded_product(products, centred @ params["second"], 12)
        return products


def _variables(rows: Rows) -> Array:
    return np.hstack([rows.normal_scores, rows.ranks * rows.ranks, rows.one_hot])

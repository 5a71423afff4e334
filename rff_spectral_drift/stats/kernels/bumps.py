"""Small regions in the space of a few numeric columns."""

from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params
from rff_spectral_drift.stats.scaler import Rows

_SMALLEST_RADIUS = 1e-3  # standard deviations; a repeated value is a matter for `intervals`


class Bumps(Kernel):
    """Gaussian bumps around landmark rows, at several widths, each tested alone.

    Where `harmonics` finds a change of one wavelength everywhere, this finds one in one place. A
    narrow bump sees a peak or a dip. Other families see what a broad one would, so it is taken less
    what a bump of twice its width predicts. That Mexican hat sees a cluster tighten or spread.

    Parameters of the feature map:
        landmarks: (columns, features).
        rates: The wider bump is exp(-rate * squared distance). The narrower is its fourth power.
        slopes: For a hat, of the narrower on the wider in the fitting rows. Otherwise 0.
    """

    description = "a peak or a dip in one part of the distribution"

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        tuning, x = self.tuning, sample.standardised
        if not 0 < x.shape[1] <= tuning.most_bump_columns:
            return []
        candidates = x[: 2 * tuning.most_bumps]
        distances = _squared_distances(candidates, x.T)
        ordered, chosen, rates, priors, is_hat = np.sort(distances), [], [], [], []
        for share in tuning.bump_shares:
            if share * sample.scaler.n_rows < tuning.rows_in_reach:
                break
            # A landmark's radius takes in that share of the rows, so sparse parts get wide bumps.
            squares = ordered[:, int(share * len(x))]
            cover = _cover(distances[:, : len(candidates)], squares, tuning.bump_spacing)
            if len(cover) > tuning.most_bumps:
                break
            chosen += cover
            rates += [0.5 / squares[each] for each in cover]
            priors += [1 / len(cover) for _ in cover]
            is_hat += [share >= tuning.smallest_hat] * len(cover)
        if not chosen:
            return []
        params = {"landmarks": candidates[chosen].T.copy(), "rates": np.array(rates, np.float32)}
        narrow, wide = _bumps(x, params)
        params["slopes"] = (narrow * wide).sum(axis=0) / (wide * wide).sum(axis=0) * is_hat
        return [FeatureMap(params, "scan", priors=np.array(priors))]

    def features(self, rows: Rows, params: Params) -> Array:
        narrow, wide = _bumps(rows.standardised, params)
        wide *= params["slopes"]
        narrow -= wide
        return narrow


def _cover(distances: Array, squared_radii: Array, spacing: float) -> list[int]:
    """The rows that no earlier one of them has within `spacing` of its radius."""
    is_free, chosen = squared_radii > _SMALLEST_RADIUS**2, []
    for row, square in enumerate(squared_radii):
        if is_free[row]:
            chosen.append(row)
            is_free &= distances[row] > spacing**2 * square
    return chosen


def _bumps(x: Array, params: Params) -> tuple[Array, Array]:
    wide = _squared_distances(x, params["landmarks"])
    wide *= -params["rates"]
    # The floor avoids subnormal numbers, which are many times slower.
    np.exp(np.maximum(wide, -8, out=wide), out=wide)
    narrow = wide * wide
    return np.square(narrow, out=narrow), wide


def _squared_distances(x: Array, columns: Array) -> Array:
    """By differences, since a matrix product's rounding would be as large as a narrow bump."""
    total = np.zeros((len(x), columns.shape[1]), np.float32)
    for own, others in zip(x.T, columns, strict=True):
        difference = own[:, None] - others
        total += np.square(difference, out=difference)
    return total

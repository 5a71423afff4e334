"""Narrow intervals of each numeric column: spikes, caps, gaps and new values."""

from collections.abc import Sequence

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params
from rff_spectral_drift.stats.loops import loops
from rff_spectral_drift.stats.scaler import Rows
from rff_spectral_drift.stats.sparse import Indicators

_MERGED = 4  # intervals of one scale make one of the next
_NO_BOUNDS = np.full((1, 2), np.nan)


class Intervals(Kernel):
    """The fraction of rows in each interval, at several scales, and of new values.

    Feature 0 takes what belongs nowhere, such as missing values, and is not tested.

    Parameters of the feature map:
        cuts: For each column, the deviations that end its finest intervals.
        places: For each finest interval, its feature at each scale. The last row is for missing.
        starts: Where each column begins in `places`.
        discrete, known: The discrete columns, and the deviations that are not new in each.
        bounds: Each feature's interval (low, high] in the data's own units, or NaN for new values.
    """

    description = "a spike, a gap or new values in a column"

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        tuning, width = self.tuning, sample.numbers.shape[1]
        if not 0 < width <= tuning.most_detailed_columns:
            return []
        in_all = min(sample.scaler.n_rows // tuning.rows_per_interval, tuning.most_intervals)
        count = min(in_all // width, len(sample) // 5)
        if count < 2 * _MERGED:
            return []
        scales = _MERGED ** np.arange(int(np.log(count / 4) / np.log(_MERGED)) + 1)
        cuts, places, known = [], [], {}
        bounds, subjects, priors = [_NO_BOUNDS], [0], [0.0]  # of each feature, from feature 0
        for column, (values, numbers, counts) in enumerate(sample.distinct):
            chosen = _cut_after(counts, count)
            cuts.append(values[chosen])
            edges, finest = np.r_[-np.inf, numbers[chosen], np.inf], np.arange(len(chosen) + 1)
            places.append(np.zeros((len(finest), len(scales)), np.int64))
            for scale, step in enumerate(scales[scales < len(finest)]):
                lows = edges[finest[::step]]
                places[-1][:, scale] = len(subjects) + finest // step
                bounds.append(np.c_[lows, np.append(lows[1:], np.inf)])
                subjects += [column] * len(lows)
                priors += [1 / len(lows)] * len(lows)
            if np.count_nonzero(counts == 1) < tuning.discrete_singles * counts.sum():
                # A pooled fit has seen the batch too, so there a value that occurs once is new.
                known[column] = values[counts > (sample.scaler.held_out is None)]
        # Last come the discrete columns' new values, which count only if they rise.
        rising = len(subjects) + np.arange(len(known), dtype=np.int64)
        bounds += [_NO_BOUNDS] * len(known)
        subjects += known
        priors += [1.0] * len(known)
        if len(subjects) == 1:
            return []
        params = {
            "cuts": _padded(cuts),
            "starts": np.cumsum([0, *map(len, places[:-1])]),
            "places": np.vstack([*places, np.zeros(len(scales), np.int64)]),
            "discrete": np.array(list(known), np.int64),
            "known": _padded(list(known.values())),
            "bounds": np.vstack(bounds),
        }
        columns = np.array(subjects)[:, None]
        return [FeatureMap(params, "scan", None, np.array(priors), columns, rising=rising)]

    def features(self, rows: Rows, params: Params) -> Indicators:
        intervals = _count_below(rows.deviations, params["cuts"]) + params["starts"]
        intervals[rows.missing] = -1
        places = params["places"].take(intervals, axis=0).reshape(len(rows), -1)
        width, discrete, known = len(params["bounds"]), params["discrete"], params["known"]
        if discrete.size:
            values = rows.deviations.take(discrete, axis=1)
            nearest = known[np.arange(len(known)), _count_below(values, known)]
            is_new = (nearest != values) & ~rows.missing[:, discrete]
            places = np.hstack([places, is_new * np.arange(width - len(known), width)])
        return Indicators(np.ascontiguousarray(places), width)


def _cut_after(counts: Array, intervals: int) -> Array:
    """Which of the distinct values, that occur this often, end an interval.

    Intervals hold fewer rows towards the tails, where caps act. A frequent value has its own.
    """
    if len(counts) <= intervals:
        return np.arange(len(counts) - 1)
    below = np.append(0, counts.cumsum()) / counts.sum()
    spans = np.diff(np.floor(np.arccos(1 - 2 * below) * intervals / np.pi))
    is_frequent = counts * intervals >= counts.sum()
    return np.flatnonzero((spans[:-1] > 0) | is_frequent[:-1] | is_frequent[1:])


def _padded(lists: Sequence[Array]) -> Array:
    """A matrix in which each list ends with infinities."""
    matrix = np.full((len(lists), max(map(len, lists), default=0) + 1), np.inf, np.float32)
    for row, values in zip(matrix, lists, strict=True):
        row[: len(values)] = values
    return matrix


def _count_below(values: Array, cuts: Array) -> Array:
    counts = np.empty(values.shape, np.int64)
    loops.count_below(counts, values, cuts)
    return counts

"""A sliding-window statistic, and thresholds that give it a chosen mean run length."""

from dataclasses import dataclass

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array

_SHORT_STREAMS = 4000
_STEP_BUDGET = 600_000
_FEWEST_STREAMS, _MOST_STREAMS = 60, 1000
# Cells are put on one scale by their median and this quantile.
_UPPER = 0.995
_TAIL_POINTS = 200


@dataclass(frozen=True)
class Calibration:
    """What turns a window's sums into a verdict."""

    mean: Array  # (features,) of the reference
    weights: Array  # (features, cells)
    middle: Array  # (cells,)
    spread: Array  # (cells,)
    thresholds: Array  # (window,) for steps 1, 2, ...; the last serves every later step
    tail: Array  # (points, 2): a statistic, and the share of full windows that reach it

    def statistic(self, sums: Array, norms: Array, rows: int) -> Array:
        """The largest standardised U-statistic among the cells.

        `sums` adds up the window's centred features, and `norms` their squares times `weights`.
        """
        pairs = (sums * sums) @ self.weights - norms
        return np.asarray(((pairs / rows - self.middle) / self.spread).max(axis=-1))


def calibrate(
    features: Array, weights: Array, window: int, ert: float, streams: int | None, rng: RandomState
) -> Calibration:
    """Simulate streams from the features of reference rows that took no part in the fitting."""
    mean = features.mean(axis=0, dtype=np.float64).astype(np.float32)
    centred = features - mean
    short = max(_FEWEST_STREAMS, min(_SHORT_STREAMS, _STEP_BUDGET // window))
    pilot = _simulate(centred, weights, window, short, window, rng)
    middle, upper = np.quantile(pilot[-1], [0.5, _UPPER], axis=0)
    # The floor lets a cell that never moved in the reference react once it does.
    spread = np.maximum(upper - middle, 1e-4 * weights.max(axis=0))

    length = window + int(np.ceil(2 * ert))
    streams = streams or int(np.clip(_STEP_BUDGET // length, _FEWEST_STREAMS, _MOST_STREAMS))
    early = ((pilot - middle) / spread).max(axis=2)
    paths = ((_simulate(centred, weights, window, streams, length, rng) - middle) / spread).max(2)
    thresholds = _early_thresholds(early[:-1], ert)
    quiet = (paths[: window - 1] <= thresholds[:, None]).all(axis=0)
    steady = paths[window - 1 :, quiet] if quiet.sum() >= 30 else paths[window - 1 :]
    shares = np.geomspace(1, 1 / steady.size, _TAIL_POINTS)
    tail = np.column_stack([np.quantile(steady, 1 - shares), shares])
    thresholds = np.append(thresholds, _steady_threshold(steady, ert)) + 1e-4
    return Calibration(mean, weights, middle, spread, thresholds, tail)


def _simulate(
    centred: Array, weights: Array, window: int, streams: int, length: int, rng: RandomState
) -> Array:
    """Each cell's U-statistic over the rows in the window, (steps, streams, cells)."""
    n = len(centred)
    norms = (centred * centred) @ weights
    # Streams run through random orders of the rows, since a row met twice in one window would
    # look like signal. That leaves out the error of the reference's mean, and takes as much
    # again off the variance; a random shift of twice that variance restores both.
    signs = rng.randint(2, size=(min(streams, 256), n)).astype(np.float32) * 2 - 1
    errors = (signs @ centred * np.float32(2**0.5 / n))[np.arange(streams) % len(signs)]
    rows = _row_sequence(n, streams * length, window, rng).reshape(streams, length).T.copy()

    paths = np.empty((length, streams, weights.shape[1]), np.float32)
    sums = np.zeros((streams, centred.shape[1]), np.float32)
    own = np.zeros((streams, weights.shape[1]))
    for step in range(length):
        sums += centred.take(rows[step], axis=0)
        own += norms[rows[step]]
        if step < window:
            sums -= errors
        else:
            sums -= centred.take(rows[step - window], axis=0)
            own -= norms[rows[step - window]]
        paths[step] = ((sums * sums) @ weights - own) / min(step + 1, window)
    return paths


def _row_sequence(n: int, count: int, window: int, rng: RandomState) -> Array:
    """Random orders of range(n), end to end, with no row twice within `window` steps."""
    orders = [rng.permutation(n).astype(np.int32)]
    while len(orders) * n < count:
        earlier = rng.permutation(orders[-1][:-window])
        rest = np.concatenate([earlier[window:], orders[-1][-window:]])
        orders.append(np.concatenate([earlier[:window], rng.permutation(rest)]))
    return np.concatenate(orders)[:count]


def _early_thresholds(paths: Array, ert: float) -> Array:
    """While the window fills: in each span of steps, as many alarms as a rate of 1 / ert gives."""
    thresholds = np.full(len(paths), np.inf)
    alive = np.ones(paths.shape[1], bool)
    # One row makes no pair, so the first step shares the second's threshold.
    start, stop = 0, 2
    while start < len(paths):
        stop = min(stop, len(paths))
        peaks = paths[start:stop].max(axis=0)
        surviving = len(alive) * (1 - 1 / ert) ** stop / max(alive.sum(), 1)
        among = peaks[alive] if alive.sum() >= 30 else peaks
        share = min(surviving, 1.0) if alive.sum() >= 30 else (1 - 1 / ert) ** (stop - start)
        thresholds[start:stop] = np.quantile(among, share)
        alive &= peaks <= thresholds[start]
        start, stop = stop, 2 * stop
    return thresholds


def _steady_threshold(paths: Array, ert: float) -> float:
    """The lowest threshold with at least `ert` steps at risk per alarm."""
    records = np.maximum.accumulate(paths, axis=0)
    low, high = float(records.min()), float(records.max())
    for _ in range(30):
        middle = (low + high) / 2
        alarms = np.count_nonzero(records[-1] > middle)
        if np.count_nonzero(records <= middle) + alarms >= ert * alarms:
            high = middle
        else:
            low = middle
    return high

"""A sliding-window statistic, and thresholds that give it a chosen mean run length."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.errors import NumericalError
from rff_spectral_drift.stats import defaults
from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.features import FittedMap
from rff_spectral_drift.stats.loops import loops

_TAIL_POINTS = 200
HISTORY = 10_000  # statistics that a window remembers


@dataclass(frozen=True)
class Calibration:
    """What turns a window's sums into a verdict."""

    mean: Array  # (features,) of the reference
    weights: Array  # (features, tests)
    middle: Array  # (tests,)
    spread: Array  # (tests,)
    thresholds: Array  # (window,) for steps 1, 2, ...; the last serves every later step
    tail: Array  # (points, 2): a statistic, and the fraction of full windows that reach it


class SlidingWindow:
    """The last rows' features and their running sums. A row costs the same however many passed."""

    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        size, (features, tests) = len(calibration.thresholds), calibration.weights.shape
        self.t = 0
        self.rows = np.zeros((size, features + tests), np.float32)  # features, then their norms
        self.sums = np.zeros(features + tests)
        self.history: deque[float] = deque(maxlen=HISTORY)
        # What the loops read, and where they write.
        self._weights = np.ascontiguousarray(calibration.weights.T, np.float32)
        self._scales = np.array([calibration.middle, calibration.spread], np.float64)
        self._entry, self._statistic = np.empty(features + tests, np.float32), np.empty(1)

    @property
    def threshold(self) -> float:
        thresholds = self.calibration.thresholds
        return float(thresholds[-1 if self.t >= len(thresholds) else max(self.t - 1, 0)])

    def push(self, features: Array) -> float:
        """Take one row's features. Returns the largest standardised U-statistic of the tests."""
        entry, weights, size = self._entry, self._weights, len(self.rows)
        loops.window_entry(entry, np.ascontiguousarray(features), self.calibration.mean, weights)
        if not math.isfinite(entry[-1]):
            raise NumericalError("A row's features are not finite, so the row was not taken.")
        slot, filled = self.rows[self.t % size], min(self.t + 1, size)
        loops.slide_window(self._statistic, self.sums, slot, entry, weights, self._scales, filled)
        self.t += 1
        self.history.append(statistic := self._statistic.item())
        return statistic

    def state(self) -> dict[str, Any]:
        arrays = {"rows": self.rows.copy(), "sums": self.sums.copy()}
        return {"t": self.t, "history": np.array(self.history), **arrays}

    def restore(self, state: dict[str, Any]) -> None:
        self.t, self.rows[:], self.sums[:] = state["t"], state["rows"], state["sums"]
        self.history = deque(state["history"].tolist(), maxlen=HISTORY)


def calibrate(
    maps: Sequence[FittedMap],
    features: Array,
    window: int,
    block: int,
    ert: float,
    streams: int | None,
    rng: RandomState,
) -> Calibration:
    """Simulate streams from the features of reference rows that took no part in the fitting.

    Each `block` of rows is a stretch of the reference, and stays together.
    """
    from scipy.linalg import block_diag

    # The features of a scan are standardised, and make one component test together.
    parts = [
        1 / (m.variances[:, None] + 1e-2) if m.whitening is None else m.whitening for m in maps
    ]
    weights = np.asarray(block_diag(*parts), np.float32)
    mean = features.mean(axis=0, dtype=np.float64).astype(np.float32)
    centred = features - mean
    fewest, budget = defaults.FEWEST_STREAMS, defaults.STEP_BUDGET
    short = max(fewest, min(defaults.SHORT_STREAMS, budget // window))
    pilot = _simulate(centred, weights, window, block, short, window, rng)
    middle, upper = np.quantile(pilot[-1], [0.5, defaults.UPPER_QUANTILE], axis=0)
    # The floor lets a test that never moved in the reference react once it does.
    spread = np.maximum(upper - middle, 1e-4 * weights.max(axis=0))

    length = window + int(np.ceil(2 * ert))
    streams = streams or int(np.clip(budget // length, fewest, defaults.MOST_STREAMS))
    early = ((pilot - middle) / spread).max(axis=2)
    paths = (
        (_simulate(centred, weights, window, block, streams, length, rng) - middle) / spread
    ).max(2)
    thresholds = _early_thresholds(early[:-1], ert)
    quiet = (paths[: window - 1] <= thresholds[:, None]).all(axis=0)
    steady = paths[window - 1 :, quiet] if quiet.sum() >= 30 else paths[window - 1 :]
    fractions = np.geomspace(1, 1 / steady.size, _TAIL_POINTS)
    tail = np.column_stack([np.quantile(steady, 1 - fractions), fractions])
    thresholds = np.append(thresholds, _steady_threshold(steady, ert)) + 1e-4
    return Calibration(mean, weights, middle, spread, thresholds, tail)


def _simulate(
    centred: Array,
    weights: Array,
    window: int,
    block: int,
    streams: int,
    length: int,
    rng: RandomState,
) -> Array:
    """Each component test's U-statistic over the rows in the window, (steps, streams, tests)."""
    n = len(centred)
    norms = (centred * centred) @ weights
    # Streams run through random orders of the rows, since a row met twice in one window would
    # look like signal. That leaves out the error of the reference's mean, and takes as much
    # again off the variance; a random shift of twice that variance restores both.
    coins = rng.randint(2, size=(min(streams, 256), n // block)).repeat(block, axis=1)
    signs = coins.astype(np.float32) * 2 - 1
    errors = (signs @ centred * np.float32(2**0.5 / n))[np.arange(streams) % len(signs)]
    blocks = _row_sequence(n // block, -(-streams * length // block), -(-window // block), rng)
    rows = (blocks[:, None] * block + np.arange(block, dtype=np.int32)).ravel()[: streams * length]
    rows = rows.reshape(streams, length).T.copy()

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
    # One row makes no pair, so the first step has the second's threshold.
    start, stop = 0, 2
    while start < len(paths):
        stop = min(stop, len(paths))
        peaks = paths[start:stop].max(axis=0)
        surviving = len(alive) * (1 - 1 / ert) ** stop / max(alive.sum(), 1)
        among = peaks[alive] if alive.sum() >= 30 else peaks
        quiet = min(surviving, 1.0) if alive.sum() >= 30 else (1 - 1 / ert) ** (stop - start)
        thresholds[start:stop] = np.quantile(among, quiet)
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

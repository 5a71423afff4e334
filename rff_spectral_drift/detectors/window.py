"""The running state of an online detector."""

from collections import deque
from typing import Any

import numpy as np

from rff_spectral_drift.errors import NumericalError
from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.sequential import Calibration

HISTORY = 10_000


class Window:
    """The last rows' features and their running sums. A row costs the same however many passed."""

    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        size, (features, cells) = len(calibration.thresholds), calibration.weights.shape
        self.t = 0
        self.rows = np.zeros((size, features + cells), np.float32)  # features, then their norms
        self.sums = np.zeros(features + cells)
        self.history: deque[float] = deque(maxlen=HISTORY)

    @property
    def threshold(self) -> float:
        return float(self.calibration.thresholds[min(max(self.t, 1), len(self.rows)) - 1])

    def push(self, features: Array) -> float:
        """Take one row's features and return the statistic."""
        calibration, width = self.calibration, len(features)
        centred = features - calibration.mean
        norms = (centred * centred) @ calibration.weights
        if not np.isfinite(norms[0]):
            raise NumericalError("A row's features are not finite, so the row was not taken.")
        slot = self.rows[self.t % len(self.rows)]
        self.sums -= slot
        slot[:width], slot[width:] = centred, norms
        self.sums += slot
        self.t += 1
        filled = min(self.t, len(self.rows))
        self.history.append(
            float(calibration.statistic(self.sums[:width], self.sums[width:], filled))
        )
        return self.history[-1]

    def state(self) -> dict[str, Any]:
        arrays = {"rows": self.rows.copy(), "sums": self.sums.copy()}
        return {"t": self.t, "history": np.array(self.history), **arrays}

    def restore(self, state: dict[str, Any]) -> None:
        self.t, self.rows, self.sums = state["t"], state["rows"], state["sums"]
        self.history = deque(state["history"].tolist(), maxlen=HISTORY)

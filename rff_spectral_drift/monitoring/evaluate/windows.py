"""Where a window ends."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from rff_spectral_drift.data.frame import Array
from rff_spectral_drift.data.sources import chunk_rows
from rff_spectral_drift.detectors.base import DriftDetector
from rff_spectral_drift.durations import DAY
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.limits import MAX_TABLE_VALUES, MIN_BATCH_ROWS, require_at_most
from rff_spectral_drift.monitoring.spec.model import Window

_DEFAULT_ROWS = 500
_DEFAULT_MIN_ROWS = 10
_MOST_ROWS_BY_TIME = 100_000
_FIRST_MONDAY = 4 * DAY  # 1970 began on a Thursday


def fewest_rows(detector: DriftDetector) -> int:
    return 1 if detector.online else max(MIN_BATCH_ROWS, getattr(detector.options, "block_size", 1))


@dataclass(frozen=True)
class Cutter:
    """The `window` section with its defaults filled in."""

    rows: int
    min_rows: int
    max_age: float | None
    period: float | None
    by_column: bool

    @classmethod
    def of(cls, window: Window, detector: DriftDetector) -> "Cutter":
        width, fewest = len(detector.batch_reader.schema.tested), fewest_rows(detector)
        if window.rows:
            rows = window.rows
        elif window.max_age or window.period:
            rows = min(_MOST_ROWS_BY_TIME, chunk_rows(width))
        else:
            rows = getattr(detector.options, "window_size", _DEFAULT_ROWS)
        require_at_most(rows * width, MAX_TABLE_VALUES, "Values in a window", "Lower window.rows.")
        if rows < fewest:
            raise InputError(f"window.rows: this detector needs at least {fewest:,}; got {rows:,}.")
        wanted = window.min_rows or (1 if detector.online else _DEFAULT_MIN_ROWS)
        min_rows = min(max(wanted, fewest), rows)
        return cls(rows, min_rows, window.max_age, window.period, window.time_column is not None)

    def by_age(self, first_arrival: float, now: float) -> bool:
        return not self.by_column and now - first_arrival >= (self.max_age or np.inf)

    def by_times(self, times: Array) -> int | None:
        """The length of the window that a later row has ended, if one has.

        The answer depends on the order of the rows alone, not on how they were batched. Late rows
        join the open window, and a single row from the far future only ends one window early.
        """
        if len(times) <= self.min_rows:
            return None
        ends = []
        if self.max_age:
            late = times[self.min_rows :] >= times[: self.min_rows].min() + self.max_age
            ends += (np.flatnonzero(late)[:1] + self.min_rows).tolist()
        if self.period:
            periods = (times - (0 if self.period % (7 * DAY) else _FIRST_MONDAY)) // self.period
            for row in np.flatnonzero(np.diff(periods[self.min_rows - 1 :]) > 0) + self.min_rows:
                if periods[row] > periods[row - self.min_rows : row].max():
                    ends.append(int(row))
                    break
        return min(ends, default=None)

    def __str__(self) -> str:
        ends = [f"{self.rows:,} rows"]
        ends += [f"an age of {dt.timedelta(seconds=self.max_age)}"] if self.max_age else []
        ends += [f"each period of {dt.timedelta(seconds=self.period)}"] if self.period else []
        return "ends at " + " or ".join(ends)

"""For a starter spec: the time column, the period and the level that a reference can support."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rff_spectral_drift.data.dates import times_in
from rff_spectral_drift.data.frame import Array, Name
from rff_spectral_drift.data.periods import Periods
from rff_spectral_drift.data.sources import Source
from rff_spectral_drift.durations import DAY
from rff_spectral_drift.stats.pvalues import fewest_permutations

# In the order of preference.
_PERIODS = {"1d": DAY, "1w": 7 * DAY, "1h": DAY / 24}
_FEWEST_PERIODS = 20  # to test each against 19 others at the level 0.05
_FEWEST_ROWS = 15  # in a typical period


class Schedule(NamedTuple):
    column: Name
    period: str
    n_periods: int

    @property
    def level(self) -> float:
        """The lowest that leaves room for a second alarm beside an outlier in the reference."""
        return next((p for p in (0.01, 0.02) if (self.n_periods + 1) * p >= 2), 0.05)

    @property
    def baseline(self) -> int:
        return max(99, 2 * fewest_permutations(self.level) + 1)


def schedule_for(source: Source, columns: Iterable[Name], timezone: str | None) -> Schedule | None:
    """From the first of these time columns that has periods enough, with rows enough in them."""
    for column in columns:
        times = _times(source, column)
        if np.isnan(times).mean() > 0.01:
            continue
        for name, length in _PERIODS.items():
            starts = Periods(length, timezone).starts(times[~np.isnan(times)])
            sizes = np.unique(starts, return_counts=True)[1]
            if len(sizes) >= _FEWEST_PERIODS and np.median(sizes) >= _FEWEST_ROWS:
                return Schedule(column, name, len(sizes))
    return None


def _times(source: Source, column: Name) -> Array:
    return np.concatenate(source.fold(lambda chunk, _: [times_in(chunk, column)]))

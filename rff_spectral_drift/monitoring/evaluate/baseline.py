"""A reference that follows a monitor's latest windows.

Every window joins it, drifted or not. If only quiet ones did, its tails would be trimmed again and
again, false alarms would climb, and a lasting change would alarm for ever. But a window beyond all
others waits a while first, or a fault would be usual on its second day.
"""

from collections.abc import Mapping, Sequence

from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.detectors.base import DriftDetector
from rff_spectral_drift.detectors.rolling import BatchSummary, profiles_of, rolled, summarise
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.monitoring.store.baseline import Member, Selection
from rff_spectral_drift.report import Entry
from rff_spectral_drift.stats.groups.engine import name_periods
from rff_spectral_drift.stats.pvalues import fewest_permutations
from rff_spectral_drift.storage import archive

_LONGEST_WAIT = 7  # windows

Detectors = Mapping[str | None, DriftDetector]  # by segment, and None for the whole


class Baseline:
    """It depends on the history alone, so every process, and every restart, has the same."""

    def __init__(self, last: int, detectors: Detectors, key: str) -> None:
        whole = detectors[None]
        if whole.online:
            raise InputError("baseline: an online detector cannot have one.")
        fitted, needed = profiles_of(whole), fewest_permutations(whole.p_val)
        if fitted and name_periods(p.name for p in fitted.profiles) and last < needed:
            raise InputError(
                f"baseline.last: p_val={whole.p_val:.3g} needs {needed:,} windows, and this is "
                f"{last:,}. Raise one of the two."
            )
        self._start, self._last, self._key = detectors, last, key
        self._read: dict[str, Mapping[str | None, BatchSummary]] = {}

    @property
    def selection(self) -> Selection:
        """What to ask of the history. A window is read from it only once."""
        wait = min(_LONGEST_WAIT, self._last // 4)
        return Selection(self._key, self._last, wait, frozenset(self._read))

    def detectors(self, members: Sequence[Member]) -> Detectors:
        """The detectors whose reference is these windows."""
        self._read = {
            m.window: archive.loads(m.summary, "baseline", "A baseline's window")["segments"]
            if m.summary
            else self._read[m.window]
            for m in members
        }
        windows = self._read.values()
        return {
            segment: rolled(start, [w[segment] for w in windows if segment in w], self._last)
            for segment, start in self._start.items()
        }

    def member(
        self, window: str, frames: Mapping[str | None, Frame], entries: Sequence[Entry]
    ) -> Member:
        """What a tested window adds. `frames` are its rows, as a whole and in each segment."""
        summaries = {}
        for segment, frame in frames.items():
            detector = self._start[segment]
            rows = frame if segment is None else detector.batch_reader.conform(frame)
            summaries[segment] = summarise(detector, rows, self._last)
        results = (entry.result for entry in entries)
        waits = any(r["is_drift"] and (r["severity"] is None or r["severity"] > 1) for r in results)
        return Member(window, archive.dumps("baseline", {"segments": summaries}), waits)

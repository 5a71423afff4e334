"""How a monitor is doing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class MonitorStatus:
    """Always, accepted = tested + pending + rejected + shed.

    The counts of rows, windows, alerts and seconds cover the whole history, so every process that
    shares it reports about the same. `failures` and `last_rejection` are this process's own.

    Attributes:
        accepted: Rows handed over, whatever became of them.
        pending: Rows that wait in memory or in the history for their window.
        rejected: Rows that were malformed, or whose window was too small or could not be tested.
        shed: Rows dropped because the buffer was full.
        latest: The last window's `DriftResult.to_dict()`. A late window does not count.
        latest_segments: The same for each segment that was tested in that window.
        latest_time: That window's time, in seconds since 1970.
        alerting: An alert has been raised, and no recovery has followed.
        test_seconds: The time that all tests took together.
        undelivered: Events that wait for each sink, as of its last round. This includes sinks
            that the spec no longer has.
        refused: Events that were set aside because the sink will never take them, by sink.
        problems: What is failing now, by part: "start", "history", "test" or "sink NAME".
        failures: How often each of those parts has failed.
    """

    accepted: int = 0
    tested: int = 0
    pending: int = 0
    rejected: int = 0
    shed: int = 0
    windows: int = 0
    drifted_windows: int = 0
    failed_windows: int = 0
    latest: Mapping[str, Any] | None = None
    latest_segments: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    latest_time: float | None = None
    alerts: int = 0
    alerting: bool = False
    test_seconds: float = 0.0
    undelivered: Mapping[str, int] = field(default_factory=dict)
    refused: Mapping[str, int] = field(default_factory=dict)
    problems: Mapping[str, str] = field(default_factory=dict)
    failures: Mapping[str, int] = field(default_factory=dict)
    last_rejection: str | None = None

    @property
    def healthy(self) -> bool:
        return not self.problems

    @property
    def is_drift(self) -> bool:
        """Whether the last window drifted, as a whole or in a segment."""
        results = [self.latest, *self.latest_segments.values()]
        return any(result["is_drift"] for result in results if result)

"""A monitor's status as Prometheus metrics. docs/serving.md lists them."""

import hashlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from rff_spectral_drift.extras import from_extra

with from_extra("serve"):
    from prometheus_client.core import Metric
    from prometheus_client.registry import Collector

if TYPE_CHECKING:
    from rff_spectral_drift.monitoring.monitor import Monitor
    from rff_spectral_drift.monitoring.status import MonitorStatus

__all__ = ["DriftCollector"]

_MOST_COLUMNS = 50
_LONGEST_LABEL = 100
_HELP = {
    "detected": "1 if the last window drifted, as a whole or in a segment.",
    "alerting": "1 from an alert of the spec until its recovery.",
    "p_value": "The last window's p-value.",
    "effect_size": "The last window's effect size, from 0 to 1.",
    "last_window_timestamp_seconds": "The time of the last window.",
    "drifted_columns": "How many columns drifted in the last window.",
    "column_detected": "1 if the column drifted in the last window.",
    "column_p_value": "The column's p-value, adjusted for the number of columns.",
    "column_effect_size": "The column's effect size.",
    "segment_detected": "1 if the segment drifted in the last window.",
    "rows_accepted_total": "Rows handed over, whatever became of them.",
    "rows_tested_total": "Rows in tested windows.",
    "rows_rejected_total": "Rows that were malformed, or whose window could not be tested.",
    "rows_shed_total": "Rows that found the buffer full.",
    "rows_pending": "Rows that wait for their window.",
    "windows_total": "Windows tested.",
    "windows_drifted_total": "Windows that drifted.",
    "windows_failed_total": "Windows that could not be tested.",
    "alerts_total": "Alerts raised.",
    "test_seconds_total": "Time spent on tests.",
    "healthy": "1 if no part of the monitor is failing.",
    "undelivered_events": "Events that wait for the sink.",
}


class DriftCollector(Collector):
    """Register it with a `prometheus_client` registry. A scrape reads memory only."""

    def __init__(self, monitor: "Monitor") -> None:
        self._monitor = monitor

    def describe(self) -> list[Metric]:
        return list(map(_family, _HELP))

    def collect(self) -> list[Metric]:
        families = {name: _family(name) for name in _HELP}
        for monitor, status in self._monitor.status().items():
            for name, labels, value in _samples(status):
                if value is not None:
                    texts = {k: _label(v) for k, v in {"monitor": monitor, **labels}.items()}
                    families[name].add_sample(f"rff_drift_{name}", texts, float(value))
        return list(families.values())


def _family(name: str) -> Metric:
    kind = "counter" if name.endswith("_total") else "gauge"
    return Metric(f"rff_drift_{name}".removesuffix("_total"), _HELP[name], kind)


def _samples(status: "MonitorStatus") -> Iterator[tuple[str, dict[str, Any], float | None]]:
    latest = status.latest or {}
    drifted = set(latest.get("drifted_columns", ()))
    plain = {
        "detected": status.is_drift,
        "alerting": status.alerting,
        "p_value": latest.get("p_value"),
        "effect_size": latest.get("effect_size"),
        "last_window_timestamp_seconds": status.latest_time,
        "drifted_columns": len(drifted),
        "rows_accepted_total": status.accepted,
        "rows_tested_total": status.tested,
        "rows_rejected_total": status.rejected,
        "rows_shed_total": status.shed,
        "rows_pending": status.pending,
        "windows_total": status.windows,
        "windows_drifted_total": status.drifted_windows,
        "windows_failed_total": status.failed_windows,
        "alerts_total": status.alerts,
        "test_seconds_total": status.test_seconds,
        "healthy": status.healthy,
    }
    yield from ((name, {}, value) for name, value in plain.items())
    columns = latest.get("columns", ())
    if len(columns) > _MOST_COLUMNS:
        # The strongest of many unchanged columns differ in each window, and each is a new series.
        columns = [column for column in columns if column["name"] in drifted][:_MOST_COLUMNS]
    for column in columns:
        labels = {"column": column["name"]}
        yield "column_detected", labels, column["name"] in drifted
        yield "column_p_value", labels, column["p_value"]
        yield "column_effect_size", labels, column["effect_size"]
    for segment, result in status.latest_segments.items():
        yield "segment_detected", {"segment": segment}, result["is_drift"]
    for sink, count in status.undelivered.items():
        yield "undelivered_events", {"sink": sink}, count


def _label(name: object) -> str:
    """Short and printable. A digest keeps names apart that had to be altered."""
    text = str(name)
    if len(text) <= _LONGEST_LABEL and text.isprintable():
        return text
    digest = hashlib.sha256(ascii(text).encode()).hexdigest()[:8]
    return "".join(c if c.isprintable() else "?" for c in text[: _LONGEST_LABEL - 9]) + "~" + digest

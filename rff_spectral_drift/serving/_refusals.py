"""The requests that the sidecar has turned away. Most never reach a monitor's own counts."""

import logging
from collections.abc import Mapping

from prometheus_client import CollectorRegistry, Counter

from rff_spectral_drift.serving._cloudevents import is_event

_log = logging.getLogger(__package__)
_STATUSES = (400, 401, 403, 404, 405, 408, 413, 415, 422, 429, 503)


class Refusals:
    """`events_locked_out` holds from an event that is denied access until rows are next taken."""

    def __init__(self, registry: CollectorRegistry) -> None:
        self._counter = Counter(
            "rff_drift_requests_refused",
            "Requests that the sidecar refused, by HTTP status.",
            ["status"],
            registry=registry,
        )
        # Prometheus sees no increase in a series that begins at 1.
        for status in _STATUSES:
            self._counter.labels(status)
        self.events_locked_out = self._warned = False

    def count(self, status: int, headers: Mapping[str, str]) -> None:
        self._counter.labels(status).inc()
        if status in (401, 403) and is_event(headers):
            self.events_locked_out = True
            if not self._warned:
                self._warned = True
                _log.warning(
                    "A CloudEvent was refused with %d. KServe's logger cannot send a token: "
                    "set none, send events to 127.0.0.1, and scrape through --metrics-address.",
                    status,
                )

"""What is going wrong in a monitor. Each problem is logged when it begins or changes."""

import logging
import time
from collections.abc import Iterable

from rff_spectral_drift.errors import DriftError
from rff_spectral_drift.messages import printable

log = logging.getLogger(__package__)
_LONGEST_MESSAGE = 1000
_SHORTEST_SECRET = 4
_SECONDS_BETWEEN_REJECTIONS = 60.0


def described(error: BaseException, secrets: Iterable[str] = ()) -> str:
    """An error as one printable line of bounded length."""
    text = str(error) if isinstance(error, DriftError) else f"{type(error).__name__}: {error}"
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret.strip()) >= _SHORTEST_SECRET:
            text = text.replace(secret.strip(), "***")
    return printable(text[:_LONGEST_MESSAGE])


class Problems:
    """Each part of the monitor writes its own key, from one thread at a time."""

    def __init__(self, monitor: str) -> None:
        self._monitor = monitor
        self.current: dict[str, str] = {}
        self.counts: dict[str, int] = {}
        self.last_rejection: str | None = None
        self._next_rejection = 0.0

    def report(self, part: str, message: str) -> None:
        if self.current.get(part) != message:
            log.error("Monitor %r, %s: %s", self._monitor, part, message)
        self.current[part] = message
        self.counts[part] = self.counts.get(part, 0) + 1

    def clear(self, part: str) -> None:
        self.current.pop(part, None)

    def rejected(self, reason: str) -> None:
        """Bad rows are the sender's problem, and must not flood the log."""
        self.last_rejection = reason
        if time.monotonic() >= self._next_rejection:
            self._next_rejection = time.monotonic() + _SECONDS_BETWEEN_REJECTIONS
            log.warning("Monitor %r rejects rows: %s", self._monitor, reason)

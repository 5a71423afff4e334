"""Events as records of the standard logging module."""

import logging
from typing import Any

from pydantic import Field

from rff_spectral_drift.monitoring.sinks.base import Sink, SinkOptions

_LEVELS = {"alert": logging.WARNING, "error": logging.ERROR}


class LogOptions(SinkOptions):
    """Logs alerts as warnings, errors as errors, and the rest as information."""

    logger: str = Field(default="rff_spectral_drift.events", description="The logger's name.")


class Log(Sink):
    Options = LogOptions

    def send(self, event: dict[str, Any]) -> None:
        level = _LEVELS.get(event["kind"], logging.INFO)
        logger = logging.getLogger(self.options.logger)
        logger.log(level, "%s", event["text"], extra={"drift_event": event})

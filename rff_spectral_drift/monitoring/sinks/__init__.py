"""Where results and alerts go. A plugin's sink derives from `Sink`."""

from rff_spectral_drift.monitoring.sinks.base import Sink

__all__ = ["Sink"]

"""Monitors inside model servers. See docs/guides/serving.md."""

from rff_spectral_drift.serving.hook import monitored
from rff_spectral_drift.serving.middleware import DriftMiddleware

__all__ = ["DriftMiddleware", "monitored"]

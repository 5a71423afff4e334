"""Monitors inside model servers."""

from rff_spectral_drift.serving.hook import monitored

__all__ = ["monitored"]

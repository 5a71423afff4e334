"""The released import path of `rff_spectral_drift.report`."""

from rff_spectral_drift.report import Entry, render_report, snapshot

__all__ = ["Entry", "render_report", "snapshot"]

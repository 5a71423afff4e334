"""One self-contained HTML page on what the monitors found. See docs/guides/report.md."""

from rff_spectral_drift.report.entry import Entry
from rff_spectral_drift.report.page import render_report
from rff_spectral_drift.report.snapshots import snapshot

__all__ = ["Entry", "render_report", "snapshot"]

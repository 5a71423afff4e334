"""The released import path of what a plugin's kernel is given."""

from rff_spectral_drift.stats.scaler import Rows, Scaler

Geometry = Scaler
__all__ = ["Geometry", "Rows"]

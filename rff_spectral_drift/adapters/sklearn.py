"""For scikit-learn pipelines: a feature transformer and a monitoring step."""

from rff_spectral_drift.adapters._sklearn_features import SpectralFeatures
from rff_spectral_drift.adapters._sklearn_step import DriftStep

__all__ = ["DriftStep", "SpectralFeatures"]

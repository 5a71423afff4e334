"""Multivariate drift detection by a spectral-regularized kernel test with random features."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rff_spectral_drift.errors import DriftError, DriftWarning, InputError, TooFewRowsError

if TYPE_CHECKING:
    from rff_spectral_drift.detectors.base import DriftDetector
    from rff_spectral_drift.detectors.batch import RFFSpectralDrift
    from rff_spectral_drift.detectors.exact import ExactSpectralDrift
    from rff_spectral_drift.detectors.loading import load
    from rff_spectral_drift.detectors.online import RFFSpectralDriftOnline
    from rff_spectral_drift.detectors.result import DriftResult
    from rff_spectral_drift.detectors.two_sample import spectral_statistic, two_sample_test
    from rff_spectral_drift.monitoring.monitor import Monitor

__version__ = "0.1.0"

__all__ = [
    "DriftDetector",
    "DriftError",
    "DriftResult",
    "DriftWarning",
    "ExactSpectralDrift",
    "InputError",
    "Monitor",
    "RFFSpectralDrift",
    "RFFSpectralDriftOnline",
    "TooFewRowsError",
    "load",
    "spectral_statistic",
    "two_sample_test",
]

# Imported on first use, so that a program pays only for what it calls.
_HOMES = {
    "DriftDetector": "detectors.base",
    "DriftResult": "detectors.result",
    "ExactSpectralDrift": "detectors.exact",
    "Monitor": "monitoring.monitor",
    "RFFSpectralDrift": "detectors.batch",
    "RFFSpectralDriftOnline": "detectors.online",
    "load": "detectors.loading",
    "spectral_statistic": "detectors.two_sample",
    "two_sample_test": "detectors.two_sample",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

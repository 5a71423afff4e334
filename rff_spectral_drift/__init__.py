"""Multivariate drift detection by a spectral-regularized kernel test with random features."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rff_spectral_drift.errors import DriftError, DriftWarning, InputError, TooFewRowsError

if TYPE_CHECKING:
    from rff_spectral_drift.detectors.base import DriftDetector, load
    from rff_spectral_drift.detectors.batch import RFFSpectralDrift
    from rff_spectral_drift.detectors.exact import ExactSpectralDrift
    from rff_spectral_drift.detectors.online import RFFSpectralDriftOnline
    from rff_spectral_drift.detectors.two_sample import spectral_statistic, two_sample_test
    from rff_spectral_drift.monitoring.monitor import Monitor
    from rff_spectral_drift.result import DriftResult

__version__ = "0.2.0"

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
    "detectors.base": ("DriftDetector", "load"),
    "detectors.batch": ("RFFSpectralDrift",),
    "detectors.exact": ("ExactSpectralDrift",),
    "detectors.online": ("RFFSpectralDriftOnline",),
    "detectors.two_sample": ("spectral_statistic", "two_sample_test"),
    "monitoring.monitor": ("Monitor",),
    "result": ("DriftResult",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

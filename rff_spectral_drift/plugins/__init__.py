"""What a plugin imports: the hook marker, the kernel interface and the conformance checks."""

from rff_spectral_drift.plugins.conformance import check_detector, check_kernel, check_regularizer
from rff_spectral_drift.plugins.hookspecs import hookimpl
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, RandomFeatureKernel

__all__ = [
    "FeatureMap",
    "Kernel",
    "RandomFeatureKernel",
    "check_detector",
    "check_kernel",
    "check_regularizer",
    "hookimpl",
]

"""The hooks. Each returns a dict from names to objects.

A value may be a string "package.module:attribute", which is imported when the name is first used.
"""

from typing import Any

import pluggy

GROUP = "rff_spectral_drift"

hookspec = pluggy.HookspecMarker(GROUP)
hookimpl = pluggy.HookimplMarker(GROUP)


@hookspec
def register_detectors() -> dict[str, Any] | None:
    """Subclasses of DriftDetector."""


@hookspec
def register_kernels() -> dict[str, Any] | None:
    """Instances of Kernel, or subclasses that take no arguments."""


@hookspec
def register_regularizers() -> dict[str, Any] | None:
    """Functions g(eigenvalues, lam) that return one weight per eigenvalue."""


@hookspec
def register_preprocessors() -> dict[str, Any] | None:
    """Functions from a batch to the batch to test."""


@hookspec
def register_sinks() -> dict[str, Any] | None:
    """Classes that receive a monitor's results and alerts."""

"""Open a saved detector."""

import os

from rff_spectral_drift.detectors import archive
from rff_spectral_drift.detectors.base import DriftDetector
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.plugins.registry import lookup


def load(path: str | os.PathLike[str]) -> DriftDetector:
    """The detector that `save` wrote. The file holds only data; nothing in it is run."""
    return restore(path, None)


def restore(path: str | os.PathLike[str], cls: type[DriftDetector] | None) -> DriftDetector:
    """As `load`, into a given class if it is not a registered one."""
    state = archive.read(path, "detector")
    if absent := {"type", "options", "schema", "reference"} - set(state):
        raise InputError(f"{os.fspath(path)!r} is damaged: it lacks {sorted(absent)}.")
    detector: DriftDetector = object.__new__(cls or lookup("detector", state["type"]))
    detector._configure(state["options"])
    detector._schema, detector._reference = state["schema"], state["reference"]
    detector._restore(state)
    return detector

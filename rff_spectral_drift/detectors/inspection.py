"""A test together with the rows behind it, for reports."""

from typing import Any, NamedTuple

from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.sources import Sliced
from rff_spectral_drift.detectors.base import DriftDetector
from rff_spectral_drift.detectors.intake import conformed, some_rows
from rff_spectral_drift.detectors.result import DriftResult


class Examination(NamedTuple):
    """The frames are bounded random samples: preprocessed, and with the tested columns only."""

    result: DriftResult
    reference: Frame
    batch: Frame


def examine(detector: DriftDetector, batch: Any, *, advance: bool = False) -> Examination:
    """Test a batch. With `advance`, a detector that learns from its batches does so."""
    source, seed = detector._open(batch), detector.options.seed
    reference = some_rows(Sliced(detector._reference.rows), seed)
    result = detector._advance(source) if advance else detector._test(source)
    return Examination(result, reference, some_rows(conformed(source, detector._schema), seed))

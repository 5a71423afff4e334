"""The detectors under comparison. Each takes a reference and returns a function of a batch.

That function says whether it found drift. The peers need their own environment: `make peers`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Test = Callable[[Any], bool]


def ours(reference: Any, **options: Any) -> Test:
    from rff_spectral_drift import RFFSpectralDrift

    detector = RFFSpectralDrift(reference, **options)
    return lambda batch: detector.test(batch).is_drift


def exact(reference: Any) -> Test:
    from rff_spectral_drift import ExactSpectralDrift

    detector = ExactSpectralDrift(reference)
    return lambda batch: detector.test(batch).is_drift


def mmd_drift(reference: Any) -> Test:
    from alibi_detect.cd import MMDDrift

    detector = MMDDrift(reference, backend="pytorch")
    return lambda batch: bool(detector.predict(batch)["data"]["is_drift"])


def ks_drift(reference: Any) -> Test:
    from alibi_detect.cd import KSDrift

    detector = KSDrift(reference)
    return lambda batch: bool(detector.predict(batch)["data"]["is_drift"])


def ctt(reference: Any) -> Test:
    """Compress Then Test: g = 2, one kernel, 39 permutations."""
    from goodpoints.ctt import ctt

    x, width = reference.astype(float), np.sqrt(2 * reference.shape[1])
    return lambda batch: bool(ctt(x, batch.astype(float), 2, lam=width).rejects)


def goodpoints_rff(reference: Any) -> Test:
    """Random-feature MMD: 256 features, one kernel, 39 permutations."""
    from goodpoints.ctt import rff

    x, width = reference.astype(float), np.sqrt(2 * reference.shape[1])
    return lambda batch: bool(rff(x, batch.astype(float), 256, lam=width).rejects)


PEERS = ("mmd_drift", "ks_drift", "ctt", "goodpoints_rff")

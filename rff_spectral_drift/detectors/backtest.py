"""Which of a reference's own groups would have alarmed."""

from dataclasses import replace

import numpy as np

from rff_spectral_drift.detectors.batch import RFFSpectralDrift
from rff_spectral_drift.result import DriftResult
from rff_spectral_drift.stats.groups.engine import FittedGroups, score_profiles
from rff_spectral_drift.stats.groups.table import tabulate
from rff_spectral_drift.stats.nulls.groups import rank_one_group


def backtest(detector: RFFSpectralDrift) -> dict[str, DriftResult]:
    """The groups that drift against all the others, by name, the most unusual first."""
    fitted, settings = detector._fitted, detector._settings
    assert isinstance(fitted, FittedGroups)
    profiles = fitted.profiles
    # One table scores every group. Only those that stand out need an explanation.
    scores = np.roll(
        rank_one_group(tabulate(profiles, settings.tuning), settings.tuning).statistics, -1
    )
    results = {}
    for index in np.argsort(-scores)[: int(settings.level * len(profiles) + 1e-9)].tolist():
        others = replace(fitted, profiles=profiles[:index] + profiles[index + 1 :])
        results[profiles[index].name] = score_profiles(others, [profiles[index]], settings)
    return {name: result for name, result in results.items() if result.is_drift}

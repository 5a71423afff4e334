"""A detector whose reference has moved on to later batches."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.groups import Groups
from rff_spectral_drift.data.sliced import Sliced
from rff_spectral_drift.detectors.base import DriftDetector
from rff_spectral_drift.detectors.reference import SAMPLE_ROWS, KeptReference
from rff_spectral_drift.stats.groups.engine import FittedGroups, name_periods
from rff_spectral_drift.stats.groups.profiles import Profile, profile_groups
from rff_spectral_drift.stats.randomness import Shuffle, stream

#: A reference of rows is refitted for every batch, so its size is bounded.
MOST_ROWS = 50_000


@dataclass(frozen=True)
class BatchSummary:
    """What a batch adds to a reference. Beside profiles, the few rows serve only plots."""

    rows: Frame
    profiles: tuple[Profile, ...]


def profiles_of(detector: DriftDetector) -> FittedGroups | None:
    """The reference, if it is profiles and nothing else. It then rolls without any refit."""
    if detector.batch_reader.grouping is None:
        return None
    fitted: FittedGroups = detector.get_fitted()["prepared"]
    return fitted if fitted.kernel is None else None


def summarise(detector: DriftDetector, batch: Frame, last: int) -> BatchSummary:
    """For a reference of the `last` batches. The rows are conformed already."""
    shuffle = Shuffle.draw(len(batch), stream(detector.options.seed, "baseline"))
    if profiles_of(detector) is not None:
        groups, most = Groups.count(Sliced(batch)), detector.get_fitted()["tuning"].most_profiles
        chosen = np.arange(len(groups))[-max(most[0] // last, 7) :]
        rows = replace(batch.take(shuffle.first(SAMPLE_ROWS // last + 1)), groups=None)
        return BatchSummary(rows, profile_groups(Sliced(batch), groups, chosen))
    most = MOST_ROWS // last
    if batch.groups is not None:  # Whole groups are kept, and whole blocks below.
        order = np.argsort(batch.groups.codes, kind="stable")
        return BatchSummary(batch.take(np.sort(order[:most])), ())
    is_serial = getattr(detector.options, "block_size", 1) > 1
    return BatchSummary(batch.take(slice(most) if is_serial else np.sort(shuffle.first(most))), ())


def rolled(detector: DriftDetector, batches: Sequence[BatchSummary], last: int) -> DriftDetector:
    """A copy whose reference is these batches. Its own latest part stands in for those to come."""
    moved, own, to_come = copy(detector), detector.kept_reference.rows, last - len(batches)
    moved._narrower = None
    fitted = profiles_of(detector)
    start = own.take(slice(len(own) - len(own) * to_come // last, None))
    if fitted is None:
        rows = Frame.concat([start, *(batch.rows for batch in batches)])
        moved.kept_reference = KeptReference(rows, len(rows), len(rows))
        if batches:
            moved.prepare(Sliced(rows) if moved.takes_sources else rows)
        return moved

    later = [profile for batch in batches for profile in batch.profiles]
    earlier, count = fitted.profiles, len(fitted.profiles) * to_come // last
    if name_periods(profile.name for profile in earlier):
        # A period that is both in the file and a batch counts once.
        known = {profile.name for profile in later} - {""}
        earlier = tuple(profile for profile in earlier if profile.name not in known)
        count = to_come * (len(batches[-1].profiles) if batches else 1)
    profiles = (*earlier[max(len(earlier) - count, 0) :], *later)
    prepared = FittedGroups(fitted.names, profiles, len(profiles), None)
    # Profiles cannot be refitted without a column, so such a batch meets the first reference.
    moved._rows_to_narrow = detector.kept_reference
    moved.set_fitted({**detector.get_fitted(), "prepared": prepared})
    some = Shuffle.draw(len(start), stream(0, "baseline")).first(SAMPLE_ROWS * to_come // last)
    rows = Frame.concat([replace(start.take(some), groups=None), *(b.rows for b in batches)])
    moved.kept_reference = KeptReference(rows, prepared.counts.rows, prepared.counts.rows)
    return moved

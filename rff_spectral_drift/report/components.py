"""A two-dimensional view of a joint change for which the detector names no pair of columns."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rff_spectral_drift.data.frame import Array, Column, Frame, Labels, Name
from rff_spectral_drift.report.binning import LARGEST, bulk, cut

# The view is made for every drifted window, so its cost must not grow with the table's width.
_MOST_COLUMNS = 32
_MOST_INDICATORS = 3


class View(NamedTuple):
    ranks: list[int]  # 1 for the component with the most variance
    scores: list[Array]  # (2, rows), for the reference and for the batch
    heaviest: list[list[Name]]
    combined: int


def telling_components(names: Sequence[Name], reference: Frame, batch: Frame) -> View | None:
    """The reference's two principal components along which mean and spread differ most.

    The leading two would often show nothing: a broken correlation lies along the last ones.
    """
    features = [
        (name, values)
        for name in names[:_MOST_COLUMNS]
        for values in _features(name, reference.column(name), batch.column(name))
    ]
    owners, rows = [name for name, _ in features], len(reference)
    if len(set(owners)) < 2:
        return None
    standard = np.stack([values for _, values in features])  # (features, rows of both)
    standard -= standard[:, :rows].mean(axis=1, keepdims=True)
    standard /= standard.std(axis=1, keepdims=True)
    directions = np.linalg.eigh(np.cov(standard[:, :rows]))[1].T[::-1]
    scores = directions @ standard
    before, after = (part.var(axis=1) + 1e-3 for part in (scores[:, :rows], scores[:, rows:]))
    shift = scores[:, rows:].mean(axis=1) ** 2
    divergence = (after + shift) / before + (before + shift) / after
    chosen = np.sort(np.argsort(-divergence, kind="stable")[:2])
    heaviest = [
        list(dict.fromkeys(owners[place] for place in np.argsort(-np.abs(direction))))[:3]
        for direction in directions[chosen]
    ]
    # Rounding keeps the numerical noise of an exact dependence from being drawn as spread.
    parts = np.split(scores[chosen].round(6), [rows], axis=1)
    return View((chosen + 1).tolist(), parts, heaviest, len(set(owners)))


def _features(name: Name, before: Column, after: Column) -> Iterator[Array]:
    """Bounded, non-constant features of one column, over the rows of both samples."""
    if isinstance(before, Labels) or isinstance(after, Labels):
        slots = np.concatenate(cut(name, (before, after), 0).slots)
        for slot in np.unique(slots)[:-1][:_MOST_INDICATORS]:
            yield (slots == slot).astype(np.float64)
        return
    values = np.concatenate([before, after], dtype=np.float64)
    distinct = np.unique(values[np.abs(values) <= LARGEST])
    low, high = bulk(distinct) if len(distinct) else (0, 0)
    if low < high:
        values = (np.clip(values, low, high) - low) / (high - low)
        yield np.where(np.isnan(values), np.nanmean(values), values)

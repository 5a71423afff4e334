"""Cuts a column of both samples into shared slots, so that only counts need be kept."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rff_spectral_drift.data.frame import Array, Column, Labels, Name, as_labels
from rff_spectral_drift.monitoring.report.stored import Axis, Group
from rff_spectral_drift.monitoring.report.wording import clipped, moment, numbers

_MOST_VALUES = 8
_LABEL_LENGTH = 60
# A number gets a slot of its own only if it repeats this often, so it is no one record's value.
_REPEATS = 3
_MOST_SENTINELS = 3
# Differences between larger numbers could overflow.
LARGEST = 1e300


class Cut(NamedTuple):
    axis: Axis
    slots: list[Array]  # the slot of each row, for the reference and for the batch


def cut(name: Name, samples: Sequence[Column], bins: int, *, is_time: bool = False) -> Cut:
    """Into at most about `bins` bins, and groups for whatever does not belong on a number line."""
    numeric = [sample.astype(np.float64) for sample in samples if not isinstance(sample, Labels)]
    if len(numeric) < len(samples):
        return _cut_labels(name, [as_labels(sample) for sample in samples])
    pooled = np.concatenate(numeric)
    values, counts = np.unique(pooled[np.abs(pooled) <= LARGEST], return_counts=True)
    frequent = counts >= _REPEATS
    if len(values) <= _MOST_VALUES and frequent.all():
        edges, singles = np.empty(0), values
    else:
        edges = _edges(numeric, values, bins)
        apart = (values < edges[0]) | (values >= edges[-1])
        apart &= frequent & (counts >= 0.02 * min(map(len, numeric)))
        singles = np.sort(values[apart][np.argsort(-counts[apart])[:_MOST_SENTINELS]])

    low, high = (edges[0], edges[-1]) if len(edges) else (-LARGEST, np.nextafter(LARGEST, np.inf))
    marks = [low, high, *singles]
    texts = [moment(mark) for mark in marks] if is_time else numbers(marks)
    rules = [
        *((text, True, pooled == value) for text, value in zip(texts[2:], singles, strict=True)),
        ("-infinity", False, pooled == -np.inf),
        ("infinity", False, pooled == np.inf),
        (f"below {texts[0]}", False, pooled < low),
        (f"{texts[1]} or more", False, pooled >= high),
        ("missing", False, np.isnan(pooled)),
    ]
    slots = np.searchsorted(edges, pooled, side="right") - 1
    free = np.ones(len(pooled), bool)
    groups: list[Group] = []
    for label, is_value, rows in rules:
        if (rows := rows & free).any():
            slots[rows] = max(len(edges) - 1, 0) + len(groups)
            free &= ~rows
            groups.append(Group(label=label, is_value=is_value))
    axis = Axis(name=name, edges=edges.tolist(), groups=groups, is_time=is_time)
    return Cut(axis, np.split(slots, [len(numeric[0])]))


def bulk(distinct: Array) -> tuple[float, float]:
    """The range of sorted values without far outliers.

    Taking each value once keeps a frequent sentinel from stretching the range, and a column of
    mostly zeros from collapsing it.
    """
    low, high = distinct[len(distinct) // 4], distinct[3 * len(distinct) // 4]
    reach = 2.5 * (high - low)
    inside = distinct[(distinct >= low - reach) & (distinct <= high + reach)]
    return float(inside[0]), float(inside[-1])


def _edges(samples: Sequence[Array], pooled: Array, bins: int) -> Array:
    """Round numbers that span the bulk of each sample, however far apart the two lie."""
    distinct = (np.unique(sample[np.abs(sample) <= LARGEST]) for sample in samples)
    ranges = [bulk(values) for values in distinct if len(values) > _MOST_VALUES] or [bulk(pooled)]
    low, high = min(r[0] for r in ranges), max(r[1] for r in ranges)
    least = max((high - low) / bins or abs(low) / bins or 1, abs(low) * 1e-13, 1 / LARGEST)
    if (pooled == np.round(pooled)).all():
        least = max(least, 1)
    power = math.floor(math.log10(least))
    factor = next(factor for factor in (1, 2, 3, 4, 5, 10) if factor * 10.0**power >= least * 0.999)
    step = factor * 10.0**power
    multiples = range(math.floor(low / step) - 1, math.floor(high / step) + 3)
    # Parsed from decimal, so that 0.3 falls in the bin that starts at 0.3.
    edges = np.array([float(f"{multiple * factor}e{power}") for multiple in multiples])
    first, last = np.searchsorted(edges, [low, high], side="right")
    return edges[first - 1 : last + 1]


def _cut_labels(name: Name, samples: Sequence[Labels]) -> Cut:
    before, after = (
        Counter(dict(zip(s.levels, (s.counts() / len(s)).tolist(), strict=True))) for s in samples
    )
    present = before + after

    def change(level: str) -> tuple[float, str]:
        return -((before[level] - after[level]) ** 2) / present[level], level

    # The categories that changed most are the evidence, even when they are not the commonest.
    shown = sorted(present, key=change)[:_MOST_VALUES]
    shown.sort(key=lambda level: (-before[level], -after[level], level))
    groups = [Group(label=clipped(level, _LABEL_LENGTH)) for level in shown]
    if rest := len(present) - len(shown):
        groups.append(Group(label=f"{rest:,} more", is_value=False))
    places, missing = {level: place for place, level in enumerate(shown)}, len(groups)
    if any((sample.codes < 0).any() for sample in samples):
        groups.append(Group(label="missing", is_value=False))
    slots = [
        np.array([*(places.get(level, len(shown)) for level in s.levels), missing])[s.codes]
        for s in samples
    ]
    return Cut(Axis(name=name, groups=groups), slots)

"""A sample of any size, reduced to the sums of its features in each bin."""

import threading
from dataclasses import dataclass
from functools import partial

import numpy as np

from rff_spectral_drift.data.counts import ColumnCounts
from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.sources import Source
from rff_spectral_drift.stats.arrays import Array, summing_matrix
from rff_spectral_drift.stats.defaults import SLICE_ROWS, SLICE_VALUES
from rff_spectral_drift.stats.features import Features
from rff_spectral_drift.stats.scaler import Rows
from rff_spectral_drift.stats.settings import Settings
from rff_spectral_drift.stats.sums.bins import Bins
from rff_spectral_drift.stats.sums.threads import for_each


@dataclass(frozen=True)
class Sums:
    """Sums over the rows of each bin."""

    counts: Array  # (bins, 2): all rows, and those that equal no held-out row
    features: tuple[Array, ...]  # per feature map, (bins, features)


@dataclass(frozen=True)
class _ChunkSums:
    """These add up over chunks, and are all that travels between machines."""

    bins: Array  # those that the chunk has rows of, ascending
    tables: list[Array]  # the counts of rows, then each map's sums of centred raw features
    columns: ColumnCounts

    def __add__(self, other: "_ChunkSums") -> "_ChunkSums":
        bins = np.union1d(self.bins, other.bins)
        places = np.searchsorted(bins, self.bins), np.searchsorted(bins, other.bins)

        def added(mine: Array, theirs: Array) -> Array:
            if len(mine) == len(theirs) == len(bins):
                return np.add(mine, theirs, dtype=np.float64)
            total = np.zeros((len(bins), mine.shape[1]))
            total[places[0]] = mine
            total[places[1]] += theirs
            return total

        tables = list(map(added, self.tables, other.tables))
        return _ChunkSums(bins, tables, self.columns + other.columns)


def sum_features(
    sample: Source, features: Features, bins: Bins, settings: Settings
) -> tuple[Sums, ColumnCounts]:
    """One pass over a sample. The sums cover every bin, as float32 in each map's own basis."""
    total = sample.fold(partial(_sum_chunk, features, bins, settings))

    def complete(part: Array) -> Array:
        full = np.zeros((len(bins.edges), part.shape[1]), part.dtype)
        full[total.bins] = part
        return full

    counts, *raw = total.tables
    parts = zip(features.maps, raw, strict=True)
    sums = tuple(complete(each.rotated(np.asarray(part, np.float32))) for each, part in parts)
    return Sums(complete(counts), sums), total.columns


def _sum_chunk(
    features: Features, bins: Bins, settings: Settings, chunk: Frame, start: int
) -> _ChunkSums:
    columns = ColumnCounts.of(chunk)
    encoded = features.encoder.encode(chunk)
    bin_of_row, weights = bins.of_chunk(chunk, np.arange(start, start + len(chunk)))
    order = np.argsort(bin_of_row, kind="stable")[np.count_nonzero(bin_of_row < 0) :]
    present, places = np.unique(bin_of_row[order], return_inverse=True)
    step = max(32, min(SLICE_ROWS, SLICE_VALUES // len(features.scaler.mean)))

    def sum_slice(first: int) -> list[Array]:
        chosen, place = order[first : first + step], places[first : first + step] - places[first]
        rows, size = Rows(features.scaler, *(part[chosen] for part in encoded)), int(place[-1]) + 1
        weight = weights[chosen]
        kept, new = weight * ~rows.is_duplicate, weight * rows.is_new
        adders = summing_matrix(place, size, weight), summing_matrix(place, size, kept)
        # Centred first: float32 sums of a near-constant feature would otherwise carry a rounding
        # bias that differs between the samples.
        sums = (adders[m.skips_duplicates] @ m.centred(rows, settings) for m in features.maps)
        return [np.column_stack([np.bincount(place, weight), np.bincount(place, new)]), *sums]

    if 0 < len(order) <= step:
        return _ChunkSums(present, sum_slice(0), columns)
    widths = (2, *(len(each.centre) for each in features.maps))
    totals, adding = [np.zeros((len(present), width)) for width in widths], threading.Lock()

    def add_slice(first: int) -> None:
        parts = sum_slice(first)
        # In float64, so that the order in which threads finish does not show in float32.
        with adding:
            for total, part in zip(totals, parts, strict=True):
                total[places[first] : places[first] + len(part)] += part

    for_each(add_slice, range(0, len(order), step))
    return _ChunkSums(present, totals, columns)

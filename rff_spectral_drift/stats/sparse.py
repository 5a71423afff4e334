"""Features that are mostly zero. A kernel may return these in place of an array."""

from typing import NamedTuple, TypeAlias

import numpy as np

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.loops import loops


class Indicators(NamedTuple):
    """Each row's features are 1 at its `places`, and 0 elsewhere."""

    places: Array  # (rows, any), int64
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.places), self.width


class Products(NamedTuple):
    """For each set of rows and each value: the value less the set's own `less`, or 0 outside it."""

    flags: Array  # (sets, rows), bool
    values: Array  # (rows, values)
    less: Array  # (sets, values)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.values), self.less.size


RawFeatures: TypeAlias = Array | Indicators | Products


def add_by_bin(out: Array, bins: Array, weights: Array, centre: Array, raw: RawFeatures) -> None:
    """Add each row's weighted features, less `centre`, to its bin's row of `out`. Bins ascend."""
    if isinstance(raw, Indicators):
        loops.add_indicators(out, bins, weights, centre, raw.places)
    elif isinstance(raw, Products):
        loops.add_products(out, bins, weights, centre, *raw)
    else:
        loops.add_rows(out, bins, weights, centre, np.ascontiguousarray(raw, np.float32))


def centred(raw: RawFeatures, centre: Array) -> Array:
    """The features in full, less `centre`: (rows, features)."""
    if not isinstance(raw, (Indicators, Products)):
        return np.asarray(np.asarray(raw, centre.dtype) - centre[None])
    full = np.zeros(raw.shape, np.float32)
    add_by_bin(full, np.arange(len(full)), np.ones(len(full), np.float32), centre, raw)
    return full


def projected(raw: RawFeatures, centre: Array, basis: Array) -> Array:
    """The `centred` features times `basis`. One row goes through a loop, at less cost."""
    suits_loop = centre.dtype == basis.dtype == np.float32 and basis.flags.c_contiguous
    if not (suits_loop and isinstance(raw, np.ndarray) and len(raw) == 1):
        return np.asarray(centred(raw, centre) @ basis)
    out = np.empty((1, basis.shape[1]), np.float32)
    loops.project(out, np.ascontiguousarray(raw, np.float32), centre, basis)
    return out

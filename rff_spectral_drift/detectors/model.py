"""Fitting, and the reduction of a sample of any size to sums."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rff_spectral_drift.data.census import Census
from rff_spectral_drift.data.encoder import Encoder
from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.sources import Source
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.limits import MAX_TABLE_CELLS, require_at_most
from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.bins import Binning, Ordering, nested_edges
from rff_spectral_drift.stats.comparison import Comparison
from rff_spectral_drift.stats.echoes import without_second_copies
from rff_spectral_drift.stats.geometry import Geometry, Rows
from rff_spectral_drift.stats.kernels.base import Kernel
from rff_spectral_drift.stats.novelty import LANDMARKS
from rff_spectral_drift.stats.plan import Plan, Recipe, Sums
from rff_spectral_drift.stats.randomness import Shuffle, stream
from rff_spectral_drift.stats.reference import ReferenceSums

Kernels = Mapping[str, Kernel]

_POOLED_ROWS = 1200


def encoded(sample: Frame, seed: int, held_out: bool = False) -> tuple[Encoder, Rows]:
    """Fit the encoder and the scales to a sample, and apply them to it."""
    encoder = Encoder.fit(sample)
    numbers, codes = encoder.encode(sample)
    geometry = Geometry.fit(numbers, codes, encoder.levels, stream(seed, "axes"), held_out)
    return encoder, Rows(geometry, numbers, codes)


def pooled_sample(reference: Frame, batch: Source, seed: int) -> Frame:
    """Rows of both samples, chosen and ordered without regard to their side."""
    n = len(reference)
    rows = Shuffle.draw(n + batch.n_rows, stream(seed, "pool")).first(_POOLED_ROWS)
    sides = Frame.concat([reference.take(rows[rows < n]), batch.take(rows[rows >= n] - n)])
    pool = sides.take(np.argsort(np.argsort(rows >= n, kind="stable")))
    values = np.column_stack([pool.numbers, *(labels.codes for labels in pool.labels.values())])
    return pool.take(stream(seed, "pool order").permutation(without_second_copies(values)))


@dataclass(frozen=True)
class Tally:
    """All that a test needs of some rows. This is what travels between machines."""

    sums: Sums
    census: Census

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.sums + other.sums, self.census + other.census)


@dataclass(frozen=True)
class Model:
    """The map from conformed rows to features."""

    encoder: Encoder
    plan: Plan

    @classmethod
    def fit(cls, sample: Frame, recipe: Recipe, *, held_out: bool) -> "Model":
        encoder, rows = encoded(sample, recipe.seed, held_out)
        plan = Plan.fit(rows, recipe)
        if not any(block.weight for block in plan.blocks):
            raise InputError("kernels: none of those chosen applies to data of this shape.")
        return cls(encoder, plan)

    def rows(self, frame: Frame) -> Rows:
        return Rows(self.plan.geometry, *self.encoder.encode(frame))

    def tally(self, source: Source, kernels: Kernels, ordering: Ordering, edges: Array) -> Tally:
        total = source.fold(partial(self._tally_chunk, kernels, ordering, edges))
        return Tally(self.plan.rotate(total.sums, len(edges)), total.census)

    def _tally_chunk(
        self, kernels: Kernels, ordering: Ordering, edges: Array, chunk: Frame, start: int
    ) -> Tally:
        census = Census.of(chunk)
        units = ordering.units(np.arange(start, start + len(chunk)), edges)
        return Tally(self.plan.sum(kernels, *self.encoder.encode(chunk), units), census)


@dataclass(frozen=True)
class Prepared:
    """A model and a reference under it: all that scoring a batch needs."""

    model: Model
    sums: ReferenceSums
    census: Census
    typical: Frame  # some reference rows, to rank the batch's rows against
    block_size: int

    @classmethod
    def build(
        cls,
        model: Model,
        source: Source,
        kernels: Kernels,
        ordering: Ordering,
        typical: Frame,
        n_permutations: int,
        seed: int,
    ) -> "Prepared":
        require_at_most(
            n_permutations * model.plan.n_features,
            MAX_TABLE_CELLS,
            "Permutations times features",
            "Lower n_permutations or n_features, raise p_val, or test fewer columns.",
        )
        edges = nested_edges(ordering.items)
        tally = model.tally(source, kernels, ordering, edges)
        scanned = tuple(block.cell_weights is None for block in model.plan.blocks)
        sums = ReferenceSums(ordering.items, edges, tally.sums, scanned, n_permutations, seed)
        return cls(
            model, sums, tally.census, typical.take(slice(LANDMARKS)).copy(), ordering.block_size
        )

    @cached_property
    def landmarks(self) -> Rows:
        return self.model.rows(self.typical)

    def compare(self, batch: Source, kernels: Kernels) -> tuple[Comparison, Census]:
        ordering = Ordering.draw(batch.n_rows, self.block_size, self.sums.seed, "batch")
        binning = Binning.choose(self.sums.items, ordering.items)
        tally = self.model.tally(batch, kernels, ordering, binning.batch_edges)
        return Comparison(self.model.plan, self.sums, tally.sums, binning), tally.census

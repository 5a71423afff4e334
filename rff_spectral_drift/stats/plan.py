"""Everything that is fitted before labels are looked at, and the sums of its features."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rff_spectral_drift.stats.arrays import Array, summing_matrix
from rff_spectral_drift.stats.geometry import Geometry, Rows
from rff_spectral_drift.stats.kernels.base import FeatureMap, Kernel, Params
from rff_spectral_drift.stats.randomness import stream
from rff_spectral_drift.stats.regularizers import Regularizer
from rff_spectral_drift.stats.threads import for_each
from rff_spectral_drift.stats.whitening import covariance_spectrum, lambda_grid, spectral_weights

# Rows are summed in slices that keep each temporary within the processor's cache.
_SLICE_ROWS = 512
_SLICE_CELLS = 1_600_000
# float32 features carry errors of about this size.
_ROUNDING = 2e-6


@dataclass(frozen=True)
class Recipe:
    """What to fit. Kernels come with their names and their shares of the evidence."""

    kernels: Mapping[str, Kernel]
    weights: Mapping[str, float]
    n_features: int
    bandwidths: Sequence[float] | None
    regularizer: Regularizer
    lambdas: Sequence[float] | None
    seed: int


@dataclass(frozen=True)
class Block:
    """One feature map, ready to test: (features - centre) @ basis, then cells."""

    kernel: str
    params: Params
    weight: float
    skips_echoes: bool
    centre: Array  # (raw features,)
    basis: Array | None  # (raw features, features)
    variances: Array  # (features,) on the fitting rows
    cell_weights: Array | None  # (features, cells); None if each feature is its own cell
    priors: Array  # (cells,) relative weights
    subjects: Array | None

    @classmethod
    def fit(
        cls, name: str, fitted: FeatureMap, weight: float, sample: Rows, recipe: Recipe
    ) -> "Block":
        kernel = recipe.kernels[name]
        raw = np.asarray(kernel.features(sample, fitted.params), np.float32)
        centre = raw.mean(axis=0, dtype=np.float64).astype(np.float32)
        features = raw - centre
        basis = None if fitted.mixing is None else fitted.mixing.astype(np.float32)
        if basis is not None:
            features = features @ basis
        cell_weights = None
        if fitted.test == "spectral":
            variances, vectors = covariance_spectrum(features)
            lambdas = lambda_grid(variances, recipe.regularizer, recipe.lambdas)
            cell_weights = spectral_weights(variances, recipe.regularizer, lambdas)
            cell_weights = (cell_weights / cell_weights.max(axis=0)).astype(np.float32)
            basis = (vectors if basis is None else basis @ vectors).astype(np.float32)
        else:
            variances = features.var(axis=0, dtype=np.float64)
            if fitted.test == "plain":
                cell_weights = np.ones((len(variances), 1), np.float32)
        cells = len(variances) if cell_weights is None else cell_weights.shape[1]
        return cls(
            kernel=name,
            params={key: value for key, value in fitted.params.items() if key != "mixing"},
            weight=weight,
            skips_echoes=kernel.overfits,
            centre=centre,
            basis=basis,
            variances=variances,
            cell_weights=cell_weights,
            priors=np.ones(cells) if fitted.priors is None else fitted.priors,
            subjects=fitted.subjects,
        )

    @cached_property
    def rounding(self) -> Array | float:
        """The variance that rounding alone gives each feature of one row."""
        return _ROUNDING**2 * (1.0 if self.basis is None else (self.basis**2).sum(axis=0))


@dataclass(frozen=True)
class Sums:
    """Sums over the rows of some units. Sums of different chunks add up."""

    units: Array  # (units,) ascending
    counts: Array  # (units, 2): all rows, and rows that are no echo
    features: tuple[Array, ...]  # per block, (units, features)

    def __add__(self, other: "Sums") -> "Sums":
        units = np.union1d(self.units, other.units)
        places = np.searchsorted(units, self.units), np.searchsorted(units, other.units)

        def added(mine: Array, theirs: Array) -> Array:
            if len(mine) == len(theirs) == len(units):
                return np.add(mine, theirs, dtype=np.float64)
            total = np.zeros((len(units), mine.shape[1]))
            total[places[0]] = mine
            total[places[1]] += theirs
            return total

        features = tuple(map(added, self.features, other.features))
        return Sums(units, added(self.counts, other.counts), features)


@dataclass(frozen=True)
class Plan:
    """The fitted feature maps of all kernels."""

    geometry: Geometry
    blocks: tuple[Block, ...]

    @classmethod
    def fit(cls, sample: Rows, recipe: Recipe) -> "Plan":
        """Fit to rows in random order: held-out ones, or pooled ones without their labels."""
        blocks = []
        for name, kernel in recipe.kernels.items():
            rng = stream(recipe.seed, f"kernel {name}")
            maps = kernel.fit(sample, recipe.n_features, recipe.bandwidths, rng)
            for fitted in maps:
                weight = recipe.weights[name] * fitted.emphasis / len(maps)
                blocks.append(Block.fit(name, fitted, weight, sample, recipe))
        return cls(sample.geometry, tuple(blocks))

    @property
    def n_features(self) -> int:
        return sum(len(block.variances) for block in self.blocks)

    def features(self, kernels: Mapping[str, Kernel], rows: Rows) -> Array:
        """Each row's features in all blocks' own bases, (rows, features)."""
        parts = []
        for block in self.blocks:
            centred = kernels[block.kernel].features(rows, block.params) - block.centre
            parts.append(centred if block.basis is None else centred @ block.basis)
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def cell_weights(self) -> Array:
        """All blocks' weights, (features, cells). A scan becomes one standardised cell."""
        from scipy.linalg import block_diag

        weights = (
            1 / (b.variances[:, None] + 1e-2) if b.cell_weights is None else b.cell_weights
            for b in self.blocks
        )
        return np.asarray(block_diag(*weights), np.float32)

    def sum(
        self, kernels: Mapping[str, Kernel], numbers: Array, codes: Array, units: Array
    ) -> Sums:
        """Sum the centred raw features of encoded rows by unit. Unit -1 is left out."""
        order = np.argsort(units, kind="stable")[np.count_nonzero(units < 0) :]
        present, places = np.unique(units[order], return_inverse=True)
        step = max(32, min(_SLICE_ROWS, _SLICE_CELLS // len(self.geometry.mean)))

        def slice_sums(start: int) -> list[Array]:
            chosen, place = order[start : start + step], places[start : start + step]
            rows = Rows(self.geometry, numbers[chosen], codes[chosen])
            return self._sum_rows(kernels, rows, place - place[0])

        if 0 < len(order) <= step:
            totals = slice_sums(0)
        else:
            widths = (2, *(len(block.centre) for block in self.blocks))
            totals, adding = [np.zeros((len(present), w)) for w in widths], threading.Lock()

            def add_slice(start: int) -> None:
                parts = slice_sums(start)
                # In float64, so that the order in which threads finish does not show in float32.
                with adding:
                    for total, part in zip(totals, parts, strict=True):
                        total[places[start] : places[start] + len(part)] += part

            for_each(add_slice, range(0, len(order), step))
        return Sums(present, totals[0], tuple(totals[1:]))

    def _sum_rows(self, kernels: Mapping[str, Kernel], rows: Rows, units: Array) -> list[Array]:
        """The counts, then each block's sums, for units numbered from 0 in ascending order."""
        fresh = rows.fresh.astype(np.float32)
        size = int(units[-1]) + 1
        adders = summing_matrix(units, size), summing_matrix(units, size, fresh)
        parts = [np.column_stack([np.bincount(units), np.bincount(units, fresh)])]
        for block in self.blocks:
            features = np.asarray(kernels[block.kernel].features(rows, block.params), np.float32)
            # Centred first: float32 sums of a near-constant feature would otherwise carry a
            # rounding bias that differs between the samples.
            parts.append(adders[block.skips_echoes] @ (features - block.centre))
        return parts

    def rotate(self, sums: Sums, n_units: int) -> Sums:
        """Complete sums of `n_units` units, as float32 in each block's own basis."""

        def rotated(block: Block, raw: Array) -> Array:
            full = np.zeros((n_units, len(block.variances)), np.float32)
            values = raw.astype(np.float32, copy=False)
            full[sums.units] = values if block.basis is None else values @ block.basis
            return full

        features = tuple(map(rotated, self.blocks, sums.features))
        counts = np.zeros((n_units, 2))
        counts[sums.units] = sums.counts
        return Sums(np.arange(n_units), counts, features)

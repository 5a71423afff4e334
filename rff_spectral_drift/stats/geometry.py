"""The views of encoded rows that kernels work on, and the scales behind them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.echoes import distinctive, row_hashes
from rff_spectral_drift.stats.whitening import covariance_spectrum

MAX_COMPONENTS = 128

# A column's unit is this quantile of its non-zero deviations from the median. Leaving out the
# zeros gives sparse columns, such as pixels, nearly one common scale.
_UNIT_QUANTILE = 0.9
_UNIT = np.float32(1.645)  # that quantile for a standard normal
_LINEAR_RANGE = 2.0  # units; a logarithm takes over beyond
_FARTHEST = 1e3  # units; infinities and sentinels stop here
_RANK_CELLS = 255  # on each side of the median
_RANK_STEP = np.float32(_RANK_CELLS / 3.01)  # scaled values stay below 3.01 ** 2
_FLOAT32 = 1e-7  # relative rounding error
_RIDGE = 1e-4  # of the top variance, added before whitening


@dataclass(frozen=True)
class Geometry:
    """Scales, ranks and principal axes, fitted to rows whose labels play no part."""

    centre: Array  # (numeric,) medians
    unit: Array  # (numeric,) 0 for a constant column
    normal_scores: Array  # (numeric, 2 * _RANK_CELLS + 1) by cell of the scaled value
    often_missing: Array  # indices of the numeric columns that had missing values
    levels: Array  # (categorical,) how many codes each column has
    mean: Array  # (width,) of the scaled rows
    axes: Array  # (width, components)
    variances: Array  # (components,)
    echoes: Array  # sorted fingerprints of held-out rows

    @classmethod
    def fit(
        cls, numbers: Array, codes: Array, levels: Array, rng: RandomState, held_out: bool = False
    ) -> "Geometry":
        centre, unit = _centres_and_units(numbers)
        often_missing = np.flatnonzero(np.isnan(numbers).any(axis=0))
        unset = np.empty(0)
        partial = cls(centre, unit, unset, often_missing, levels, unset, unset, unset, unset)
        rows = Rows(partial, numbers, codes)
        mean = rows.scaled.mean(axis=0)
        variances, axes = _principal_axes(rows.scaled - mean, rng)
        return replace(
            partial,
            normal_scores=_normal_scores(rows),
            mean=mean,
            axes=axes,
            variances=variances,
            echoes=distinctive(rows.fingerprints) if held_out else unset,
        )

    @cached_property
    def _fits_float32(self) -> Array:
        return np.asarray((self.unit > 1e-30 + 1e-5 * np.abs(self.centre)) & (self.unit < 1e30))

    def rounded(self, numbers: Array) -> Array:
        """In float64, rounded to float32 in the columns that lose nothing by it.

        Otherwise a discrete column stored as float32 on one side would have other values.
        """
        if numbers.dtype == np.float32:
            return numbers.astype(np.float64)
        return np.where(self._fits_float32, numbers.astype(np.float32), numbers)


@dataclass(frozen=True)
class Rows:
    """Encoded rows. Each view is computed when a kernel first asks, and must not be altered."""

    geometry: Geometry
    numbers: Array  # (rows, numeric), NaN where missing
    codes: Array  # (rows, categorical, 2): the code, and how often the fit saw the label, up to 2

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def missing(self) -> Array:
        return np.asarray(np.isnan(self.numbers))

    @cached_property
    def deviations(self) -> Array:
        """Numeric columns as units from the median: float32, bounded, 0 where missing."""
        centre, unit = self.geometry.centre, self.geometry.unit
        with np.errstate(over="ignore"):
            wide = self.geometry.rounded(self.numbers) - self.geometry.rounded(centre)
            constant = np.flatnonzero(unit == 0)
            # Any move of a constant counts alike, except the one from storing it as float32.
            moved = np.abs(wide[:, constant]) > _FLOAT32 * np.abs(centre[constant])
            wide[:, constant] = np.sign(wide[:, constant]) * moved + 0.0
            wide /= np.where(unit == 0, 1, unit)
            deviations: Array = wide.astype(np.float32)
        np.clip(deviations, -_FARTHEST, _FARTHEST, out=deviations)
        deviations[self.missing] = 0
        return deviations

    @cached_property
    def standardised(self) -> Array:
        """Numeric columns as robust z-scores with compressed tails."""
        values: Array = np.clip(self.deviations, -_LINEAR_RANGE, _LINEAR_RANGE)
        far = np.flatnonzero(values != self.deviations)
        excess = self.deviations.flat[far] - values.flat[far]
        values.flat[far] += np.copysign(np.log1p(np.abs(excess)) / 2, excess)
        values *= _UNIT
        return values

    @cached_property
    def fingerprints(self) -> Array:
        return row_hashes(np.hstack([self.deviations, self.codes[..., 0]], dtype=np.float32))

    @cached_property
    def fresh(self) -> Array:
        """False for a copy of a held-out row."""
        known = self.geometry.echoes
        if not known.size:
            return np.ones(len(self), bool)
        places = np.searchsorted(known, self.fingerprints)
        return np.asarray(known.take(places, mode="clip") != self.fingerprints)

    @cached_property
    def unseen(self) -> Array:
        """Flags labels that no held-out row has, not counting the row's own copy.

        All false unless copies can be told, or a reference would differ from itself.
        """
        return np.asarray(
            (self.codes[..., 1] <= ~self.fresh[:, None]) & (self.geometry.echoes.size > 0)
        )

    @cached_property
    def one_hot(self) -> Array:
        levels = self.geometry.levels
        flags = np.zeros((len(self), int(levels.sum())), np.float32)
        np.put_along_axis(flags, self.codes[..., 0] + (np.cumsum(levels) - levels), 1, axis=1)
        return flags

    @cached_property
    def scaled(self) -> Array:
        """The default space: standardised numbers, missing flags and one-hot categories."""
        flags = self.missing[:, self.geometry.often_missing]
        if not flags.size and not self.codes.size:
            return self.standardised
        return np.hstack([self.standardised, flags, self.one_hot], dtype=np.float32)

    @cached_property
    def values(self) -> Array:
        """The data's own units, float64: numbers (the median where missing), then flags."""
        centre, unit = self.geometry.centre, self.geometry.unit
        usable = np.where(np.isfinite(self.numbers), self.numbers, centre + unit * self.deviations)
        return np.hstack([usable, self.scaled[:, len(centre) :]], dtype=np.float64)

    @cached_property
    def rank_cells(self) -> Array:
        """Flat indices into the table of normal scores. A table is far faster than a search."""
        cells = np.sqrt(np.abs(self.standardised))
        np.copysign(cells, self.standardised, out=cells)
        cells *= _RANK_STEP
        cells += _RANK_CELLS + 0.5
        indices: Array = cells.astype(np.intp)
        indices += np.arange(cells.shape[1]) * (2 * _RANK_CELLS + 1)
        return indices

    @cached_property
    def normal_scores(self) -> Array:
        """Numeric columns as the normal quantile of their rank."""
        return np.asarray(self.geometry.normal_scores.take(self.rank_cells))

    @cached_property
    def ranks(self) -> Array:
        """Numeric columns as ranks, close to uniform on (-1, 1)."""
        return np.asarray(np.tanh(np.float32(0.85) * self.normal_scores))

    @cached_property
    def centred(self) -> Array:
        return np.asarray(self.scaled - self.geometry.mean)

    @cached_property
    def components(self) -> Array:
        """The leading principal components of `scaled`."""
        return np.asarray(self.centred @ self.geometry.axes)

    @cached_property
    def whitened(self) -> Array:
        """The components at unit variance, with compressed tails."""
        variances = self.geometry.variances
        spread = np.sqrt(variances + _RIDGE * max(float(variances[0]), 1.0))
        return np.asarray(2 * np.arcsinh(self.components / (2 * spread)))


def _centres_and_units(numbers: Array) -> tuple[Array, Array]:
    finite = np.isfinite(numbers)
    columns, counts = np.arange(numbers.shape[1]), finite.sum(axis=0)
    ordered = np.sort(np.where(finite, numbers, np.inf).T.astype(np.float64, order="C"))
    centre = np.where(counts > 0, ordered[columns, counts // 2], 0.0)
    with np.errstate(over="ignore"):
        deviations = np.abs(ordered - centre[:, None])
        # One lone value a float32 rounding away from the median is the median, stored otherwise.
        near = (deviations > 0) & (deviations <= _FLOAT32 * np.abs(centre[:, None]))
    for column in np.flatnonzero(near.any(axis=1)):
        if np.ptp(ordered[column, near[column]]) == 0:
            deviations[column, near[column]] = 0
    deviations[~np.isfinite(deviations)] = 0
    deviations.sort()
    moved = (deviations > 0).sum(axis=1)
    unit = deviations[columns, -1 - ((1 - _UNIT_QUANTILE) * moved).astype(int)]
    typical = deviations[columns, -1 - moved // 2]
    # Where sentinels fill more than the last tenth, the median deviation still describes the rest.
    return centre, np.where(unit / 20 > typical, 20 * np.minimum(typical, unit / 20), unit)


def _normal_scores(rows: Rows) -> Array:
    from scipy.special import ndtri

    shape = (rows.numbers.shape[1], 2 * _RANK_CELLS + 1)
    counts = np.bincount(rows.rank_cells[~rows.missing], minlength=shape[0] * shape[1])
    counts = counts.reshape(shape)
    below = counts.cumsum(axis=1)
    return np.asarray(ndtri((below - counts / 2 + 0.5) / (below[:, -1:] + 1)), np.float32)


def _principal_axes(centred: Array, rng: RandomState) -> tuple[Array, Array]:
    if centred.shape[1] <= 2 * MAX_COMPONENTS:
        variances, axes = covariance_spectrum(centred.astype(np.float64))
    else:
        # Subspace iteration: the cost grows with the width, not with its cube.
        mixture = rng.normal(size=(len(centred), MAX_COMPONENTS + 16)).astype(np.float32)
        for _ in range(2):
            mixture = np.linalg.qr(centred @ (centred.T @ mixture))[0]
        span = np.linalg.qr(centred.T @ mixture)[0]
        variances, rotation = covariance_spectrum((centred @ span).astype(np.float64))
        axes = span @ rotation
    axes = axes[:, :MAX_COMPONENTS]
    # An eigenvector's sign is up to the linear algebra library; fix it.
    axes = axes * np.where(np.cos(np.arange(len(axes))) @ axes < 0, -1, 1)
    return variances[:MAX_COMPONENTS].astype(np.float32), axes.astype(np.float32)

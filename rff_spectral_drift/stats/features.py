"""The fitted map from conformed rows to features. Fitting never sees which sample a row is from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rff_spectral_drift.data.frame import Array, Frame, Labels
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.limits import MAX_TABLE_VALUES, require_at_most
from rff_spectral_drift.stats.arrays import summing_matrix
from rff_spectral_drift.stats.defaults import SLICE_ROWS
from rff_spectral_drift.stats.encoder import Encoder
from rff_spectral_drift.stats.kernels.base import FeatureMap, Params
from rff_spectral_drift.stats.randomness import stream
from rff_spectral_drift.stats.scaler import Rows, Scaler
from rff_spectral_drift.stats.settings import Settings
from rff_spectral_drift.stats.whitening import covariance_spectrum, spectral_weights


@dataclass(frozen=True)
class FittedMap:
    """One feature map, ready to test. Its features are (raw features - centre) @ basis."""

    kernel: str
    params: Params
    weight: float
    skips_duplicates: bool
    centre: Array  # (raw features,)
    basis: Array | None  # (raw features, features); for whitening, the covariance's eigenvectors
    variances: Array  # (features,) on the fitting rows
    whitening: Array | None  # (features, component tests): g at each lambda; None for a scan
    priors: Array  # (component tests,) relative weights
    subjects: Array | None  # (component tests, 1 or 2): the columns that each speaks of
    rising: Array | None = None  # for a scan, the features that are tested one way

    @classmethod
    def fit(
        cls,
        name: str,
        drawn: FeatureMap,
        weight: float,
        sample: Rows,
        groups: Labels | None,
        settings: Settings,
    ) -> "FittedMap":
        """Centre and whiten what the kernel family `name` has drawn.

        With `groups`, it is the variation between their means that is whitened.
        """
        kernel, g = settings.kernels[name], settings.regularizer
        raw = np.asarray(kernel.features(sample, drawn.params), np.float32)
        # The centre is the mean of the rows that keep their features: see duplicates.py.
        kept = ~sample.is_duplicate & kernel.overfits
        kept = kept if kept.any() else np.ones(len(raw), bool)
        if groups is None:
            centre = raw[kept].mean(axis=0, dtype=np.float64).astype(np.float32)
        else:
            weights = (1 / groups.counts()[groups.codes]).astype(np.float32)
            centre = np.average(raw[kept], axis=0, weights=weights[kept]).astype(np.float32)
            raw = summing_matrix(groups.codes, len(groups.categories), weights) @ raw
        basis = None if drawn.mixing is None else drawn.mixing.astype(np.float32)
        features = raw - centre if basis is None else (raw - centre) @ basis
        if drawn.test == "spectral":
            variances, vectors = covariance_spectrum(features)
            weights = spectral_weights(variances, g, settings.lambda_grid(variances))
            whitening = (weights / weights.max(axis=0)).astype(np.float32)
            basis = (vectors if basis is None else basis @ vectors).astype(np.float32)
        else:
            variances = features.var(axis=0, dtype=np.float64)
            whitening = np.ones((len(variances), 1), np.float32) if drawn.test == "plain" else None
        n_tests = len(variances) if whitening is None else whitening.shape[1]
        priors = np.ones(n_tests) if drawn.priors is None else drawn.priors
        params = {key: value for key, value in drawn.params.items() if key != "mixing"}
        fitted = centre, basis, variances, whitening, priors, drawn.subjects, drawn.rising
        return cls(name, params, weight, kernel.overfits, *fitted)

    @cached_property
    def rounding(self) -> Array | float:
        """The variance that float32's errors, of about 2e-6, give each feature of one row."""
        return 2e-6**2 * (1.0 if self.basis is None else (self.basis**2).sum(axis=0))

    def centred(self, rows: Rows, settings: Settings) -> Array:
        """The rows' raw features, less their mean on the fitting rows."""
        raw = settings.kernels[self.kernel].features(rows, self.params)
        return np.asarray(np.asarray(raw, self.centre.dtype) - self.centre)

    def rotated(self, centred: Array) -> Array:
        """Raw features in the map's own basis. This is linear, so it can follow the summing."""
        return centred if self.basis is None else centred @ self.basis


def fit_scales(sample: Frame, settings: Settings, held_out: bool = False) -> tuple[Encoder, Rows]:
    """Fit the category codes and the scales to a sample, and apply them to it."""
    encoder = Encoder.fit(sample, settings.tuning)
    encoded = encoder.encode(sample)
    rng = stream(settings.seed, "axes")
    scaler = Scaler.fit(encoded, encoder.n_codes, rng, held_out, settings.tuning)
    return encoder, Rows(scaler, *encoded)


@dataclass(frozen=True)
class Features:
    """The feature maps of all kernel families, and the encoding and scaling that they share."""

    encoder: Encoder
    scaler: Scaler
    maps: tuple[FittedMap, ...]

    @classmethod
    def fit(cls, sample: Frame, settings: Settings, *, held_out: bool) -> "Features":
        """Fit to rows in random order: held-out ones, or pooled ones without their labels."""
        encoder, rows = fit_scales(sample, settings, held_out)
        drawn, width, first = [], 0, Rows(rows.scaler, *encoder.encode(sample.take(slice(2))))
        for name, kernel in settings.kernels.items():
            rng = stream(settings.seed, f"kernel {name}")
            family = kernel.fit(rows, settings.n_features, settings.bandwidths, rng)
            drawn += [(name, m, settings.weights[name] * m.emphasis / len(family)) for m in family]
            # Checked as the maps are drawn, which is quick, and before they are whitened.
            for each in family:
                last = kernel.features(first, each.params) if each.mixing is None else each.mixing
                width += np.shape(last)[1]
            advice = "Lower n_permutations or n_features, raise p_val, or test fewer columns."
            size = settings.n_permutations * width
            require_at_most(size, MAX_TABLE_VALUES, "Permutations times features", advice)
        maps = [FittedMap.fit(*each, rows, sample.groups, settings) for each in drawn]
        if not any(each.weight for each in maps):
            raise InputError("kernels: none of those chosen applies to data of this shape.")
        return cls(encoder, rows.scaler, tuple(maps))

    @property
    def width(self) -> int:
        """The number of features in all maps."""
        return sum(len(each.variances) for each in self.maps)

    def rows(self, frame: Frame) -> Rows:
        """A frame as kernels see it."""
        return Rows(self.scaler, *self.encoder.encode(frame))

    def of(self, frame: Frame, settings: Settings) -> Array:
        """Each row's features in all maps, (rows, width). The batch test needs only their sums."""
        if len(frame) > SLICE_ROWS:
            return np.vstack([self.of(part, settings) for part in frame.slices(SLICE_ROWS)])
        rows = self.rows(frame)
        parts = [each.rotated(each.centred(rows, settings)) for each in self.maps]
        return np.concatenate(parts, axis=1, dtype=np.float32)

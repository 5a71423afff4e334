"""The interface that every kernel family implements."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np
from numpy.random import RandomState

from rff_spectral_drift.errors import InputError
from rff_spectral_drift.stats.arrays import Array, squared_distances
from rff_spectral_drift.stats.defaults import TUNING
from rff_spectral_drift.stats.scaler import Rows
from rff_spectral_drift.stats.sparse import RawFeatures

Params: TypeAlias = dict[str, Array]


@dataclass(frozen=True)
class FeatureMap:
    """One fitted feature map of a family, and how its features are tested.

    Attributes:
        params: What `Kernel.features` needs. Plain arrays, so that they can be saved.
        test: "spectral" whitens the features and tests them together at each lambda; "plain"
            tests them together as they are; "scan" tests each alone.
        mixing: A matrix applied to the features. It runs after rows are summed, so costs little.
        priors: For a scan, the relative weight of each feature.
        subjects: For a scan, the columns that each feature speaks of, (features, 1 or 2).
        emphasis: Multiplies the map's equal part of its family's weight.
        rising: For a scan, the features that count only if the batch has more of them.
    """

    params: Params = field(default_factory=dict)
    test: Literal["spectral", "plain", "scan"] = "spectral"
    mixing: Array | None = None
    priors: Array | None = None
    subjects: Array | None = None
    emphasis: float = 1.0
    rising: Array | None = None


class Kernel(ABC):
    """A family of feature maps. Features should be of order one or smaller."""

    #: Completes "The strongest signal: ..." in a verdict.
    description = "a change in the joint distribution"
    #: The family's weight in the pooled statistic. The default families' are in `Tuning.weights`.
    weight = 1.0
    #: Whether rows used in `fit` get unusual features, as landmarks do.
    overfits = True
    #: For the built-in families. A loaded detector gives its kernels those that it was saved with.
    tuning = TUNING

    @abstractmethod
    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        """Fit feature maps to rows in random order. An empty list means "not for this data"."""

    @abstractmethod
    def features(self, rows: Rows, params: Params) -> RawFeatures:
        """The features, (rows, features). A row's features depend on that row alone."""


class FixedKernel(Kernel):
    """A family of one feature map that has no parameters."""

    test: Literal["spectral", "plain", "scan"] = "spectral"
    fewest_numeric = 0  # columns

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        applies = sample.numbers.shape[1] >= self.fewest_numeric
        return [FeatureMap(test=self.test)] if applies else []


class RandomFeatureKernel(Kernel):
    """A kernel with a bandwidth and a random feature map: implement `draw` and `transform`."""

    #: Whether columns may be rescaled first. Set it to False on a non-Euclidean domain.
    rescale = True

    @abstractmethod
    def draw(self, sample: Array, bandwidth: float, n_features: int, rng: RandomState) -> Params:
        """Draw the parameters of a feature map for rows like `sample`."""

    @abstractmethod
    def transform(self, x: Array, params: Params) -> Array:
        """Features whose inner products approximate the kernel, (rows, features)."""

    def gram(self, x: Array, y: Array, bandwidth: float) -> Array:
        """The true kernel between the rows of x and y. Only exact tests need it."""
        raise InputError(f"The kernel {type(self).__name__} has no exact form.")

    def distances(self, sample: Array) -> Array:
        """Distances between all rows, in the unit of the bandwidth."""
        centred = sample - np.median(sample, axis=0)
        return np.asarray(np.sqrt(squared_distances(centred, centred)))

    def bandwidth_grid(self, near: float, median: float) -> Sequence[float]:
        """The default bandwidths, from the 2% and 50% quantiles of the distances."""
        low, high = self.tuning.bandwidth_span
        return list(np.geomspace(low * near, high * median, self.tuning.n_bandwidths))

    def default_bandwidths(self, sample: Array) -> Sequence[float]:
        return self.bandwidth_grid(*self.distance_quantiles(sample, 0.02))

    def distance_quantiles(self, sample: Array, near: float) -> tuple[float, float]:
        """That quantile of the distances between rows, and their median."""
        distances = self.distances(sample[: self.tuning.distance_rows].astype(np.float64))
        pairs = np.sort(distances[np.tri(len(distances), k=-1, dtype=bool)])
        # Repeated rows set no scale.
        pairs = pairs[np.searchsorted(pairs, 1e-6 * pairs[len(pairs) * 9 // 10], "right") :]
        if not pairs.size:
            return 1.0, 1.0
        places = np.array([near, 0.5]) * (len(pairs) - 1)
        low, median = np.interp(places, np.arange(len(pairs)), pairs)
        return float(low), float(median)

    def fitted_bandwidths(self, sample: Array, n_rows: int) -> Sequence[float]:
        """Those that `fit` uses by default, for a sample of `n_rows`."""
        return self.default_bandwidths(sample)

    def space(self, rows: Rows, own_units: bool) -> Array:
        """The view of the rows that the kernel sees."""
        return rows.values if own_units or not self.rescale else rows.scaled

    def fit(
        self, sample: Rows, n_features: int, bandwidths: Sequence[float] | None, rng: RandomState
    ) -> list[FeatureMap]:
        own_units = bandwidths is not None
        x = self.space(sample, own_units)
        bandwidths = bandwidths or self.fitted_bandwidths(x, sample.scaler.n_rows)
        drawn = (self.draw(x, b, n_features, rng) for b in bandwidths)
        return [
            FeatureMap({**params, "own_units": np.array(own_units)}, mixing=params.get("mixing"))
            for params in drawn
        ]

    def features(self, rows: Rows, params: Params) -> Array:
        return self.transform(self.space(rows, bool(params["own_units"])), params)

    def embed(self, x: Array, params: Params) -> Array:
        """`transform`, then the matrix that `draw` may have left under the key "mixing"."""
        features = self.transform(x, params)
        return features @ params["mixing"] if "mixing" in params else features

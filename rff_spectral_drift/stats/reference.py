"""The reference's share of the permutation sums, which no batch changes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rff_spectral_drift.stats.arrays import Array, summing_matrix
from rff_spectral_drift.stats.bins import Binning
from rff_spectral_drift.stats.plan import Sums
from rff_spectral_drift.stats.randomness import relabellings, stream

CACHE_BYTES = 64 * 2**20


def power_sums(bins: Array) -> Array:
    """Sums of the first four powers of each feature over the bins, (4, features), float64."""
    first = bins.astype(np.float64)
    second = first * first
    third, fourth = np.einsum("ij,ij->j", second, first), np.einsum("ij,ij->j", second, second)
    return np.stack([first.sum(axis=0), second.sum(axis=0), third, fourth])


@dataclass(frozen=True)
class Share:
    """For one binning: what the reference's bins add to the sample labelled "batch"."""

    batch_labels: Array  # (labellings, batch bins), 0 or 1
    merge: Any  # sparse (reference bins, units)
    counts: Array  # (labellings, 2)
    features: tuple[Array, ...]  # per block, (labellings, features)
    powers: tuple[Array, ...]  # per scanned block, (4, features)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in (self.batch_labels, *self.features))


@dataclass
class ReferenceSums:
    """The reference, reduced to sums over nested units."""

    items: int
    edges: Array
    sums: Sums
    scanned: tuple[bool, ...]  # per block: whether its features are tested one by one
    n_permutations: int
    seed: int
    totals: tuple[Array, ...] = field(init=False)  # per block, (features,)
    _shares: dict[Binning, Share] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        self.totals = tuple(part.sum(axis=0, dtype=np.float64) for part in self.sums.features)

    def share(self, binning: Binning) -> Share:
        """The share for a binning. It depends on the binning alone, not on what was cached."""
        shares = dict(self._shares)
        share = shares.pop(binning, None) or self._compute(binning)
        while shares and share.nbytes + sum(s.nbytes for s in shares.values()) > CACHE_BYTES:
            del shares[next(iter(shares))]
        # The dict is replaced and never altered, so threads need no lock.
        self._shares = {**shares, binning: share}
        return share

    def labels(self, binning: Binning) -> Array:
        rng = stream(self.seed, "relabellings")
        return relabellings(binning.reference_bins, binning.batch_bins, self.n_permutations, rng)

    def _compute(self, binning: Binning) -> Share:
        count = binning.reference_bins
        used = int(np.searchsorted(self.edges, count << binning.level))
        merge = summing_matrix(self.edges[:used] >> binning.level, count)
        labels = self.labels(binning).astype(np.float32)
        own = np.ascontiguousarray(labels[:, :count])
        features, powers = [], []
        for part, scanned in zip(self.sums.features, self.scanned, strict=True):
            bins = merge @ part[:used] if binning.level else part[:used]
            features.append(own @ bins)
            powers.append(power_sums(bins) if scanned else np.empty(0))
        counts = own @ (merge @ self.sums.counts[:used])
        return Share(labels[:, count:].copy(), merge, counts, tuple(features), tuple(powers))

"""What no drift looks like. One null distribution to a file.

`relabelling` exchanges bins of rows, for batches. `streams` simulates sliding windows, for the
online detector, which has thresholds in place of relabellings and so does not use this interface.
"""

from collections.abc import Iterator
from typing import Protocol

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.comparison import Samples
from rff_spectral_drift.stats.features import Features
from rff_spectral_drift.stats.settings import Settings
from rff_spectral_drift.stats.sums.bins import Bins
from rff_spectral_drift.stats.sums.feature_sums import Sums


class NullDistribution(Protocol):
    """What `engine.score_batch` needs. `engine.fit_reference` builds one from the reference."""

    def batch_bins(self, n_rows: int, settings: Settings) -> Bins:
        """Which of a batch's rows are summed together."""

    def relabel(
        self, features: Features, batch: Sums, bins: Bins, settings: Settings
    ) -> Iterator[tuple[Samples, Array]]:
        """For each feature map in turn: its sums, and its excess, (labellings, features).

        Row 0 is the observed labelling. Without drift, the rows must be exchangeable.
        """

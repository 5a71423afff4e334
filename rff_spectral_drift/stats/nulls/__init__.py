"""What no drift looks like. One null distribution to a file.

`relabelling` exchanges bins of summed features, and has the interface below. The other two work on
something else than such sums: `groups` exchanges the profiles of whole groups, and `streams`
simulates sliding windows for the online detector.
"""

from collections.abc import Callable
from typing import Protocol

from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.comparison import Samples
from rff_spectral_drift.stats.features import Features
from rff_spectral_drift.stats.settings import Settings
from rff_spectral_drift.stats.sums.bins import Bins, Order
from rff_spectral_drift.stats.sums.feature_sums import Sums


class NullDistribution(Protocol):
    """What `engine.score_batch` needs. `engine.fit_reference` builds one from the reference."""

    sums: Sums  # of the reference

    def batch_bins(self, order: Order, settings: Settings) -> Bins:
        """Which of a batch's items, in this random order, are summed together."""

    def relabel(
        self, features: Features, batch: Sums, bins: Bins, settings: Settings
    ) -> list[Callable[[], tuple[Samples, Array]]]:
        """For each feature map, a function that gives its sums and excess, (labellings, features).

        Row 0 is the observed labelling. Without drift, the rows must be exchangeable.
        """

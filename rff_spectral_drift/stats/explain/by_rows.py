"""A comparison of rows, beside a test of blocks or groups.

An effect size is a distance between distributions of rows, whatever is relabelled. Sums of
dependent rows cannot give it: they vary more than their rows do, by an unknown factor.
"""

from dataclasses import replace

import numpy as np

from rff_spectral_drift.data.frame import Array, Frame
from rff_spectral_drift.data.sources import InMemory, Source
from rff_spectral_drift.stats.comparison import Comparison, component_tests, pool
from rff_spectral_drift.stats.defaults import EFFECT_ROWS
from rff_spectral_drift.stats.features import Features
from rff_spectral_drift.stats.nulls.relabelling import RelabelledBins
from rff_spectral_drift.stats.randomness import Shuffle, stream
from rff_spectral_drift.stats.settings import Settings
from rff_spectral_drift.stats.sums.bins import Bins, Order
from rff_spectral_drift.stats.sums.feature_sums import sum_features


def reference_by_rows(
    reference: Source, features: Features, bins: Bins, settings: Settings
) -> RelabelledBins:
    """Sums of some of the rows that `bins` does not hold out."""
    numbers, rows = some_rows(reference, settings)
    rows = rows.take(np.flatnonzero(bins.of_chunk(rows, numbers)[0] >= 0))
    own = Order.draw(len(rows), 1, settings.seed, "reference").nested_bins(
        settings.tuning.most_bins
    )
    return RelabelledBins(
        len(rows), own.edges, sum_features(InMemory(rows), features, own, settings)[0]
    )


def compare_by_rows(
    null: RelabelledBins, batch: Source, features: Features, settings: Settings
) -> Comparison:
    """As in `engine.score_batch`, for some of the batch's rows."""
    settings = replace(settings, n_permutations=min(settings.n_permutations, 199))
    rows = some_rows(batch, settings)[1]
    bins = null.batch_bins(Order.draw(len(rows), 1, settings.seed, "batch"), settings)
    sums = sum_features(InMemory(rows), features, bins, settings)[0]
    relabelled = null.relabel(features, sums, bins, settings)
    return pool([component_tests(*each(), settings.tuning) for each in relabelled], settings.tuning)


def some_rows(sample: Source, settings: Settings, most: int = EFFECT_ROWS) -> tuple[Array, Frame]:
    """A seeded sample, and its row numbers."""
    numbers = np.sort(Shuffle.draw(sample.n_rows, stream(settings.seed, "effect")).first(most))
    return numbers, sample.take(numbers)

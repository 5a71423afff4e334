"""The detector."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.sources import Sliced, Source
from rff_spectral_drift.detectors.base import DriftDetector
from rff_spectral_drift.detectors.explaining import explain
from rff_spectral_drift.detectors.intake import Reference, require_rows
from rff_spectral_drift.detectors.model import Model, Prepared, pooled_sample
from rff_spectral_drift.detectors.options import SpectralOptions, permutation_count
from rff_spectral_drift.detectors.recipes import DEFAULT_KERNELS, recipe_for
from rff_spectral_drift.detectors.result import DriftResult
from rff_spectral_drift.limits import MIN_REFERENCE_ROWS
from rff_spectral_drift.messages import warn
from rff_spectral_drift.stats.bins import Binning, Ordering
from rff_spectral_drift.stats.calibration import Decision, decide
from rff_spectral_drift.stats.comparison import Comparison
from rff_spectral_drift.stats.randomness import stream
from rff_spectral_drift.stats.serial import strongest_autocorrelation, suggested_block_size

# A smaller reference cannot spare rows, so each test fits on the pooled rows instead.
_FEWEST_TO_SPLIT = 600
_FEWEST_BLOCKS_TO_SPLIT = 60
_HELD_OUT_SHARE = 0.3
_MOST_HELD_OUT = 1500
_SERIAL_ROWS = 1000


class RFFSpectralDrift(DriftDetector):
    """The spectral-regularized kernel test with random features. docs/api.md lists the options.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> detector = RFFSpectralDrift(rng.normal(size=(1000, 5)))
    >>> batch = rng.normal(size=(200, 5))
    >>> detector.test(batch).is_drift
    False
    >>> batch[:, 3] += 0.6
    >>> detector.test(batch).drifted_columns
    (3,)
    """

    Options = SpectralOptions
    _default_kernels: tuple[str, ...] = DEFAULT_KERNELS

    def compare(self, batch: Frame) -> DriftResult:
        return self._compare(Sliced(batch))

    def _configure(self, options: Mapping[str, Any]) -> None:
        super()._configure(options)
        seed, naming_columns = self.options.seed, ("columns",)
        self._recipe = recipe_for(self.options, seed, self._default_kernels, naming_columns)
        self.n_permutations = permutation_count(self.options.n_permutations, self.p_val)
        for size in (self.options.update_x_ref or {}).values():
            self._require_reference(size, "reference that update_x_ref keeps")

    def _require_reference(self, rows: int, side: str) -> None:
        size = self.options.block_size
        why = f" ({MIN_REFERENCE_ROWS} blocks of block_size)" if size > 1 else ""
        require_rows(rows, MIN_REFERENCE_ROWS * size, side, why)

    def _splits(self, rows: int) -> bool:
        return rows >= max(_FEWEST_TO_SPLIT, _FEWEST_BLOCKS_TO_SPLIT * self.options.block_size)

    def _adopt(self, source: Source, seen: int) -> None:
        rows, seed = source.n_rows, self.options.seed
        self._require_reference(rows, "reference")
        prepared = None
        if self._splits(rows):
            held_out = min(_HELD_OUT_SHARE * rows / self.options.block_size, _MOST_HELD_OUT)
            ordering = self._ordering(rows, int(held_out))
            fitting = stream(seed, "held out").permutation(ordering.held_out_rows())
            sample = source.take(fitting[:_MOST_HELD_OUT])
            model = Model.fit(sample, self._recipe, held_out=True)
            prepared = self._prepare(model, source, ordering, sample)
        whole = prepared is None or self.options.update_x_ref is not None
        self._reference = Reference.keep(source, seen, seed, whole=whole)
        # One attribute, so that a test in another thread sees one reference or the other.
        self._fitted: Prepared | Frame = prepared or self._reference.rows

    def _ordering(self, rows: int, held_out: int) -> Ordering:
        return Ordering.draw(
            rows, self.options.block_size, self.options.seed, "reference", held_out
        )

    def _prepare(
        self, model: Model, source: Source, ordering: Ordering, typical: Frame
    ) -> Prepared:
        kernels, seed = self._recipe.kernels, self.options.seed
        return Prepared.build(model, source, kernels, ordering, typical, self.n_permutations, seed)

    def _compare(self, source: Source) -> DriftResult:
        require_rows(source.n_rows, self.options.block_size, "batch", " (block_size)")
        prepared = self._fitted
        if isinstance(prepared, Frame):
            reference = prepared
            sample = pooled_sample(reference, source, self.options.seed)
            model = Model.fit(sample, self._recipe, held_out=False)
            ordering = self._ordering(len(reference), 0)
            typical = reference.take(ordering.shuffle.first(len(reference)) * ordering.block_size)
            prepared = self._prepare(model, Sliced(reference), ordering, typical)
        kernels = self._recipe.kernels
        comparison, census = prepared.compare(source, kernels)
        decision = self._decide(comparison, prepared, source)
        result = explain(decision, comparison, prepared, source, census, kernels, self.options)
        cautions = self._cautions(source, comparison.binning)
        for caution in cautions:
            warn(caution)
        return replace(result, notes=(*result.notes, *cautions))

    def _decide(self, comparison: Comparison, prepared: Prepared, batch: Source) -> Decision:
        return decide(comparison.statistics, self.p_val)

    def _cautions(self, batch: Source, binning: Binning) -> list[str]:
        cautions = []
        splits = math.comb(binning.reference_bins + binning.batch_bins, binning.batch_bins)
        if splits < 1 / self.p_val:
            cautions.append(
                f"These samples can be relabelled in only {splits} ways, too few to show drift at "
                f"p_val={self.p_val:g}. Use more rows, or a smaller block_size."
            )
        if self.options.block_size == 1:
            head = batch.head(_SERIAL_ROWS)
            if found := strongest_autocorrelation(head.numbers):
                column, correlation = list(head.numeric)[found[0]], found[1]
                size = suggested_block_size(correlation, self._reference.n_rows, batch.n_rows)
                cautions.append(
                    f"Consecutive rows of the batch are alike (column {column!r} has a lag-one "
                    f"correlation near {correlation:.1f}). If they are a stretch of a time series "
                    f"or of a sorted file, expect false alarms, and try block_size={size}. A "
                    "random sample that was sorted afterwards is fine."
                )
        return cautions

    def _state(self) -> dict[str, Any]:
        return {"prepared": self._fitted if isinstance(self._fitted, Prepared) else None}

    def _restore(self, state: Mapping[str, Any]) -> None:
        self._fitted = state["prepared"] or self._reference.rows

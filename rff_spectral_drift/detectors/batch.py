"""The detector."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.opening import as_source
from rff_spectral_drift.data.sliced import Sliced
from rff_spectral_drift.data.sources import Source
from rff_spectral_drift.detectors.base import DriftDetector
from rff_spectral_drift.detectors.options import SpectralOptions, permutation_count
from rff_spectral_drift.detectors.reading import require_rows
from rff_spectral_drift.detectors.settings import settings_for, with_kernel
from rff_spectral_drift.limits import MIN_REFERENCE_ROWS
from rff_spectral_drift.result import DriftResult
from rff_spectral_drift.stats.defaults import MOST_KEPT_VALUES, MOST_NARROW_COLUMNS, TUNING, Tuning
from rff_spectral_drift.stats.engine import FittedReference, fit_reference, score_batch
from rff_spectral_drift.stats.fitting_rows import can_hold_out
from rff_spectral_drift.stats.groups.engine import FittedGroups, fit_groups, score_groups
from rff_spectral_drift.stats.settings import Settings
from rff_spectral_drift.stats.sums.threads import own_threads
from rff_spectral_drift.stats.text.findings import with_words
from rff_spectral_drift.stats.text.kernels import with_text


class RFFSpectralDrift(DriftDetector):
    """Tests whether a batch of rows comes from the same distribution as a reference.

    Each row becomes a vector of kernel features, random Fourier features among them. With d the
    difference of the two samples' mean features and S the features' covariance, a statistic is
    d' g(S) d, where g(S) is a regularized inverse. Several kernels are pooled in one permutation
    test, so for independent rows the chance of a false alarm is at most `p_val`. See Mukherjee
    and Sriperumbudur, "Minimax Optimal Kernel Two-Sample Tests with Random Features".

    Args:
        x_ref: The reference, of 10 rows or more: an array of any rank, a pandas, Polars or Arrow
            table, a list of rows, a file's path or URL, an iterator of chunks, a DuckDB relation,
            a lazy Polars frame, an Arrow stream, or a Spark or Dask collection.
            Missing values, categories and free text need no encoding.
        groups: The column that says which day, session or customer a row belongs to, or a label
            for each row. The question is then whether the batch differs more than such groups
            usually do, and the level holds if groups are exchangeable. The column is not tested.
        period, timezone: Cut a `groups` column of times into hours, days or weeks, such as "1d".
        p_val: The level: the chance that one test raises a false alarm.
        min_effect: Changes with a smaller effect size, on a scale from 0 to 1, are no drift.
        block_size: Relabel runs of this many consecutive rows, for a time series.
        categorical: Columns to treat as labels, whatever their type.
        include: ID or timestamp columns to test. They are left out otherwise.
        preprocess_fn: A function, a fitted transformer or a registered name. It is applied to
            each batch, and to the reference unless `x_ref_preprocessed` is set.
        update_x_ref: `{"last": n}` or `{"reservoir_sampling": n}` refits after each `predict`.
        seed: Seeds every random choice.
        n_permutations: By default 500, or more if the level needs them.
        kernels: Names of kernel families. The default is a broad mixture.
        bandwidths, sigma: Length scales in the data's own units. The default adapts to the data.
        n_features: Random frequencies for each bandwidth.
        regularizer: g, by name: "showalter", "tikhonov", or None for no whitening.
        lambdas: Below these eigenvalues g levels off. The default adapts to each spectrum.

    The other keywords are accepted for alibi-detect's sake, and have no effect.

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
    takes_sources = _tests_text = True
    # The rows themselves, if they are too few to hold some out. One attribute, so that a test in
    # another thread sees one reference or the other.
    _fitted: FittedReference | FittedGroups | Frame

    @property
    def n_permutations(self) -> int:
        """The relabellings in each test."""
        return self._settings.n_permutations

    def prepare(self, reference: Source | Frame) -> None:
        """Fit the features and sum them over the reference, if it is large enough."""
        source, size = as_source(reference), self.options.block_size
        why = f" ({MIN_REFERENCE_ROWS} blocks of block_size)" if size > 1 else ""
        for kept in (self.options.update_x_ref or {}).values():
            require_rows(kept, MIN_REFERENCE_ROWS * size, "reference that update_x_ref keeps", why)
        require_rows(source.n_rows, MIN_REFERENCE_ROWS * size, "reference", why)
        width, settings = len(self.batch_reader.schema.tested), self._settings
        with own_threads(width <= MOST_NARROW_COLUMNS):
            if self.options.groups is not None:
                self._fitted = fit_groups(source, settings)
            elif self._holds_out(source.n_rows):
                self._fitted = fit_reference(source, settings)
                if source.n_rows <= min(settings.tuning.most_refitted, MOST_KEPT_VALUES // width):
                    self._keep_whole(source)
            else:
                self._fitted = self._keep_whole(source)

    def compare(self, batch: Source | Frame) -> DriftResult:
        """Test rows that have the reference's tested columns. `test` takes rows in any form."""
        source, fitted, kept = as_source(batch), self._fitted, self.kept_reference
        require_rows(source.n_rows, self.options.block_size, "batch", " (block_size)")
        if isinstance(fitted, FittedGroups):
            return self._with_words(score_groups(fitted, source, self._settings), source)
        if kept.is_whole and not can_hold_out(kept.n_rows, self._settings, source.n_rows):
            fitted = kept.rows
        with own_threads(len(kept.rows.names) <= MOST_NARROW_COLUMNS):
            if isinstance(fitted, Frame):
                fitted = fit_reference(Sliced(fitted), self._settings, pool_with=source)
            result = score_batch(fitted, source, self._settings, kept=kept.rows)
        return self._with_words(result, source)

    def get_fitted(self) -> dict[str, Any]:
        """The tuned numbers too, so that later defaults do not change the results."""
        prepared = None if isinstance(self._fitted, Frame) else self._fitted
        return {"tuning": self._settings.tuning, "prepared": prepared}

    def set_fitted(self, fitted: Mapping[str, Any]) -> None:
        """Take back what `get_fitted` gave."""
        self._settings = self._settings_at(fitted["tuning"])
        self._fitted = fitted["prepared"] or self.kept_reference.rows

    def _keep_whole(self, reference: Source) -> Frame:
        """For a reference that may be fitted anew with a batch."""
        rows = reference.collect().copy()
        self.kept_reference = replace(self.kept_reference, rows=rows, n_rows=len(rows))
        return rows

    def _with_words(self, result: DriftResult, batch: Source) -> DriftResult:
        texts, seed = set(self.batch_reader.schema.texts), self.options.seed
        if not (names := texts.intersection(result.drifted_columns)):
            return result
        kept = self.kept_reference
        return with_words(result, {name: kept.wording(name, seed) for name in names}, batch, seed)

    @cached_property
    def _settings(self) -> Settings:
        return self._settings_at(TUNING)

    def _settings_at(self, tuning: Tuning) -> Settings:
        options = self.options
        chosen = settings_for(options, options.seed, self._default_kernels(tuning), tuning)
        chosen = with_text(chosen, self.batch_reader.schema.text_share)
        return replace(
            with_kernel(chosen, "columns", votes=False),
            level=self.p_val,
            min_effect=options.min_effect,
            block_size=options.block_size,
            n_permutations=permutation_count(options.n_permutations, self.p_val, tuning),
        )

    def _default_kernels(self, tuning: Tuning) -> tuple[str, ...]:
        return tuple(tuning.weights)

    def _holds_out(self, n_rows: int) -> bool:
        return can_hold_out(n_rows, self._settings)

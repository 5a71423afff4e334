"""A pipeline step that passes rows on untouched, and tests them against those it was fitted to."""

import logging
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import Field
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.sources import Sliced, Source
from rff_spectral_drift.detectors.batch import RFFSpectralDrift
from rff_spectral_drift.detectors.intake import conformed, open_sample
from rff_spectral_drift.detectors.options import Options
from rff_spectral_drift.detectors.result import DriftResult
from rff_spectral_drift.errors import InputError, TooFewRowsError
from rff_spectral_drift.limits import MIN_BATCH_ROWS

_log = logging.getLogger(__package__)

_MOST_RESULTS = 100
_MOST_WINDOW_ROWS = 1_000_000
# Shared, so that a pipeline holds no lock and can be pickled. It is never held during a test.
_COUNTING = threading.Lock()


class _Parameters(Options):
    window: int = Field(ge=MIN_BATCH_ROWS, le=_MOST_WINDOW_ROWS)
    on_result: Callable[[DriftResult], object] | None
    options: Mapping[str, Any] | None


@dataclass
class _Traffic:
    """All that `transform` changes."""

    waiting: list[Frame] = field(default_factory=list)
    n_waiting: int = 0
    results: deque[DriftResult] = field(default_factory=lambda: deque(maxlen=_MOST_RESULTS))
    failures: int = 0

    def add(self, rows: Frame, window: int) -> Source | None:
        """Keep some rows, and hand over all that wait once they fill a window."""
        with _COUNTING:
            self.waiting.append(rows)
            self.n_waiting += len(rows)
            if self.n_waiting < window:
                return None
            full, self.waiting, self.n_waiting = self.waiting, [], 0
        return Sliced(Frame.concat(full))


class DriftStep(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Takes its reference at `fit`, and monitors the rows that pass through `transform`.

    Args:
        window: The fewest rows in a test. Smaller batches wait until they add up to this many.
        p_val: The level of each test.
        on_result: Called with each DriftResult. Drift is also logged as a warning.
        options: Other options of RFFSpectralDrift, such as `min_effect`.

    Attributes:
        detector_: The fitted RFFSpectralDrift.
    """

    def __init__(
        self,
        *,
        window: int = 200,
        p_val: float = 0.05,
        on_result: Callable[[DriftResult], object] | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.window = window
        self.p_val = p_val
        self.on_result = on_result
        self.options = options

    @property
    def results_(self) -> list[DriftResult]:
        """The latest 100 results, oldest first."""
        with _COUNTING:
            return list(self._traffic.results)

    @property
    def n_failures_(self) -> int:
        """The calls of `transform` in which monitoring failed."""
        return self._traffic.failures

    def fit(self, X: Any, y: Any = None) -> "DriftStep":
        given = _Parameters.checked({key: getattr(self, key) for key in _Parameters.model_fields})
        options = given.options or {}
        if "p_val" in options:
            raise InputError("Pass p_val to DriftStep itself, not in options.")
        _require_in_memory(X)
        try:
            detector = RFFSpectralDrift(X, p_val=self.p_val, **options)
        except TooFewRowsError as error:
            # scikit-learn's tools recognise this cause by the words "n_samples=".
            count = X.shape[0] if hasattr(X, "shape") else len(X)
            raise TooFewRowsError(f"{error} Got n_samples={count}.") from None
        if given.window < detector.options.block_size:
            raise InputError(f"window: should be at least block_size; got {given.window}.")
        validate_data(self, X, skip_check_array=True)
        self.detector_, self._traffic = detector, _Traffic()
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and return X. The reference is not tested against itself."""
        self.fit(X)
        return X

    def transform(self, X: Any) -> Any:
        """Return X itself. A failure to monitor it is counted and logged, and never raised."""
        check_is_fitted(self)
        try:
            self._observe(X)
        except Exception:
            with _COUNTING:
                count = self._traffic.failures = self._traffic.failures + 1
            # At every power of two, so that a lasting fault cannot flood the log.
            if count.bit_count() == 1:
                _log.exception("Drift monitoring failed (%d so far); the rows went on.", count)
        return X

    def _observe(self, X: Any) -> None:
        _require_in_memory(X)
        detector = self.detector_
        source = open_sample(X, detector._preprocess)
        batch: Source | None = source
        if source.n_rows == 0:
            return
        if source.n_rows < self.window:
            # Checked now, so that one bad batch cannot spoil a window, and copied, since later
            # steps may work in place.
            rows = conformed(source, detector._schema).collect().copy()
            batch = self._traffic.add(rows, self.window)
        if batch is None:
            return
        result = detector._advance(batch)
        with _COUNTING:
            self._traffic.results.append(result)
        if result.is_drift:
            _log.warning("%s", result.summary)
        if self.on_result is not None:
            self.on_result(result)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.no_validation = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        for kind in ("allow_nan", "categorical", "sparse", "string"):
            setattr(tags.input_tags, kind, True)
        return tags


def _require_in_memory(X: Any) -> None:
    """Reading an iterator would leave nothing for the next step."""
    if isinstance(X, Iterator | str | os.PathLike):
        raise InputError(f"DriftStep takes an array or a data frame, not a {type(X).__name__}.")

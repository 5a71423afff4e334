"""The detector for rows that arrive one at a time."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field, ValidatorFunctionWrapHandler, field_validator

from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.gate import as_frame, library_of
from rff_spectral_drift.data.sources import Sliced, Source
from rff_spectral_drift.detectors import archive
from rff_spectral_drift.detectors.base import UPDATING, DriftDetector
from rff_spectral_drift.detectors.intake import (
    Reference,
    conformed,
    ignored_columns,
    open_sample,
    require_rows,
)
from rff_spectral_drift.detectors.model import Model
from rff_spectral_drift.detectors.options import AlibiOptions, CommonOptions
from rff_spectral_drift.detectors.recipes import recipe_for
from rff_spectral_drift.detectors.result import DriftResult
from rff_spectral_drift.detectors.window import Window
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.limits import MAX_TABLE_CELLS, require_at_most
from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.randomness import Shuffle, stream
from rff_spectral_drift.stats.sequential import calibrate

# Few families, since each adds a fixed cost to every row.
_KERNELS = ("whitened", "linear", "ranks", "missing")
_FEWEST_ROWS = 50
_HELD_OUT_SHARE = 0.3
_MOST_HELD_OUT = 1500
_MOST_ROWS = 50_000
_SLICE_ROWS = 1024


class OnlineOptions(AlibiOptions, CommonOptions):
    """Options of RFFSpectralDriftOnline."""

    ert: float = Field(gt=1, le=100_000, description="Mean number of rows to a false alarm.")
    window_size: int = Field(ge=2, le=10_000, description="How many of the latest rows are tested.")
    n_bootstraps: int | None = Field(
        default=None, ge=30, le=100_000, description="Streams simulated to set the thresholds."
    )
    verbose: bool = Field(default=False, description="No effect.")

    @field_validator("ert", mode="wrap")
    @classmethod
    def _stays_whole(cls, value: Any, check: ValidatorFunctionWrapHandler) -> Any:
        """`predict` returns `ert` as it was given, as alibi-detect does."""
        checked = check(value)
        return value if type(value) is int else checked


class RFFSpectralDriftOnline(DriftDetector):
    """Tests the last `window_size` rows after every row. docs/online.md has the details.

    >>> rng = np.random.default_rng(0)
    >>> detector = RFFSpectralDriftOnline(rng.normal(size=(500, 3)), ert=200, window_size=10)
    >>> alarms = [detector.predict(row)["data"]["is_drift"] for row in rng.normal(2, 1, (10, 3))]
    >>> alarms[-1], detector.t
    (1, 10)
    """

    Options = OnlineOptions
    online = True
    _window: Window

    def __init__(self, x_ref: Any, ert: float, window_size: int, **options: Any) -> None:
        super().__init__(x_ref, ert=ert, window_size=window_size, **options)

    @property
    def ert(self) -> float:
        ert: float = self.options.ert
        return ert

    @property
    def p_val(self) -> float:
        """The level of `test`. Row by row, `ert` sets the false-alarm rate."""
        return 0.05

    @property
    def window_size(self) -> int:
        return int(self.options.window_size)

    @property
    def t(self) -> int:
        """Rows seen since the start or the last reset."""
        return self._window.t

    @property
    def test_stats(self) -> Array:
        """The statistics of the latest rows, up to 10,000."""
        with UPDATING:
            return np.array(self._window.history)

    @property
    def thresholds(self) -> list[float]:
        """The threshold that each of `test_stats` was held to."""
        with UPDATING:
            window = self._window
            steps = np.arange(window.t - len(window.history), window.t)
        return list(map(float, window.calibration.thresholds.take(steps, mode="clip")))

    def score(self, x_t: Any) -> float:  # type: ignore[override]
        """Take one row, and return the statistic."""
        return self._step(x_t)[0]

    def predict(  # type: ignore[override]
        self, x_t: Any, return_test_stat: bool = True
    ) -> dict[str, dict[str, Any]]:
        """Take one row, and return the verdict in the form of alibi-detect's MMDDriftOnline."""
        statistic, threshold, time = self._step(x_t)
        data = {
            "is_drift": int(statistic > threshold),
            "distance": None,
            "p_val": None,
            "threshold": threshold if return_test_stat else None,
            "time": time,
            "ert": self.ert,
        }
        if return_test_stat:
            data["test_stat"] = statistic
        return {"data": data, "meta": self.meta}

    def compare(self, batch: Frame) -> DriftResult:
        """Run the rows through a fresh window, and leave the detector's own alone."""
        return self._test(Sliced(batch))

    def reset_state(self) -> None:
        self._window = Window(self._window.calibration)

    def get_state(self) -> bytes:
        """The running state, as `save_state` writes it."""
        return archive.dumps("state", self._running_state())

    def set_state(self, state: bytes) -> None:
        self._resume(archive.loads(state, "state", "The state"))

    def save_state(self, filepath: str | os.PathLike[str]) -> None:
        archive.write(filepath, "state", self._running_state())

    def load_state(self, filepath: str | os.PathLike[str]) -> None:
        self._resume(archive.read(filepath, "state"))

    def _configure(self, options: Mapping[str, Any]) -> None:
        super()._configure(options)
        self._recipe = recipe_for(self.options, self.options.seed, _KERNELS)

    def _adopt(self, source: Source, seen: int) -> None:
        options, seed = self.options, self.options.seed
        fewest = max(_FEWEST_ROWS, 3 * options.window_size)
        require_rows(source.n_rows, fewest, "reference", " (50, and 3 times window_size)")
        steps = (options.n_bootstraps or 1) * int(options.window_size + 2 * options.ert)
        advice = "Leave n_bootstraps at its default."
        require_at_most(steps, MAX_TABLE_CELLS // 20, "Simulated rows", advice)
        rows = source.take(Shuffle.draw(source.n_rows, stream(seed, "online")).first(_MOST_ROWS))
        held_out = min(int(_HELD_OUT_SHARE * len(rows)), _MOST_HELD_OUT)
        self._model = Model.fit(rows.take(slice(held_out)), self._recipe, held_out=True)
        features = self._features(rows.take(slice(held_out, None)))
        weights, rng = self._model.plan.cell_weights(), stream(seed, "streams")
        self._window = Window(
            calibrate(features, weights, self.window_size, self.ert, options.n_bootstraps, rng)
        )
        self._reference = Reference.keep(source, seen, seed, whole=False)

    def _features(self, frame: Frame) -> Array:
        if len(frame) <= _SLICE_ROWS:
            return self._model.plan.features(self._recipe.kernels, self._model.rows(frame))
        starts = range(0, len(frame), _SLICE_ROWS)
        return np.vstack([self._features(frame.take(slice(i, i + _SLICE_ROWS))) for i in starts])

    def _step(self, x_t: Any) -> tuple[float, float, int]:
        features = self._features(self._schema.conform(self._one_row(x_t)))[0]
        with UPDATING:
            window = self._window
            return window.push(features), window.threshold, window.t

    def _one_row(self, x_t: Any) -> Frame:
        """A row may come with or without a leading axis of one."""
        if library_of(x_t) == "pandas" and x_t.ndim == 1:
            x_t = x_t.to_dict()
        if isinstance(x_t, Mapping):
            batch: Any = [x_t]
        elif isinstance(x_t, Frame) or hasattr(x_t, "columns"):
            batch = x_t
        elif getattr(x_t, "ndim", 0):
            shape = self._schema.row_shape or (len(self._schema.names),)
            batched = self._preprocess is None and x_t.ndim > len(shape) and len(x_t) == 1
            batch = x_t if batched else x_t[None]
        else:
            batch = [x_t]
        frame = (
            open_sample(batch, self._preprocess).collect() if self._preprocess else as_frame(batch)
        )
        if len(frame) != 1:
            raise InputError(f"Expected one row, and received {len(frame):,}.")
        return frame

    def _run(self, window: Window, batch: Frame) -> DriftResult:
        """Feed rows to a window. The result describes the step that came nearest to an alarm."""
        steps = []
        for start in range(0, len(batch), _SLICE_ROWS):
            features = self._features(batch.take(slice(start, start + _SLICE_ROWS)))
            steps += [(window.push(row), window.threshold) for row in features]
        statistic, threshold = max(steps, key=lambda step: step[0] - step[1])
        calibration = window.calibration
        # Measured against the steady threshold, and bounded over the steps.
        steady = statistic - threshold + calibration.thresholds[-1]
        share = calibration.tail[max(np.searchsorted(calibration.tail[:, 0], steady) - 1, 0), 1]
        return DriftResult(
            is_drift=statistic > threshold,
            p_value=min(1.0, float(share) * len(steps)),
            statistic=statistic,
            threshold=threshold,
            n_reference=self._reference.n_rows,
            n_batch=len(batch),
        )

    def _test(self, source: Source) -> DriftResult:
        # Some step of a long batch is bound to alarm, so the verdict comes from the p-value.
        result = self._feed(Window(self._window.calibration), source)
        return replace(
            result, is_drift=result.p_value <= self.p_val, threshold=None, level=self.p_val
        )

    def _advance(self, source: Source) -> DriftResult:
        with UPDATING:
            return self._feed(self._window, source)

    def _feed(self, window: Window, source: Source) -> DriftResult:
        require_rows(source.n_rows, 1, "batch")
        result = self._run(window, conformed(source, self._schema).collect())
        return replace(result, ignored_columns=ignored_columns(source, self._schema))

    def _running_state(self) -> dict[str, Any]:
        with UPDATING:
            return {"mean": self._window.calibration.mean, **self._window.state()}

    def _resume(self, state: dict[str, Any]) -> None:
        window = Window(self._window.calibration)
        fits = state["rows"].shape == window.rows.shape
        if not (fits and np.allclose(state["mean"], window.calibration.mean, atol=1e-4)):
            raise InputError(
                "This state was saved by a detector with another reference, seed or options."
            )
        window.restore(state)
        self._window = window

    def _state(self) -> dict[str, Any]:
        calibration = self._window.calibration
        return {"model": self._model, "calibration": calibration, "window": self._window.state()}

    def _restore(self, state: Mapping[str, Any]) -> None:
        self._model, self._window = state["model"], Window(state["calibration"])
        self._window.restore(state["window"])

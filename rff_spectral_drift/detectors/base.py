"""The interface that all detectors share."""

import inspect
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

from rff_spectral_drift import __version__
from rff_spectral_drift.data.files import ReadOptions, open_file
from rff_spectral_drift.data.files.matching import open_like
from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.opening import native
from rff_spectral_drift.data.sources import Sliced, Source
from rff_spectral_drift.detectors import archive
from rff_spectral_drift.detectors.intake import (
    Reference,
    conformed,
    ignored_columns,
    infer_schema,
    open_sample,
    require_rows,
)
from rff_spectral_drift.detectors.options import BatchOptions, CommonOptions
from rff_spectral_drift.detectors.result import DriftResult
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.limits import MIN_BATCH_ROWS, MIN_REFERENCE_ROWS
from rff_spectral_drift.plugins.registry import installed, lookup

D = TypeVar("D", bound="DriftDetector")

# Shared, so that detectors hold no lock and can be copied and sent to other processes.
UPDATING = threading.RLock()


class DriftDetector(ABC):
    """A reference sample, and a test of batches against it.

    A subclass implements `compare`, and `prepare` if it has work to do ahead. Its own options
    are the fields of a nested class `Options`, derived from `DriftDetector.Options`.
    """

    Options: ClassVar[type[CommonOptions]] = BatchOptions
    online: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        # help() and editors then show the options, though they are declared only in Options.
        own = inspect.signature(cls.__init__).parameters.values()
        named = {p.name: p for p in list(own)[1:] if p.kind is not p.VAR_KEYWORD}
        for name, field in cls.Options.model_fields.items():
            default = inspect.Parameter.empty if field.is_required() else field.default
            option = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            named.setdefault(name, option)
        cls.__signature__ = inspect.Signature(list(named.values()))  # type: ignore[attr-defined]

    def __init__(self, x_ref: Any, **options: Any) -> None:
        self._configure(options)
        preprocess = None if self.options.x_ref_preprocessed else self._preprocess
        if isinstance(x_ref, str | os.PathLike):
            if archive.is_saved(x_ref):
                raise InputError(f"{os.fspath(x_ref)!r} is a saved detector. Open it with load().")
            x_ref = open_file(x_ref, categorical=self.options.categorical)
        source = open_sample(x_ref, preprocess)
        require_rows(source.n_rows, MIN_REFERENCE_ROWS, "reference")
        self._schema = infer_schema(source, self.options)
        self._adopt(conformed(source, self._schema), source.n_rows)

    def prepare(self, reference: Frame) -> None:  # noqa: B027
        """Do the work that depends on the reference alone. It runs again after loading."""

    @abstractmethod
    def compare(self, batch: Frame) -> DriftResult:
        """Test a batch that has the reference's columns, without changing the detector."""

    def test(self, batch: Any) -> DriftResult:
        """Test a batch. This never changes the detector, and is safe from several threads."""
        return self._test(self._open(batch))

    def score(self, x: Any) -> tuple[float, float, float | None]:
        """(p-value, distance, distance threshold), as alibi-detect's MMDDrift."""
        result = self.test(x)
        return float(result.p_value), float(result.statistic), _optional(result.threshold)

    def predict(
        self, x: Any, return_p_val: bool = True, return_distance: bool = True
    ) -> dict[str, dict[str, Any]]:
        """The verdict in the form of alibi-detect's MMDDrift. It then applies `update_x_ref`."""
        result = self._advance(self._open(x))
        data: dict[str, Any] = {
            "is_drift": int(result.is_drift),
            "distance": float(result.statistic) if return_distance else None,
            "p_val": float(result.p_value) if return_p_val else None,
            "threshold": self.p_val if return_p_val else None,
        }
        if return_distance:
            data["distance_threshold"] = _optional(result.threshold)
        return {"data": data, "meta": self.meta}

    @property
    def p_val(self) -> float:
        """The level."""
        return float(self.options.p_val)

    @property
    def meta(self) -> dict[str, Any]:
        return {
            "name": type(self).__name__,
            "online": self.online,
            "data_type": self.options.data_type,
            "version": __version__,
            "detector_type": "drift",
            "backend": "numpy",
        }

    @property
    def x_ref(self) -> Any:
        """A copy of the preprocessed reference's tested columns; None if too large to keep."""
        return native(self._reference.rows) if self._reference.is_whole else None

    def get_config(self) -> dict[str, Any]:
        """The arguments that build this detector again."""
        if not self._reference.is_whole:
            raise InputError("The reference was too large to keep in a configuration. Use save().")
        return {
            "name": type(self).__name__,
            "meta": {"version": __version__},
            "x_ref": self.x_ref,
            **dict(self.options),
            "x_ref_preprocessed": True,
        }

    @classmethod
    def from_config(cls: type[D], config: Mapping[str, Any]) -> D:
        return cls(**{key: value for key, value in config.items() if key not in ("name", "meta")})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the detector to one file, atomically. `rff_spectral_drift.load` reads it."""
        options = {**dict(self.options), "preprocess_fn": self._preprocessor_name()}
        options.pop("device", None)
        with UPDATING:
            state = {"schema": self._schema, "reference": self._reference, **self._state()}
        archive.write(path, "detector", {"type": self._type_name(), "options": options, **state})

    # What follows is shared with the built-in detectors, which read sources chunk by chunk.

    def _configure(self, options: Mapping[str, Any]) -> None:
        self.options: Any = self.Options.checked(options)
        function = self.options.preprocess_fn
        if isinstance(function, str):
            function = lookup("preprocessor", function)
        elif function is not None and not callable(function):
            function = function.transform
        self._preprocess: Callable[[Any], Any] | None = function

    def _open(self, batch: Any) -> Source:
        if isinstance(batch, str | os.PathLike):
            batch = self._open_file(batch)
        return open_sample(batch, self._preprocess)

    def _open_file(self, path: str | os.PathLike[str], how: ReadOptions | None = None) -> Source:
        # With a preprocessor, the schema describes its output and not the file.
        if self._preprocess is not None:
            return open_file(path, how, self.options.categorical)
        return open_like(path, self._schema, how)

    def _adopt(self, source: Source, seen: int) -> None:
        self._reference = Reference.keep(source, seen, self.options.seed, whole=True)
        self.prepare(self._reference.rows)

    def _compare(self, source: Source) -> DriftResult:
        return self.compare(source.collect())

    def _state(self) -> dict[str, Any]:
        return {}

    def _restore(self, state: Mapping[str, Any]) -> None:
        self.prepare(self._reference.rows)

    def _type_name(self) -> str:
        return installed().name_of("detector", type(self)) or type(self).__qualname__

    def _test(self, source: Source) -> DriftResult:
        require_rows(source.n_rows, MIN_BATCH_ROWS, "batch")
        result = self._compare(conformed(source, self._schema))
        return replace(
            result,
            ignored_columns=ignored_columns(source, self._schema),
            level=self.p_val,
            n_reference=result.n_reference or self._reference.n_rows,
            n_batch=source.n_rows,
        )

    def _advance(self, source: Source) -> DriftResult:
        """Test a batch, then let it into the reference if `update_x_ref` says so."""
        if self.options.update_x_ref is None:
            return self._test(source)
        with UPDATING:
            result = self._test(source)
            batch = conformed(source, self._schema).collect()
            rows = self._reference.updated(batch, self.options.update_x_ref, self.options.seed)
            self._adopt(Sliced(rows), self._reference.seen + len(batch))
        return result

    def _preprocessor_name(self) -> str | None:
        function = self.options.preprocess_fn
        if function is None or isinstance(function, str):
            return function
        if name := installed().name_of("preprocessor", function):
            return name
        raise InputError(
            "preprocess_fn cannot be saved, because saved detectors hold no code. Register it "
            "with the register_preprocessors hook and pass its name, or preprocess the data "
            "before it reaches the detector."
        )


def _optional(value: float | None) -> float | None:
    return None if value is None else float(value)

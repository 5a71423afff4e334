"""The contract that all detectors keep, built in or not."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

from rff_spectral_drift.data.files import open_file
from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.locations import PathOrUrl, is_location, located
from rff_spectral_drift.data.schema import Schema
from rff_spectral_drift.data.sliced import Sliced
from rff_spectral_drift.data.sources import Source, chunk_rows
from rff_spectral_drift.detectors.alibi_methods import AlibiMethods
from rff_spectral_drift.detectors.describing import described, sampled
from rff_spectral_drift.detectors.gaps import with_gaps
from rff_spectral_drift.detectors.grouping import grouping_of, groups_advice
from rff_spectral_drift.detectors.options import BatchOptions, CommonOptions
from rff_spectral_drift.detectors.reading import (
    BatchReader,
    check_reference_form,
    infer_schema,
    open_grouped,
    require_rows,
)
from rff_spectral_drift.detectors.reference import KeptReference, some_rows
from rff_spectral_drift.errors import DriftError, InputError
from rff_spectral_drift.limits import MIN_BATCH_ROWS, MIN_REFERENCE_ROWS
from rff_spectral_drift.locking import InstanceLock
from rff_spectral_drift.messages import clipped
from rff_spectral_drift.plugins.registry import installed, lookup
from rff_spectral_drift.result import DriftResult
from rff_spectral_drift.storage import archive

if TYPE_CHECKING:
    from rff_spectral_drift.report.notebook import Report

# Not a plugin's own options, which may be long or secret.
_OPTIONS_IN_REPR = "p_val", "ert", "window_size", "groups", "period", "min_effect", "block_size"


class DriftDetector(AlibiMethods, ABC):
    """A reference sample, and a test of batches against it.

    A subclass implements `compare`, and `prepare` if it has work to do ahead. It gets `test`,
    preprocessing, column matching, saving, specs and serving. Its own options are the fields of a
    nested class `Options`, derived from `DriftDetector.Options`.

    Args:
        x_ref: The reference: an array, a table, a list of rows or the path or URL of a data file.
        **options: The fields of `Options`.

    Attributes:
        options: The checked options.
        batch_reader: Preprocesses a batch and matches its columns to the reference's.
        kept_reference: The reference's rows, or a sample of them, and their number.
        takes_sources: Whether `prepare` and `compare` are given a `Source`, which is read in
            chunks, and not a `Frame` in memory. A subclass that overrides either is given frames
            again, unless it sets this too.

    >>> import numpy as np
    >>> from scipy.stats import ks_2samp
    >>> class FirstColumn(DriftDetector):
    ...     def prepare(self, reference):
    ...         self.values = reference.numbers[:, 0]
    ...
    ...     def compare(self, batch):
    ...         statistic, p = ks_2samp(self.values, batch.numbers[:, 0])
    ...         return DriftResult(is_drift=p <= self.p_val, p_value=p, statistic=statistic)
    >>> print(FirstColumn(np.arange(50.0)).test(np.arange(20.0, 70.0)))
    Drift (p = 0.00058).
    """

    Options: ClassVar[type[CommonOptions]] = BatchOptions
    online: ClassVar[bool] = False
    takes_sources: ClassVar[bool] = False
    _tests_text: ClassVar[bool] = False  # otherwise free text is left out, as IDs are
    _narrower: "DriftDetector | None" = None
    _rows_to_narrow: KeptReference | None = None  # if not those of kept_reference

    def __init_subclass__(cls) -> None:
        # The nearest class, perhaps a mixin, that has a say in what the two methods are given.
        says = {"prepare", "compare", "takes_sources"}
        nearest = next(vars(kind) for kind in cls.__mro__ if says & set(vars(kind)))
        cls.takes_sources = nearest.get("takes_sources", False)
        # help() and editors then show the options, though they are declared only in Options.
        own = inspect.signature(cls.__init__).parameters.values()
        named = {p.name: p for p in list(own)[1:] if p.kind is not p.VAR_KEYWORD}
        for name, field in cls.Options.model_fields.items():
            default = inspect.Parameter.empty if field.is_required() else field.default
            option = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            named.setdefault(name, option)
        cls.__signature__ = inspect.Signature(list(named.values()))  # type: ignore[attr-defined]

    def __init__(self, x_ref: Any, **options: Any) -> None:
        self.options: Any = self.Options.checked(options)
        self._updating, preprocess = InstanceLock(), _preprocessor(self.options.preprocess_fn)
        if is_location(x_ref):
            if archive.is_saved(x_ref := located(x_ref)):
                raise InputError(f"{str(x_ref)!r} is a saved detector. Open it with load().")
            x_ref = open_file(x_ref, categorical=self.options.categorical)
        elif preprocess is None:
            check_reference_form(x_ref)
        grouping = grouping_of(self.options)
        labels = options["groups"] if grouping and grouping.column is None else None
        first = None if self.options.x_ref_preprocessed else preprocess
        source, grouping = open_grouped(x_ref, first, grouping, labels)
        require_rows(source.n_rows, MIN_REFERENCE_ROWS, "reference")
        sample = some_rows(source, self.options.seed)
        schema = infer_schema(sample, source.n_rows, self.options, self._tests_text)
        self.batch_reader = BatchReader(schema, preprocess, self.options.categorical, grouping)

        source = source.map(self.batch_reader.conform)
        is_small = isinstance(source, Sliced) and source.n_rows <= chunk_rows(len(schema.names))
        is_whole = is_small or not self.takes_sources or getattr(self.options, "update_x_ref", None)
        rows = (source.collect() if is_whole else self.batch_reader.sample(sample, source)).copy()
        self.kept_reference = KeptReference(rows, source.n_rows, source.n_rows)
        self.prepare(self._as_taken(Sliced(rows) if is_whole else source))

    def prepare(self, reference: Any) -> None:
        """Do the work that depends on the reference alone.

        `reference` is a `Frame` of the tested columns. This runs again whenever the reference
        changes, and after loading.
        """

    @abstractmethod
    def compare(self, batch: Any) -> DriftResult:
        """Test a `Frame` that has the reference's tested columns, without changing the detector."""

    def get_fitted(self) -> dict[str, Any]:
        """What `save` should store of the work of `prepare`: plain values and arrays, by name."""
        return {}

    def set_fitted(self, fitted: Mapping[str, Any]) -> None:
        """Take back what `get_fitted` gave. With `takes_sources`, loading calls only this."""

    def test(self, batch: Any, *, groups: Any = None) -> DriftResult:
        """Test a batch. This never changes the detector, and is safe from several threads.

        Args:
            batch: Rows in any form that the reference may have. Tables are matched to it by
                column name, and arrays by position.
            groups: A label for each row, if the detector has `groups` and the batch has no
                column for them. Without either, the batch is one group.

        Returns:
            The verdict, the p-value and what drifted.

        Raises:
            InputError: The batch lacks a column, has text among numbers or has too few rows.
        """
        batch = self.batch_reader.read(batch, groups=groups)
        require_rows(batch.rows.n_rows, 1 if self.online else MIN_BATCH_ROWS, "batch")
        detector, rows = self._matched(batch.rows)
        reference = detector.kept_reference
        rows = sampled(rows, len(reference.rows.names))
        result: DriftResult = detector.compare(self._as_taken(rows))
        advice = groups_advice(self.options, self.batch_reader.schema, result)
        result = with_gaps(result, batch.gaps, self.p_val, self.options)
        result = replace(
            result,
            notes=(*result.notes, *batch.notes, *advice),
            ignored_columns=batch.ignored,
            level=self.p_val,
            n_reference=result.n_reference or self.kept_reference.n_rows,
            n_batch=batch.rows.n_rows,
        )
        return described(result, reference, rows)

    def report(self, batch: Any, *, groups: Any = None) -> "Report":
        """Test a batch as `test` does, and plot it against the reference.

        Returns:
            An object that a notebook shows. Its `save(path)` writes one HTML file, `html` is that
            page as a string, and `result` is the `DriftResult`.
        """
        from rff_spectral_drift.detectors.inspection import examine
        from rff_spectral_drift.report.notebook import Report

        title = located(batch).name if is_location(batch) else ""
        examination = examine(self, self.batch_reader.read(batch, groups=groups))
        return Report.of(examination, title or "Batch")

    def test_and_update(self, batch: Any) -> DriftResult:
        """Test a batch as `test` does, then let it into the reference if `update_x_ref` says so."""
        if (rule := self.options.update_x_ref) is None:
            return DriftDetector.test(self, batch)
        batch = self.batch_reader.read(batch)
        with self._updating:
            # Not `self.test`: an override expects the user's data, and this is read already.
            result = DriftDetector.test(self, batch)
            detector, rows = self._matched(batch.rows)
            kept = detector.kept_reference.updated(rows.collect(), rule, self.options.seed)
            self.kept_reference, self._narrower = kept, None
            self.prepare(self._as_taken(Sliced(kept.rows)))
        return result

    @property
    def p_val(self) -> float:
        """The level: the chance that one test raises a false alarm."""
        return float(self.options.p_val)

    @classmethod
    def registered_name(cls) -> str:
        """The name that specs and saved files know this class by."""
        return installed().name_of("detector", cls) or cls.__qualname__

    def save(self, path: PathOrUrl) -> None:
        """Write the detector to one file, atomically. `rff_spectral_drift.load` reads it.

        Args:
            path: The file, or a folder that gets the file `detector.rffd`. It may be a URL.
        """
        options = {**dict(self.options), "preprocess_fn": _name_of(self.options.preprocess_fn)}
        options.pop("device", None)
        grouping = self.batch_reader.grouping
        if grouping and grouping.column is None:
            options["groups"] = ()  # the reference's labels are in what was fitted
        saved: dict[str, Any] = {"type": self.registered_name(), "options": options}
        saved |= {"grouped_names": grouping.names} if grouping else {}
        with self._updating:
            saved |= {"reference": self.kept_reference, "fitted": self.get_fitted()}
        archive.write(path, "detector", {"schema": self.batch_reader.schema, **saved})

    def __repr__(self) -> str:
        if "kept_reference" not in vars(self):  # as in the traceback of a failed fit
            return f"<{type(self).__name__}: not fitted>"
        kept, fields = self.kept_reference, type(self.options).model_fields
        width = len(kept.rows.names)
        parts = [f"{kept.n_rows:,} reference rows", f"{width:,} column{'s' * (width != 1)}"]
        for name in (name for name in _OPTIONS_IN_REPR if name in fields):
            value = getattr(self.options, name)
            if not isinstance(value, str | int | float | None):
                parts.append(f"{name}=...")
            elif name == "p_val" or value != fields[name].default:
                parts.append(f"{name}={clipped(repr(value), 30)}")
        return f"<{type(self).__name__}: {', '.join(parts)}>"

    def _matched(self, rows: Source) -> tuple[Any, Source]:
        """The detector and the rows, both with only the columns that they share.

        For a batch that lacks optional columns, another detector is fitted to the kept rows.
        """
        if not self.batch_reader.schema.optional:
            return self, rows
        head, kept = rows.head(1), self._rows_to_narrow or self.kept_reference
        names = tuple(name for name in kept.rows.names if head.has(name))
        if names != head.names:
            rows = rows.map(lambda chunk: chunk.select(names))
        if names == kept.rows.names:
            return self, rows
        other = self._narrower
        if other is None or other.kept_reference.rows.names != names:
            other = object.__new__(type(self))
            # Containers are copied, as `prepare` may fill those that a subclass made.
            for key, value in vars(self).items():
                vars(other)[key] = value.copy() if type(value) in (dict, list, set) else value
            other.kept_reference = replace(
                kept, rows=kept.rows.select(names), n_rows=len(kept.rows)
            )
            other._updating, other._narrower = InstanceLock(), None
            other.prepare(self._as_taken(Sliced(other.kept_reference.rows)))
            self._narrower = other
        return other, rows

    def _as_taken(self, rows: Source) -> Source | Frame:
        return rows if self.takes_sources else rows.collect()


def load(path: PathOrUrl) -> DriftDetector:
    """Open a detector that `save` wrote, in this release or an earlier one.

    The file holds only data, and nothing in it is run. Plugins that the detector uses must be
    installed.

    Args:
        path: The file, or the folder that holds `detector.rffd`. It may be a URL.

    Returns:
        A detector that gives the results that the saved one gave.

    >>> import numpy as np, tempfile
    >>> from rff_spectral_drift import RFFSpectralDrift
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     RFFSpectralDrift(np.arange(50.0), p_val=0.01).save(folder)
    ...     load(folder).p_val
    0.01
    """
    return restore(path, None)


def restore(path: PathOrUrl, cls: type[DriftDetector] | None) -> DriftDetector:
    """As `load`, into a given class if it is not a registered one."""
    saved = archive.read(path, "detector")
    damaged = f"{str(located(path))!r} is damaged"
    parts = {
        "type": str,
        "options": dict,
        "schema": Schema,
        "reference": KeptReference,
        "fitted": dict,
    }
    if absent := [name for name, kind in parts.items() if not isinstance(saved.get(name), kind)]:
        raise InputError(f"{damaged}: it lacks {sorted(absent)}.")
    try:
        return _restored(saved, cls)
    except DriftError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{damaged}: its parts do not fit together ({error!r}).") from error


def _restored(saved: Mapping[str, Any], cls: type[DriftDetector] | None) -> DriftDetector:
    detector: DriftDetector = object.__new__(cls or lookup("detector", saved["type"]))
    options = detector.options = detector.Options.checked(saved["options"])
    preprocess = _preprocessor(options.preprocess_fn)
    grouping = grouping_of(options, saved.get("grouped_names"))
    detector.batch_reader = BatchReader(saved["schema"], preprocess, options.categorical, grouping)
    detector.kept_reference, detector._updating = saved["reference"], InstanceLock()
    if not detector.takes_sources:
        detector.prepare(detector.kept_reference.rows)
    detector.set_fitted(saved["fitted"])
    return detector


def _preprocessor(given: Any) -> Any:
    if isinstance(given, str):
        return lookup("preprocessor", given)
    return given if given is None or callable(given) else given.transform


def _name_of(preprocessor: Any) -> str | None:
    if preprocessor is None or isinstance(preprocessor, str):
        return preprocessor
    if name := installed().name_of("preprocessor", preprocessor):
        return name
    raise InputError(
        "preprocess_fn cannot be saved, because saved detectors hold no code. Register it "
        "with the register_preprocessors hook and pass its name, or preprocess the data "
        "before it reaches the detector."
    )

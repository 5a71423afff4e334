"""From a monitor's spec to its detectors, and to the checks that its rows must pass."""

from functools import partial
from typing import Any

import numpy as np

from rff_spectral_drift.data.files import open_file
from rff_spectral_drift.data.frame import Frame, Name, as_labels
from rff_spectral_drift.data.opening import as_source, native
from rff_spectral_drift.data.sources import Source
from rff_spectral_drift.detectors.base import DriftDetector, load
from rff_spectral_drift.errors import InputError, TooFewRowsError
from rff_spectral_drift.limits import require_at_most
from rff_spectral_drift.messages import listing, suggestion, warn
from rff_spectral_drift.monitoring.evaluate.segments import SegmentedDetector
from rff_spectral_drift.monitoring.ingest import selection
from rff_spectral_drift.monitoring.ingest.checks import RowChecks
from rff_spectral_drift.monitoring.spec import Blueprint
from rff_spectral_drift.monitoring.spec.model import MonitorSpec
from rff_spectral_drift.plugins.registry import lookup

MAX_SEGMENTS = 50


def fit(blueprint: Blueprint) -> tuple[RowChecks, SegmentedDetector]:
    spec = blueprint.spec
    built = _from_data(spec, blueprint.detector) if blueprint.detector else _from_saved(spec)
    if getattr(built[1].whole.options, "update_x_ref", None):
        raise InputError(
            "update_x_ref cannot be used in a monitor, whose reference must be the same in every "
            "process and after a restart. Replace the reference file on a schedule instead."
        )
    return built


def _from_saved(spec: MonitorSpec) -> tuple[RowChecks, SegmentedDetector]:
    detector = load(spec.reference)
    advice = "Remove it here, or fit the detector again."
    if spec.segments:
        raise InputError("segments: these need a data file as the reference, not a saved detector.")
    options = dict(spec.detector)
    if options.pop("type", detector.registered_name()) != detector.registered_name():
        raise InputError(
            f"detector.type: the saved one is {detector.registered_name()!r}. {advice}"
        )
    asked = detector.Options.checked({**dict(detector.options), **options})
    for name in options:
        if getattr(asked, name) != (saved := getattr(detector.options, name)):
            raise InputError(f"detector.{name}: the saved detector has {saved!r}. {advice}")

    # The checks preprocess, so that a row which the function fails on is rejected alone.
    preprocess = detector.batch_reader.preprocess
    schema, columns = detector.batch_reader.schema, spec.columns
    if preprocess is None:
        tested = set(schema.tested)
        differing = {
            "exclude": tested & set(selection.matching(columns.exclude, schema.names)),
            "include": columns.include
            and tested ^ set(selection.matching(columns.include, schema.names)),
            "categorical": set(selection.matching(columns.categorical, schema.names))
            - {*schema.categorical},
        }
        for key, names in differing.items():
            if names:
                shown = listing(sorted(names, key=str))
                raise InputError(f"columns.{key}: the saved detector differs on {shown}. {advice}")
    like = None if preprocess else Frame(schema.names, np.empty((0, 0)), row_shape=schema.row_shape)
    checks = RowChecks(spec, schema, preprocess, detector.options.preprocess_fn, like, None)
    return checks, SegmentedDetector(detector)


def _from_data(spec: MonitorSpec, kind: type[DriftDetector]) -> tuple[RowChecks, SegmentedDetector]:
    given = {key: value for key, value in spec.detector.items() if key != "type"}
    options = dict(kind.Options.checked(given))
    preprocessor, done = options["preprocess_fn"], options["x_ref_preprocessed"]
    preprocess = None if preprocessor is None else lookup("preprocessor", preprocessor)
    categorical = [*spec.columns.categorical, *options["categorical"]]
    by = [spec.segments.by] if spec.segments else []
    as_written = [*categorical, *by, *spec.columns.exclude]
    raw = open_file(spec.reference, spec.read, as_written)
    like = raw.head(1)

    source: Source = raw
    kept, include = None, [*options["include"]]
    if preprocess is None or not done:
        kept = _kept(spec, like.names)
        source = raw.map(partial(selection.selected, names=kept))
    if preprocess is None:
        include += spec.columns.include
        categorical = [name for name in categorical if name not in spec.columns.exclude]
        categorical += [name for name in selection.matching(by, like.names) if name in (kept or ())]
    elif kept:
        chunks = (native(selection.selected(chunk, kept)) for chunk in raw.chunks())
        source = as_source(chunks, preprocess)
    names = source.head(1).names
    given.update(
        preprocess_fn=None,
        categorical=selection.required(dict.fromkeys(categorical), names, "columns.categorical"),
        include=selection.matching(include, names),
    )
    detectors = (
        _segmented(spec, kind, given, raw, source)
        if by
        else SegmentedDetector(kind(source, **given))
    )
    checks = RowChecks(
        spec,
        detectors.whole.batch_reader.schema,
        preprocess,
        preprocessor,
        like if kept else None,
        kept,
    )
    return checks, detectors


def _kept(spec: MonitorSpec, names: tuple[Name, ...]) -> tuple[Name, ...]:
    excluded = selection.matching(spec.columns.exclude, names)
    for name in excluded:
        # A column that only live rows have may be excluded too, so only a near miss is suspect.
        if name not in names and (near := suggestion(name, set(names) - set(excluded))):
            warn(f"columns.exclude: the reference has no column {name!r}.{near}")
    wanted = set(selection.required(spec.columns.include, names, "columns.include") or names)
    if spec.window.time_column is not None:
        excluded += selection.matching([spec.window.time_column], names)
    wanted -= set(excluded)
    if not wanted:
        raise InputError("columns: no column of the reference is left to test.")
    return tuple(name for name in names if name in wanted)


def _segmented(
    spec: MonitorSpec, kind: type[DriftDetector], given: dict[str, Any], raw: Source, source: Source
) -> SegmentedDetector:
    assert spec.segments is not None
    by, min_rows = spec.segments.by, spec.segments.min_rows
    if source.n_rows != raw.n_rows:
        raise InputError("segments: the preprocessor must return one row for each row.")
    labels = raw.map(
        lambda f: Frame.of({0: as_labels(selection.column_named(f, by, "segments.by"))})
    )
    column = labels.collect().labels[0]
    large = np.flatnonzero(column.counts() >= min_rows)
    require_at_most(len(large), MAX_SEGMENTS, "Segments", "Choose a column with fewer values.")
    if not len(large):
        raise InputError(f"segments: no value of {by!r} has {min_rows} rows in the reference.")

    # Bonferroni's correction. Set in the detectors, so that they draw enough permutations for it.
    tests, checked = len(large) + 1, kind.Options.checked(given)
    if kind.online:
        given = {**given, "ert": dict(checked)["ert"] * tests}
    else:
        given = {**given, "p_val": dict(checked)["p_val"] / tests}
    whole = kind(source, **given)
    schema = whole.batch_reader.schema
    given |= {"categorical": schema.categorical, "include": schema.tested}
    segments = {}
    for code in sorted(large, key=lambda code: column.categories[code]):
        rows = schema.conform(source.take(np.flatnonzero(column.codes == code)))
        try:
            segments[column.categories[code]] = kind(rows, **given)
        except TooFewRowsError as error:
            warn(f"The segment {listing([column.categories[code]])} is not tested alone. {error}")
    return SegmentedDetector(whole, segments, min_rows, tests, dict(checked).get("p_val"))

"""rff-drift check."""

import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from typing import Any

import click

from rff_spectral_drift.cli import DRIFT
from rff_spectral_drift.cli._fitting import fitted, refuse_overwriting
from rff_spectral_drift.cli._flags import flag, sample_flags, split_flags
from rff_spectral_drift.cli._paths import PathOrUrl
from rff_spectral_drift.cli._progress import progress_bars
from rff_spectral_drift.cli._terminal import show
from rff_spectral_drift.cli._verdict import verdict
from rff_spectral_drift.data.files import ReadOptions
from rff_spectral_drift.data.locations import Location
from rff_spectral_drift.detectors.base import DriftDetector, load
from rff_spectral_drift.detectors.inspection import examine
from rff_spectral_drift.detectors.reading import LEFT_OUT_ADVICE
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.report.notebook import Report
from rff_spectral_drift.result import DriftResult, IgnoredColumn
from rff_spectral_drift.storage.archive import is_saved


@click.command()
@click.argument("reference", type=PathOrUrl())
@click.argument("current", type=PathOrUrl())
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON, and nothing else.")
@click.option("--report", type=PathOrUrl(dir_okay=False), help="Also write an HTML report.")
@sample_flags
def command(
    reference: Location, current: Location, as_json: bool, report: Location | None, **flags: Any
) -> int:
    """Test whether CURRENT has drifted from REFERENCE.

    Both are CSV, TSV, JSON Lines, xlsx, Parquet or .npy files, or folders of Parquet files.
    REFERENCE may also be a detector that `rff-drift fit` saved. Each may be a URL.

    Exit status: 0 no drift, 1 drift, 2 error.
    """
    reading, options = split_flags(flags)
    if is_saved(current):
        raise InputError(f"{str(current)!r} is a saved detector. Pass it first, then the data.")
    if report:
        refuse_overwriting(report, reference, current)
    # Whatever a plugin prints must not end up in the JSON.
    with progress_bars(), redirect_stdout(sys.stderr), _warnings_unless_noted() as notes:
        detector = _detector(reference, reading, options)
        batch = detector.batch_reader.read(current, reading)
        examination = examine(detector, batch) if report else None
        result = examination.result if examination else detector.test(batch)
        notes += result.notes
        result = _with_excluded(result, options.get("exclude", ()))
        if report and examination:
            Report.of(examination._replace(result=result), current.name).save(report)
    if as_json:
        click.echo(json.dumps(result.to_dict(), allow_nan=False))
    else:
        show(verdict(result))
    return DRIFT if result.is_drift else 0


def _detector(reference: Location, reading: ReadOptions, options: dict[str, Any]) -> DriftDetector:
    if not is_saved(reference):
        return fitted(reference, reading, options)
    if options:
        raise InputError(
            f"{str(reference)!r} is a saved detector, whose options are fixed. Drop "
            f"{', '.join(map(flag, options))}, or make another detector with `rff-drift fit`."
        )
    return load(reference)


@contextmanager
def _warnings_unless_noted() -> Iterator[list[str]]:
    """What the result says, in its notes or its ignored columns, is not also shown as a warning."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield notes
    finally:
        for warning in caught:
            if (text := str(warning.message)) not in notes and LEFT_OUT_ADVICE not in text:
                warnings.showwarning(warning.message, warning.category, "", 0)


def _with_excluded(result: DriftResult, excluded: tuple[str, ...]) -> DriftResult:
    others = (column for column in result.ignored_columns if str(column.name) not in excluded)
    ours = (IgnoredColumn(name, "excluded") for name in dict.fromkeys(excluded))
    return replace(result, ignored_columns=(*others, *ours))

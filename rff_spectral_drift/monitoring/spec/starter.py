"""A first spec for a reference, with comments that explain it."""

import json
import os
import re
from collections.abc import Iterable
from pathlib import Path

from rff_spectral_drift.data.files import ReadOptions, open_file
from rff_spectral_drift.data.frame import Frame, Name
from rff_spectral_drift.data.schema import Schema
from rff_spectral_drift.detectors.reading import require_rows
from rff_spectral_drift.detectors.reference import some_rows
from rff_spectral_drift.limits import MIN_REFERENCE_ROWS
from rff_spectral_drift.storage import archive

_MOST_CODES = 12
_MOST_LISTED = 200

_OPENING = """\
# Check this spec:   rff-drift validate SPEC
# Test new rows:     rff-drift run SPEC FILE...
# See the results:   rff-drift report SPEC --out report.html
version: 1
monitors:
  - name: {name}
    # Paths are relative to this file.
    reference: {reference}
"""
_FITTING = """\
    columns:
      # Never tested. IDs, free text and timestamps differ in every window.
      # Add parts of a date, such as month and day.
      exclude: {exclude}
      # Text columns are categories already. Name those that hold codes as numbers.
{candidates}      categorical: []
    detector:
      type: rff_spectral
      # The share of windows that drift by chance.
      p_val: 0.01
      # To pass over changes smaller than this, on a scale from 0 to 1:
      # min_effect: 0.01
    # Also test each value of a column alone:
    # segments: {{by: region}}
"""
_CLOSING = """\
    window:
      # Rows wait in the history until this many have arrived.
      rows: 500
      # Test fewer once the first has waited this long:
      # max_age: 1h
      # Or follow the times in a column:
      # time_column: {time_column}
      # period: 1d
    # Alert when 2 of the last 3 windows drifted, and at most once an hour.
    alert: {{after: 2, of: 3, cooldown: 1h}}
    sinks:
      # The history, named after this file.
      - {{type: sqlite}}
      # - {{type: jsonl, path: drift.jsonl}}
      # - {{type: webhook, url: "${{DRIFT_WEBHOOK}}"}}
"""


def starter_spec(reference: Path, folder: Path, read: ReadOptions) -> str:
    """The text of a spec that will live in `folder`."""
    location = reference
    if not reference.is_absolute() or reference.is_relative_to(folder):
        location = Path(os.path.relpath(reference.resolve(), folder.resolve()))
    name = re.sub(r"[^\w-]+", "-", reference.name.partition(".")[0]).strip("-")[:100] or "main"
    text = _OPENING.format(name=_scalar(name), reference=_scalar(location.as_posix()))
    if settings := read.model_dump(exclude_defaults=True):
        text += f"    read: {json.dumps(settings, ensure_ascii=False)}\n"
    if archive.is_saved(reference):
        return text + _CLOSING.format(time_column="timestamp")

    source = open_file(reference, read)
    require_rows(source.n_rows, MIN_REFERENCE_ROWS, "reference")
    sample = some_rows(source, 0)
    left_out = Schema.infer(sample, source.n_rows, (), ()).left_out
    codes = [name for name in sample.numeric if name not in left_out and _has_codes(sample, name)]
    candidates = f"      # These have few whole values: {_list(codes)}\n" if codes else ""
    text += _FITTING.format(exclude=_list(left_out), candidates=candidates)
    time_column = next((name for name, why in left_out.items() if why == "timestamps"), "timestamp")
    return text + _CLOSING.format(time_column=_scalar(time_column))


def _has_codes(sample: Frame, name: Name) -> bool:
    values = {v for v in sample.numbers[:, sample.numeric[name]].tolist() if v == v}
    return 2 < len(values) <= _MOST_CODES and all(value.is_integer() for value in values)


def _list(names: Iterable[Name]) -> str:
    return f"[{', '.join(_scalar(name) for name in list(names)[:_MOST_LISTED])}]"


def _scalar(value: Name) -> str:
    """YAML that reads back as this value, on one line."""
    if isinstance(value, int):
        return str(value)
    reserved = value.lower() in ("null", "true", "false", "yes", "no", "on", "off")
    if not reserved and re.fullmatch(r"([^\W\d]|\.\./)[\w./-]*", value):
        return value
    text = value.replace("${", "$${").replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text) + '"'

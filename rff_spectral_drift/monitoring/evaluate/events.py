"""What sinks receive. docs/history.md describes the format."""

import datetime as dt
import uuid
from collections.abc import Sequence
from typing import Any

from rff_spectral_drift.messages import listing
from rff_spectral_drift.report import Entry

VERSION = 1
_MOST_COLUMNS = 50
_OPENINGS = {"result": "", "alert": "Alert: ", "recovery": "Recovered: ", "error": "Error: "}


def iso_time(seconds: float) -> str:
    moment = dt.datetime(1970, 1, 1) + dt.timedelta(seconds=seconds)
    return moment.isoformat(timespec="seconds") + "Z"


def event(
    kind: str,
    monitor: str,
    time: float,
    text: str,
    window: int | None = None,
    entries: Sequence[Entry] = (),
) -> dict[str, Any]:
    results = {entry.segment: _shortened(entry.result) for entry in entries}
    return {
        "version": VERSION,
        "id": str(uuid.uuid4()),
        "kind": kind,
        "monitor": monitor,
        "time": iso_time(time),
        "window": window,
        "text": f"{_OPENINGS[kind]}{monitor}: {text}",
        "is_drift": any(result["is_drift"] for result in results.values()) if results else None,
        "result": results.pop(None, None),
        "segments": results,
    }


def verdict(entries: Sequence[Entry]) -> str:
    """One window in words. Its first entry is the window as a whole."""
    whole, *segments = entries
    drifted = [entry for entry in segments if entry.result["is_drift"]]
    if not drifted:
        return str(whole.result["summary"])
    where = f"segment{'s' * (len(drifted) > 1)} {listing(entry.segment for entry in drifted)}"
    if whole.result["is_drift"]:
        return f"{whole.result['summary']} Also in {where}."
    return f"Only in {where}: {drifted[0].result['summary']}"


def _shortened(result: dict[str, Any]) -> dict[str, Any]:
    """Receivers limit the size of a message. The lists put the strongest first."""
    return {k: v[:_MOST_COLUMNS] if isinstance(v, list) else v for k, v in result.items()}

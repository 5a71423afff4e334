"""What sinks receive. docs/history.md describes the format."""

import datetime as dt
import uuid
from collections.abc import Sequence
from typing import Any

from rff_spectral_drift.messages import clipped, listing
from rff_spectral_drift.monitoring.evaluate.alerts import AlertState
from rff_spectral_drift.monitoring.evaluate.faults import faults_in
from rff_spectral_drift.monitoring.spec.model import Alert
from rff_spectral_drift.monitoring.store.history import Outcome, Totals
from rff_spectral_drift.report import Entry

VERSION = 1
_MOST_COLUMNS = 50
_MOST_FAULTS_IN_TEXT = 8
_OPENINGS = {"result": "", "alert": "Alert: ", "recovery": "Recovered: ", "error": "Error: "}


def iso_time(seconds: float) -> str:
    moment = dt.datetime(1970, 1, 1) + dt.timedelta(seconds=seconds)
    return moment.isoformat(timespec="seconds") + "Z"


def announced(monitor: str, rule: Alert, outcome: Outcome, totals: Totals) -> Outcome:
    """The outcome with its events and its alert state, given the monitor's totals before it."""
    if outcome.failure and not totals.failure:
        return outcome._replace(events=[_event("error", monitor, outcome, None, outcome.failure)])
    if not outcome.entries:
        return outcome
    number, text = totals.windows + 1, verdict(outcome.entries)
    events = [_event("result", monitor, outcome, number, text)]
    if outcome.late:
        return outcome._replace(events=events)
    counted = [entry for entry in outcome.entries if _is_severe(entry, rule)]
    is_drift = any(entry.result["is_drift"] for entry in counted)
    state, news = AlertState.loads(totals.alert_state).after(
        rule, is_drift, faults_in(counted), outcome.time
    )
    if news is not None:
        if news.kind == "recovery":
            text = f"No drift in the last {state.quiet} window{'s' * (state.quiet > 1)}."
        elif news.new_faults:
            shown = [clipped(fault, 200) for fault in news.new_faults[:_MOST_FAULTS_IN_TEXT]]
            more = len(news.new_faults) - len(shown)
            text = f"Now also {', '.join(shown)}{f' and {more:,} more' if more else ''}. {text}"
        elif len(state.recent) > 1:
            text += f" {state.recent.count('1')} of the last {len(state.recent)} windows drifted."
        events.append(_event(news.kind, monitor, outcome, number, text, news.new_faults))
    return outcome._replace(events=events, alert_state=state.dumps())


def _is_severe(entry: Entry, rule: Alert) -> bool:
    severity = entry.result["severity"]
    return severity is None or severity >= rule.min_severity


def _event(
    kind: str,
    monitor: str,
    outcome: Outcome,
    number: int | None,
    text: str,
    new_faults: Sequence[str] = (),
) -> dict[str, Any]:
    results = {entry.segment: _shortened(entry.result) for entry in outcome.entries}
    name = outcome.window.name
    where = f"{name}{' (late)' * outcome.late}: " if name else ""
    return {
        "version": VERSION,
        "id": str(uuid.uuid4()),
        "kind": kind,
        "monitor": monitor,
        "time": iso_time(outcome.time),
        "window": number,
        "window_name": name,
        "late": outcome.late,
        "text": f"{_OPENINGS[kind]}{monitor}: {where}{text}",
        "is_drift": outcome.is_drift if results else None,
        "new_faults": list(new_faults[:_MOST_COLUMNS]),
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

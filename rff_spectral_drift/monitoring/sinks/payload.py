"""An event as the body of a request that chat services accept."""

import html
import json
from collections.abc import Iterator
from typing import Any

from rff_spectral_drift.messages import clipped

MOST_BYTES = 24_000  # Microsoft Teams takes about 28 KB
_LONGEST_TEXT = 1500  # JSON may spend 12 bytes on a character
_LONGEST_VALUE = 300


def payload(event: dict[str, Any]) -> bytes:
    """The fullest form of the event that fits. Any but the whole one says that it is truncated."""
    for form in _forms(event):
        # Chat services show `text`, and would read a column named <!channel> as a mention.
        body = json.dumps({**form, "text": html.escape(form["text"], quote=False)}).encode()
        if len(body) <= MOST_BYTES:
            break
    return body


def _forms(event: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield event
    marks = {"text": clipped(event["text"], _LONGEST_TEXT), "truncated": True}
    for items in (10, 3):
        yield _cut(event, items) | marks
    short = _cut(event, 3) | marks
    drifted = [item for item in short["segments"].items() if item[1]["is_drift"]]
    for count in (len(drifted), 20, 10, 3, 0):
        yield short | {"segments": dict(drifted[:count])}
    yield _cut(event, 0) | marks | {"result": None, "segments": {}}


def _cut(value: Any, items: int) -> Any:
    """The lists of a result put the strongest first."""
    if isinstance(value, dict):
        return {key: _cut(item, items) for key, item in value.items()}
    if isinstance(value, list):
        return [_cut(item, items) for item in value[:items]]
    return clipped(value, _LONGEST_VALUE) if isinstance(value, str) else value

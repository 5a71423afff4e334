"""What a request to the sidecar holds, be it plain or a CloudEvent of KServe's logger."""

import base64
from collections.abc import Mapping
from typing import Any

from rff_spectral_drift.serving._bodies import RequestError, inflated, parsed
from rff_spectral_drift.serving._csv import Csv

_REQUEST = "org.kubeflow.serving.inference.request"
_STRUCTURED = "application/cloudevents+json"
_EMPTY: tuple[Any, ...] = (None, [], {}, {"instances": []}, {"inputs": []})
#: Stands for an event that holds no model input, such as a logged response or a logged GET.
OTHER_EVENT = object()


def is_event(headers: Mapping[str, str]) -> bool:
    return "ce-type" in headers or _media_type(headers) == _STRUCTURED


def document_of(body: bytes, headers: Mapping[str, str], limit: int) -> Any:
    """The JSON or `Csv` of a plain request, or of the request in a binary or structured event."""
    media_type, encoding = _media_type(headers), headers.get("content-encoding", "")
    if media_type != _STRUCTURED and media_type.startswith("application/cloudevents"):
        raise RequestError(415, "Send one CloudEvent in each request, as JSON.")
    if headers.get("ce-type", _REQUEST) != _REQUEST:
        return OTHER_EVENT
    body = inflated(body, encoding, limit)
    if not is_event(headers):
        return _content(body, headers.get("content-type", ""))
    if media_type == _STRUCTURED:
        # The logger passes on a client's own event as it is, and that may be of any type.
        document = _data_of(parsed(body), is_request="ce-type" in headers)
    else:
        document = _logged(body, headers.get("content-type", ""))
    return OTHER_EVENT if document in _EMPTY else document


def _media_type(headers: Mapping[str, str]) -> str:
    return headers.get("content-type", "").partition(";")[0].strip().lower()


def _content(body: bytes, content_type: str) -> Any:
    try:
        return parsed(body)
    except RequestError:
        if table := Csv.of(body, content_type):
            return table
        raise


def _logged(body: bytes, content_type: str) -> Any:
    return _content(body, content_type) if body.strip() else None


def _data_of(event: Any, is_request: bool) -> Any:
    if not isinstance(event, dict) or "type" not in event:
        raise RequestError(400, "A CloudEvent is an object with a 'type'.")
    if event["type"] != _REQUEST and not is_request:
        return None
    data, content_type = event.get("data"), str(event.get("datacontenttype", ""))
    if data is not None:
        return _logged(data.encode(), content_type) if isinstance(data, str) else data
    try:
        body = base64.b64decode(event.get("data_base64") or "", validate=True)
    except (TypeError, ValueError):
        raise RequestError(400, "The CloudEvent has no 'data' or valid 'data_base64'.") from None
    return _logged(body, content_type)

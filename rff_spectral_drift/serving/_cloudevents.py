"""The inference request inside a CloudEvent of KServe's logger."""

import base64
from collections.abc import Mapping
from typing import Any

from rff_spectral_drift.serving._bodies import RequestError, parsed

_REQUEST = "org.kubeflow.serving.inference.request"
#: Stands for an event that holds no model input, such as a logged response.
OTHER_EVENT = object()


def document_of(body: bytes, headers: Mapping[str, str], limit: int) -> Any:
    """The JSON of a plain request, or of the request in a binary or structured CloudEvent."""
    media_type = headers.get("content-type", "").partition(";")[0].strip().lower()
    is_structured = media_type == "application/cloudevents+json"
    if not is_structured:
        if media_type.startswith("application/cloudevents"):
            raise RequestError(415, "Send one CloudEvent in each request, as JSON.")
        if headers.get("ce-type", _REQUEST) != _REQUEST:
            return OTHER_EVENT
    document = parsed(body, headers.get("content-encoding", ""), limit)
    return _data_of(document) if is_structured else document


def _data_of(event: Any) -> Any:
    if not isinstance(event, dict) or "type" not in event:
        raise RequestError(400, "A CloudEvent is an object with a 'type'.")
    if event["type"] != _REQUEST:
        return OTHER_EVENT
    if "data" in event:
        data = event["data"]
        return parsed(data.encode()) if isinstance(data, str) else data
    try:
        body = base64.b64decode(event["data_base64"], validate=True)
    except (KeyError, TypeError, ValueError):
        raise RequestError(400, "The CloudEvent has no 'data' or valid 'data_base64'.") from None
    return parsed(body)

"""Events as HTTP POST requests."""

import base64
import re
import time
import urllib.request
from email.utils import mktime_tz, parsedate_tz
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import unquote_to_bytes, urlsplit

from pydantic import Field, SecretStr, field_validator

from rff_spectral_drift import __version__
from rff_spectral_drift.errors import DriftError
from rff_spectral_drift.monitoring.sinks.base import (
    BusyError,
    EventKinds,
    RefusedError,
    Sink,
    SinkOptions,
)
from rff_spectral_drift.monitoring.sinks.payload import payload

# These fault the event. Others, such as 401 and 404, fault the spec, and mending it lets all in.
_REFUSALS = frozenset({400, 409, 413, 415, 422})
_LONGEST_WAIT = 86_400.0


class WebhookOptions(SinkOptions):
    """Posts each event as JSON."""

    url: SecretStr = Field(description="An http or https address. It is treated as a secret.")
    headers: dict[str, SecretStr] = Field(default={}, description="Such as Authorization.")
    events: EventKinds = ("alert", "recovery", "error")

    @field_validator("url")
    @classmethod
    def _is_http(cls, url: SecretStr) -> SecretStr:
        # A secret that is read from a file often ends in a line break.
        text = url.get_secret_value().strip()
        try:
            parts = urlsplit(text)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or not re.fullmatch(r"[!-~]+", text):
            raise ValueError("should be an http:// or https:// address, in ASCII without spaces")
        return SecretStr(text)

    @field_validator("headers")
    @classmethod
    def _are_headers(cls, headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
        texts = {name: value.get_secret_value().strip() for name, value in headers.items()}
        for name, text in texts.items():
            if not (re.fullmatch(r"[\w-]+", name, re.ASCII) and re.fullmatch(r"[ -~]*", text)):
                raise ValueError("should be header names, with values of ASCII text on one line")
        return {name: SecretStr(text) for name, text in texts.items()}


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would drop the body, and hand the headers' secrets to another host."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Webhook(Sink):
    Options = WebhookOptions

    def send(self, event: dict[str, Any]) -> None:
        opener = urllib.request.build_opener(_NoRedirects)
        # The reasons are our own words or the system's: the library's may quote the address.
        try:
            opener.open(self._request(event), timeout=self.options.timeout).close()
        except HTTPError as error:
            error.close()
            message = f"The server answered with status {error.code}."
            if seconds := _seconds_to_wait(error.headers.get("Retry-After", "")):
                raise BusyError(message, seconds) from None
            raise (RefusedError if error.code in _REFUSALS else DriftError)(message) from None
        except (OSError, HTTPException) as error:
            cause = error.reason if isinstance(error, URLError) else error
            if isinstance(cause, TimeoutError):
                raise DriftError(f"No answer within {self.options.timeout:g} s.") from None
            reason = getattr(cause, "strerror", None) or type(cause).__name__
            raise DriftError(f"The request failed: {reason}.") from None

    def _request(self, event: dict[str, Any]) -> urllib.request.Request:
        parts = urlsplit(self.options.url.get_secret_value())
        login, _, host = parts.netloc.rpartition("@")
        headers = {
            "Content-Type": "application/json",
            "User-Agent": f"rff-spectral-drift/{__version__}",
            "Idempotency-Key": event["id"],
        }
        if login:
            user, _, password = login.partition(":")
            token = base64.b64encode(unquote_to_bytes(f"{user}:{password}")).decode()
            headers["Authorization"] = f"Basic {token}"
        headers |= {name: text.get_secret_value() for name, text in self.options.headers.items()}
        return urllib.request.Request(parts._replace(netloc=host).geturl(), payload(event), headers)


def _seconds_to_wait(retry_after: str) -> float:
    """The header holds seconds or a date. Anything else counts as 0."""
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", retry_after.strip()):
        return min(float(retry_after), _LONGEST_WAIT)
    try:
        date = parsedate_tz(retry_after)
        return min(max(mktime_tz(date) - time.time(), 0), _LONGEST_WAIT) if date else 0
    except (ValueError, OverflowError):
        return 0

"""Who may talk to the sidecar."""

import hashlib
import hmac
import ipaddress
import os
import re
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import urlsplit

from rff_spectral_drift.errors import InputError
from rff_spectral_drift.messages import listing
from rff_spectral_drift.serving._bodies import RequestError

TOKEN_VARIABLE = "RFF_DRIFT_TOKEN"
_LONGEST_TOKEN = 4096


def token_for(host: str, token_file: Path | None) -> str | None:
    """The token from the file or the environment. Only a loopback address can do without."""
    token, origin = os.environ.get(TOKEN_VARIABLE), TOKEN_VARIABLE
    if token_file is not None:
        with token_file.open("rb") as file:
            token, origin = file.read(2 * _LONGEST_TOKEN).decode("latin-1"), repr(str(token_file))
    if token is None:
        if not _is_loopback(host):
            raise InputError(
                f"Listening on {listing([host])} needs a bearer token. "
                f"Set {TOKEN_VARIABLE}, or pass --token-file. "
                "To open only the metrics, pass --metrics-address instead."
            )
        return None
    if not re.fullmatch(rf"[!-~]{{1,{_LONGEST_TOKEN}}}", token.strip()):
        raise InputError(
            f"The token in {origin} must be 1 to {_LONGEST_TOKEN:,} ASCII characters, "
            "without spaces."
        )
    return token.strip()


def require_access(headers: Mapping[str, str], token: str | None) -> None:
    if token is None:
        _require_local(headers)
    require_token(headers, token)


def require_token(headers: Mapping[str, str], token: str | None) -> None:
    """If there is one."""
    if token is None:
        return
    scheme, _, given = headers.get("authorization", "").partition(" ")
    # Digests have one length, so the time taken does not tell the token's either.
    digests = (hashlib.sha256(text.encode()).digest() for text in (given.strip(), token))
    if not hmac.compare_digest(*digests) or scheme.lower() != "bearer":
        raise RequestError(401, "Send the right token as 'Authorization: Bearer TOKEN'.")


def _require_local(headers: Mapping[str, str]) -> None:
    """Any web page can make a browser call 127.0.0.1, but cannot forge these two headers."""
    for name, prefix in (("host", "//"), ("origin", "")):
        try:
            allowed = name not in headers or _is_loopback(urlsplit(prefix + headers[name]).hostname)
        except ValueError:
            allowed = False
        if not allowed:
            raise RequestError(
                403, f"Without a token, the {name.title()} header must name a loopback address."
            )


def _is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False

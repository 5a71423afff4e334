"""Wherever a path is taken, so is a URL."""

import os
import re
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard
from urllib.parse import unquote

from rff_spectral_drift.data.remote import Url
from rff_spectral_drift.errors import InputError

Location: TypeAlias = Path | Url
PathOrUrl: TypeAlias = str | os.PathLike[str] | Url

# One letter would be a Windows drive. fsspec chains protocols with "::".
_URL = re.compile(r"(\w+::)*[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_MANGLED_URL = re.compile(r"([a-z][a-z0-9+]+):[/\\]")
_FILE_URL = re.compile(
    r"file://(?![^/]*@)(?:localhost(?=/))?(?:/(?=[a-z]:/))?(.*)", re.IGNORECASE | re.DOTALL
)


def is_location(value: Any) -> TypeGuard[PathOrUrl]:
    return isinstance(value, str | os.PathLike | Url)


def located(given: PathOrUrl) -> Location:
    """A file:// URL is a local path, and needs no fsspec."""
    if isinstance(given, Url):
        return given
    text = os.fspath(given)
    if found := _FILE_URL.match(text):
        # `Path.as_uri` escapes characters, and fsspec's users do not.
        return Path(found[1] if os.path.exists(found[1]) else unquote(found[1]))
    if _URL.match(text):
        return Url(text)
    if (found := _MANGLED_URL.match(text)) and not os.path.exists(found[0]):
        raise InputError(
            f"A URL begins with {found[1]}://, and this has one slash. Pass a URL as a string, "
            "since pathlib drops the other."
        )
    return Path(text)


def local(location: Location) -> Path:
    """The path itself, or a copy of the URL that lasts as long as `location`."""
    return location.local() if isinstance(location, Url) else location


def require_local(given: PathOrUrl, what: str) -> Path:
    if isinstance(location := located(given), Url):
        raise InputError(f"{what} must be local, and {str(location)!r} is a URL.")
    return location


def write_text(given: PathOrUrl, text: str) -> None:
    """Write UTF-8, and make the folders that it needs."""
    if isinstance(location := located(given), Path):
        location.parent.mkdir(parents=True, exist_ok=True)
    location.write_bytes(text.encode())

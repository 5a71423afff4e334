"""The page is a tree, and strings enter it only as text or as attribute values.

No module joins strings into markup, so there is no place to forget an escape.
"""

import base64
import hashlib
import re
from collections.abc import Iterable
from importlib.resources import files
from typing import TypeAlias
from xml.etree.ElementTree import Element, tostring

Content: TypeAlias = "Element | str | Iterable[Content] | None"

# Controls and lone surrogates cannot be shown, and direction overrides reorder their neighbours.
_UNSHOWABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def tag(name: str, /, *content: Content, **attributes: object) -> Element:
    """An element. `class_` and `aria_label` give class and aria-label; None is left out."""
    element = Element(name)
    for key, value in attributes.items():
        if value is not None:
            text = f"{value:.5g}" if isinstance(value, float) else str(value)
            element.set(key.rstrip("_").replace("_", "-"), _showable(text))
    _append(element, content)
    return element


def document(title: str, *content: Content) -> str:
    """A page whose policy allows its one style sheet, and nothing else."""
    style = Element("style")
    style.text = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(style.text.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'sha256-{digest}'; base-uri 'none'; form-action 'none'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        style,
    )
    page = tag("html", head, tag("body", *content), lang="en")
    return f"<!DOCTYPE html>\n{fragment(page)}\n"


def fragment(element: Element) -> str:
    """ASCII with character references, which survives whichever encoding it is written in."""
    encoded: bytes = tostring(element, "us-ascii", "html")
    return encoded.decode()


def _append(element: Element, content: Content) -> None:
    if isinstance(content, Element):
        element.append(content)
    elif isinstance(content, str):
        if len(element):
            element[-1].tail = (element[-1].tail or "") + _showable(content)
        else:
            element.text = (element.text or "") + _showable(content)
    elif content is not None:
        for part in content:
            _append(element, part)


def _showable(text: str) -> str:
    return _UNSHOWABLE.sub(lambda match: ascii(match[0])[1:-1], text)

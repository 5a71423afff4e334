"""URLs without the parts that may be secret: the login, the query and the fragment."""

import re
from urllib.parse import unquote

# A password may hold a bare "/" or "@". What stands before Azure's "@" is a container's name.
_LOGIN = re.compile(
    r"(?<=://)(?:[^/:\[?]*:(?!\d+/|:)[^@]*|(?<!abfs://)(?<!abfss://)[^/?@]*)(?:@[^/?@]*)*@"
)
_URL_IN_TEXT = re.compile(r"\w://[^\s'\"]+")
# Shorter pieces, such as the 1 of "?dl=1", are no secrets and occur in any message.
_SHORTEST_SECRET = 6


def public(url: str) -> str:
    """The URL as messages, logs and the history show it."""
    return re.split(r"[?#]", _LOGIN.sub("", url))[0]


def scrubbed(text: str, url: str = "") -> str:
    """Another library's message, with every URL made public and no secret of `url` left."""
    text = _URL_IN_TEXT.sub(lambda found: public(found[0]), text.replace(url, public(url)))
    logins = [login[:-1] for login in _LOGIN.findall(url)]
    query = _LOGIN.sub("", url)[len(public(url)) + 1 :]
    pieces = {piece for part in (*logins, query) for piece in (part, *re.split("[:&=]", part))}
    for piece in sorted(pieces | set(map(unquote, pieces)), key=len, reverse=True):
        if len(piece) >= _SHORTEST_SECRET:
            text = text.replace(piece, "***")
    return text

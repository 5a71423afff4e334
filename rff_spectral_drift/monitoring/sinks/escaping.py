"""Text that a chat service shows as it is: it mentions nobody, links nowhere and has no style."""

import json
import re
from collections.abc import Iterable, Mapping

from rff_spectral_drift.messages import printable

SLACK = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
# Lists and headings need the start of a line, where users' text never stands.
DISCORD = {mark: f"\\{mark}" for mark in "\\*_~`|[]<>"}

# Clients make links even of plain text, and no setting stops them. A zero-width space does.
_BREAK = "\N{ZERO WIDTH SPACE}"
_DATA_FILE = r"(?:csv|tsv|txt|parquet|jsonl?|xlsx|npy|gz)(?![\w-])"  # no top-level domains
_PLACES_TO_BREAK = re.compile(
    rf"""(?<=[@<])(?=\S)                         # @everyone, me@host, <at>, <!here>
    |(?<=:)(?=//|(?!\d\d:)[\w+-]+:)              # https://, :emoji:
    |(?<=\w\.)(?=[^\W\d]{{2}})(?!{_DATA_FILE})   # host.com
    |(?<=www)(?=\.)
    |(?<=\])(?=\()                               # [text](link)
    |(?<=\{{)(?=\{{)                             # {{{{DATE(...)}}}} in a Teams card
    """,
    re.VERBOSE | re.IGNORECASE,
)
_CUT = "..."


def inert(lines: Iterable[str], most: int, escapes: Mapping[str, str] | None = None) -> str:
    """The lines, cut so that they take at most `most` bytes of UTF-8 within JSON.

    That is no fewer than their characters, however a service counts those.
    """
    text = "\n".join(_PLACES_TO_BREAK.sub(_BREAK, printable(line[: most + 1])) for line in lines)
    pieces = [(escapes or {}).get(character, character) for character in text[: most + 1]]
    sizes = [len(json.dumps(piece, ensure_ascii=False).encode()) - 2 for piece in pieces]
    if (size := sum(sizes)) <= most:
        return "".join(pieces)
    while size > most - len(_CUT):
        size -= sizes.pop()
    return "".join(pieces[: len(sizes)]) + _CUT

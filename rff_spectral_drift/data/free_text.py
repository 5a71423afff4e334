"""Which columns of labels hold free text: sentences, names and addresses, and not codes."""

import re

import numpy as np

from rff_spectral_drift.data.frame import Array, Labels, Name
from rff_spectral_drift.data.identifiers import REPEATING, TEXT, is_named_as_ids

_MOST_VALUES, _MOST_CHARACTERS = 200, 300  # that are looked at
_SENTENCE_WORDS = 4
_FEWEST_SINGLES = 20
_RUN = re.compile(r"[^\W_]+")
_DIGIT = re.compile(r"\d")
_ADDRESS = re.compile(r"(?i)\w@[\w-]+\.\w|^\w+://|^www\.|^/[a-z]+[/?]|^[\w.-]+\.[a-z]{2,}/")
# Two letters of a script without spaces count as a word.
_UNSPACED_WORD = re.compile("[\u0e00-\u109f\u1780-\u17ff\u3040-\u9fff]{2}")


def is_free_text(name: Name, column: Labels, reason: str | None, is_included: bool) -> bool:
    """`reason` is why the column would be left out otherwise, if it would."""
    counts = column.counts()
    if reason is None:
        # Many texts may be the same few, such as "Great!", beside a long tail of sentences.
        singles = np.flatnonzero(counts == 1)
        has_tail = len(singles) >= max(_FEWEST_SINGLES, counts.sum() / 10)
        return has_tail and _mostly([_is_sentence(text) for text in _some(column, singles)])
    # Labels that repeat and then pass, such as customers' names, tie rows together.
    if reason != TEXT and not (reason == REPEATING and is_included):
        return False
    values = _some(column, np.flatnonzero(counts))
    if _mostly([_is_sentence(text) for text in values]):
        return True
    if is_named_as_ids(name):
        return False
    if _mostly([_ADDRESS.search(text) is not None for text in values]):
        return True
    # Such as the booking code XKQJZP, or "Order number 1234".
    are_codes = len(set(map(len, values))) == 1 and all(
        v.isascii() and " " not in v for v in values
    )
    are_numbered = len({_DIGIT.sub("", text) for text in values}) == 1
    return not (are_codes or are_numbered) and _mostly([_is_name(text) for text in values])


def _some(column: Labels, codes: Array) -> list[str]:
    """Chosen by value, since the order of the categories depends on how the rows came in."""
    texts = sorted(column.categories[code][:_MOST_CHARACTERS] for code in codes)
    return texts[:: -(-len(texts) // _MOST_VALUES)]


def _mostly(flags: list[bool]) -> bool:
    return 2 * sum(flags) > len(flags)


def _words_and_numbers(text: str) -> tuple[int, int]:
    runs = _RUN.findall(text)
    numbers = sum(_DIGIT.search(run) is not None for run in runs)
    return len(runs) - numbers, numbers


def _is_sentence(text: str) -> bool:
    spaced = _words_and_numbers(text)[0] if " " in text or '"' in text else 0
    return max(spaced, len(_UNSPACED_WORD.findall(text))) >= _SENTENCE_WORDS


def _is_name(text: str) -> bool:
    """Words alone, or with spaces and fewer numbers, as in "12 Oak Street"."""
    words, numbers = _words_and_numbers(text)
    return _is_sentence(text) or (words > numbers and (" " in text or not numbers))

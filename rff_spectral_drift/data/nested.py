"""Columns of dicts and lists, taken apart.

A column of whole vectors becomes its entries. Any other nested column stays, as text, and is
followed by its parts. The schema decides which of those are tested.

| Part | Holds |
|---|---|
| `user.age` | The values under one key. |
| `v[0]` | One entry of the lists of numbers that have the commonest length. |
| `v[length]` | The length of each list. |
| `v[]` | The members of each list, as JSON, unless they are fractions. |
"""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rff_spectral_drift.data.columns import (
    NUMBER,
    Parsed,
    floats,
    from_array,
    from_objects,
    plain_values,
    stacked,
    text_of,
)
from rff_spectral_drift.data.frame import Array, Labels, Name

LISTS = (list, tuple, np.ndarray, set, frozenset)

_DEEPEST = 8
# More keys than this, mostly unused, are data themselves and not the names of fields.
_MOST_SPARSE_KEYS = 100
_LONGEST_AS_TEXT = 64


def from_nested(name: Name, values: Sequence[Any], depth: int) -> Iterator[Parsed]:
    """From a column in which None is the only missing value, and most others are nested."""
    present = [value for value in values if value is not None]
    are_sequences = all(isinstance(value, list | tuple | np.ndarray) for value in present)
    if are_sequences and (vectors := _whole_vectors(values)) is not None:
        yield from from_array(name, vectors)
        return
    are_dicts = 2 * sum(isinstance(value, Mapping) for value in present) > len(present)
    parts: list[Parsed] = []
    if depth < _DEEPEST:
        parts += _fields(name, values, depth) if are_dicts else _list_parts(name, values)
    # Printing embeddings would take longer than testing them.
    is_long = any(part.name == f"{name}[{_LONGEST_AS_TEXT}]" for part in parts)
    texts = (None if v is None else "[...]" if is_long else text_of(v) for v in values)
    yield Parsed(name, Labels.of(texts))
    for part in parts:
        yield part if part.parent is not None else part._replace(parent=name)


def _fields(name: Name, values: Sequence[Any], depth: int) -> Iterator[Parsed]:
    rows = [value if isinstance(value, Mapping) else {} for value in values]
    counts = Counter(key for row in rows for key in row)
    if len(counts) > _MOST_SPARSE_KEYS and counts.total() < 0.1 * len(counts) * sum(
        map(bool, rows)
    ):
        return
    for text, key in sorted({str(text_of(key)): key for key in counts}.items()):
        yield from from_objects(f"{name}.{text}", [row.get(key) for row in rows], depth + 1)


def _whole_vectors(values: Sequence[Any]) -> Array | None:
    try:
        present = stacked([value for value in values if value is not None])
    except ValueError:
        return None
    if present.dtype.kind not in "biuf" or not present.size:
        return None
    vectors = np.full((len(values), *present.shape[1:]), np.nan, floats(present).dtype)
    vectors[[value is not None for value in values]] = present
    return vectors


def _list_parts(name: Name, values: Sequence[Any]) -> Iterator[Parsed]:
    rows = [None if value is None else _members(value) for value in values]
    lengths = np.array([np.nan if row is None else len(row) for row in rows])
    yield Parsed(f"{name}[length]", lengths)
    kinds = {kind for row in rows if row for kind in set(map(type, row))} - {type(None)}
    if (lengths > 0).any() and all(issubclass(kind, NUMBER) for kind in kinds):
        length = int(np.bincount(lengths[lengths > 0].astype(int)).argmax())
        fitting = np.flatnonzero(lengths == length)
        # A few long lists among many empty ones are no vectors, and would fill the memory.
        if length <= _LONGEST_AS_TEXT or 100 * len(fitting) >= len(rows):
            vectors = np.full((len(rows), length), np.nan)
            try:
                vectors[fitting] = np.array([rows[row] for row in fitting], float)
            except OverflowError:
                pass
            else:
                yield from from_array(name, vectors)
        numbers = (member for row in rows if row for member in row if member is not None)
        if any(isinstance(n, float) and not n.is_integer() for n in numbers):
            return
    texts = (None if row is None else _json([_member_text(m) for m in row]) for row in rows)
    yield Parsed(f"{name}[]", Labels.of(texts))


def _members(value: Any, depth: int = 0) -> list[Any]:
    """A list's members, with those of inner lists. A single value is a list of one."""
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    members = plain_values(list(value) if isinstance(value, LISTS) else [value])
    if depth < _DEEPEST and any(issubclass(kind, LISTS) for kind in set(map(type, members))):
        return [inner for member in members for inner in _members(member, depth + 1)]
    return members


def _member_text(member: Any, depth: int = 0) -> str | None:
    if depth < _DEEPEST and isinstance(member, Mapping):
        pairs = zip(map(str, member), plain_values(list(member.values())), strict=True)
        return _json({k: _member_text(v, depth + 1) for k, v in pairs if v is not None})
    if depth < _DEEPEST and isinstance(member, LISTS):
        return _json([_member_text(inner, depth + 1) for inner in _members(member)])
    return text_of(member)


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, sort_keys=True)

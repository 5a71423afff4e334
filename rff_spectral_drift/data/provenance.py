"""What a reader knew about a frame's columns, and their values do not show."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

Name: TypeAlias = str | int

_ENTRY = re.compile(r"(.+)\[(\d+)\]", re.DOTALL)


@dataclass(frozen=True)
class Provenance:
    """It follows the rows through slicing and joining, and is never stored with them.

    Attributes:
        parents: For each part of a nested column, such as `user.age`, the column that it is from.
        lengths: The number of entries of each column of vectors.
        optional: Columns that only some of a folder's files have.
        aliases: For each other name of a model's field, the name that the frame uses.
        notes: What a reader of the result should know about how the rows were read.
    """

    parents: Mapping[Name, Name] = field(default_factory=dict)
    lengths: Mapping[Name, int] = field(default_factory=dict)
    optional: frozenset[Name] = frozenset()
    aliases: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __or__(self, other: "Provenance") -> "Provenance":
        if other is self or other is PLAIN:
            return self
        return Provenance(
            {**other.parents, **self.parents},
            {**other.lengths, **self.lengths},
            self.optional | other.optional,
            {**other.aliases, **self.aliases},
            tuple(dict.fromkeys(self.notes + other.notes)),
        )


PLAIN = Provenance()


def vector_of(name: Name) -> str | None:
    """`v` for the entry `v[3]`, and None for any other column."""
    found = _ENTRY.fullmatch(name) if isinstance(name, str) and name.endswith("]") else None
    return found[1] if found else None


def lineage(name: Name, parents: Mapping[Name, Name]) -> Iterator[Name]:
    """The name, then each column that holds it, from the nearest to the outermost."""
    found: Name | None = name
    while found is not None:
        yield found
        vector = vector_of(found)
        found = parents.get(found) if vector is None else vector

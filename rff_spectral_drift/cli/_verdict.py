"""A result, laid out for a reader."""

from collections import defaultdict
from collections.abc import Iterator

from rff_spectral_drift.cli._terminal import aligned
from rff_spectral_drift.cli._wording import with_flags
from rff_spectral_drift.data.frame import Name
from rff_spectral_drift.data.identifiers import IDENTIFIERS, REPEATING, TEXT, TIMESTAMPS
from rff_spectral_drift.data.spelling import MAYBE_MISSING
from rff_spectral_drift.messages import clipped, listing
from rff_spectral_drift.result import ColumnResult, DriftResult, extent, magnitude

_MOST_ROWS = 12
_MOST_CATEGORIES = 3
_LONGEST_NAME = 40


def verdict(result: DriftResult) -> Iterator[str]:
    yield result.summary
    yield extent(result)
    if result.measures:
        yield f"The batch as a whole: {'; '.join(map(str, result.measures))}."
    named = set(result.drifted_columns)
    drifted = [column for column in result.columns if column.name in named]
    columns = [(_short(c.name), c.p_value, c.effect_size, _details(c, result)) for c in drifted]
    yield from _table("Column", columns)
    pairs = [
        (" and ".join(map(_short, r.columns)), r.p_value, r.effect_size, list(map(str, r.measures)))
        for r in result.relations
    ]
    yield from _table("Relation", pairs)
    ignored = defaultdict(list)
    for column in result.ignored_columns:
        ignored[column.reason].append(column.name)
    remarks = [f"Note: {with_flags(note)}" for note in (*result.notes, *_hints(drifted))]
    remarks += [f"Ignored ({reason}): {listing(names)}." for reason, names in ignored.items()]
    if ignored.keys() & {IDENTIFIERS, REPEATING, TEXT, TIMESTAMPS}:
        remarks.append("To test the values of such a column, name it in --include.")
    if remarks:
        yield from ("", *remarks)


def _table(title: str, rows: list[tuple[str, float, float, list[str]]]) -> Iterator[str]:
    if not rows:
        return
    cells = [(title, "p-value", "Effect", "Size", "Change" * any(row[3] for row in rows))]
    for name, p_value, effect, details in rows[:_MOST_ROWS]:
        first, *others = details or [""]
        cells.append((name, f"{p_value:.2g}", f"{effect:.2g}", magnitude(effect), first))
        cells += [("", "", "", "", detail) for detail in others]
    yield ""
    yield from aligned(cells)
    if len(rows) > _MOST_ROWS:
        yield f"  and {len(rows) - _MOST_ROWS:,} more, which --json lists"


def _short(name: Name) -> str:
    return clipped(str(name), _LONGEST_NAME)


def _details(column: ColumnResult, result: DriftResult) -> list[str]:
    """One line for each figure. With groups, the measures that are reasons come first."""
    changes = (change for change in result.changes if change.column == column.name)
    details, labels = list(map(str, (*changes, *column.measures))), []
    for word, categories in (
        ("new", column.new_categories),
        ("vanished", column.vanished_categories),
        ("words that rose", column.risen_words),
    ):
        if categories:
            labels.append(f"{word}: {listing(categories, _MOST_CATEGORIES)}")
    return [*details, "; ".join(labels)] if labels else details


def _hints(drifted: list[ColumnResult]) -> Iterator[str]:
    """Two programs may spell a missing label differently, which then looks like drift."""
    for column in drifted[:_MOST_ROWS]:
        for category in (*column.new_categories, *column.vanished_categories):
            if category.lower() in MAYBE_MISSING:
                yield (
                    f"{category!r} counts as a category of {column.name!r}. If it stands for a "
                    f"missing value, pass --missing={category!r}."
                )

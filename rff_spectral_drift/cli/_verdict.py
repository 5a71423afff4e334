"""A result, laid out for a reader."""

from collections import defaultdict
from collections.abc import Iterator

from rff_spectral_drift.cli._terminal import aligned
from rff_spectral_drift.cli._wording import with_flags
from rff_spectral_drift.data.frame import Name
from rff_spectral_drift.data.identifiers import IDENTIFIERS, REPEATING, TEXT, TIMESTAMPS
from rff_spectral_drift.data.spelling import MAYBE_MISSING
from rff_spectral_drift.messages import clipped, listing
from rff_spectral_drift.result import ColumnResult, DriftResult

_MOST_ROWS = 12
_MOST_CATEGORIES = 3
_LONGEST_NAME = 40


def verdict(result: DriftResult) -> Iterator[str]:
    yield result.summary
    yield (
        f"Tested {result.n_batch:,} rows against {result.n_reference:,} reference rows "
        f"at level {result.level:g}."
    )
    named = set(result.drifted_columns)
    drifted = [column for column in result.columns if column.name in named]
    columns = [(_short(c.name), c.p_value, c.effect_size, _details(c)) for c in drifted]
    yield from _table("Column", columns)
    pairs = [
        (" and ".join(map(_short, pair.columns)), pair.p_value, pair.effect_size, "")
        for pair in result.relations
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


def _table(title: str, rows: list[tuple[str, float, float, str]]) -> Iterator[str]:
    if not rows:
        return
    cells = [(name, f"{p:.2g}", f"{size:.2g}", rest) for name, p, size, rest in rows[:_MOST_ROWS]]
    yield ""
    yield from aligned([(title, "p-value", "Effect", ""), *cells])
    if len(rows) > _MOST_ROWS:
        yield f"  and {len(rows) - _MOST_ROWS:,} more, which --json lists"


def _short(name: Name) -> str:
    return clipped(str(name), _LONGEST_NAME)


def _details(column: ColumnResult) -> str:
    before, after = f"{column.missing_in_reference:.1%}", f"{column.missing_in_batch:.1%}"
    details = [f"missing {before} -> {after}"] if before != after else []
    for word, categories in (
        ("new", column.new_categories),
        ("vanished", column.vanished_categories),
    ):
        if categories:
            details.append(f"{word}: {listing(categories, _MOST_CATEGORIES)}")
    return "; ".join(details)


def _hints(drifted: list[ColumnResult]) -> Iterator[str]:
    """Two programs may spell a missing label differently, which then looks like drift."""
    for column in drifted[:_MOST_ROWS]:
        for category in (*column.new_categories, *column.vanished_categories):
            if category.lower() in MAYBE_MISSING:
                yield (
                    f"{category!r} counts as a category of {column.name!r}. If it stands for a "
                    f"missing value, pass --missing={category!r}."
                )

"""Objects with named fields, such as pydantic models and dataclasses, as dicts."""

import dataclasses
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, get_args


class Record(dict[str, Any]):
    """A model's fields. `aliases` leads from each other name of a field to its key."""

    def __init__(self, fields: Mapping[str, Any], aliases: Mapping[str, str]) -> None:
        super().__init__(fields)
        self.aliases = aliases


def is_record(kind: type) -> bool:
    return hasattr(kind, "model_dump") or dataclasses.is_dataclass(kind)


def as_dict(value: Any) -> dict[str, Any]:
    """The fields of a value whose type `is_record`."""
    kind: Any = type(value)
    if not hasattr(kind, "model_dump"):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    fields: dict[str, Any] = value.model_dump()
    return Record(fields, aliases) if (aliases := _aliases(kind)) else fields


@lru_cache(maxsize=256)
def _aliases(model: Any) -> dict[str, str]:
    found: dict[str, str] = {}
    for inner in _models(model, set()):
        by_alias = inner.model_config.get("serialize_by_alias")
        for name, field in inner.model_fields.items():
            key = (by_alias and field.serialization_alias) or name
            accepted = getattr(field.validation_alias, "choices", [field.validation_alias])
            others = (name, field.alias, field.serialization_alias, *accepted)
            found |= {other: key for other in others if isinstance(other, str) and other != key}
    return found


def _models(kind: Any, seen: set[Any]) -> Iterator[Any]:
    """The models in a type annotation, and those in their fields."""
    inside = get_args(kind)
    if isinstance(kind, type) and hasattr(kind, "model_fields") and kind not in seen:
        seen.add(kind)
        yield kind
        inside = tuple(field.annotation for field in kind.model_fields.values())
    for annotation in inside:
        yield from _models(annotation, seen)

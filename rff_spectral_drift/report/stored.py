"""The stored form of a snapshot. Histories hold it, so version 1 must stay readable for good."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, FiniteFloat, NonNegativeInt, PositiveInt, model_validator

from rff_spectral_drift.errors import InputError

VERSION = 1
Counts = list[NonNegativeInt]


class Bucket(BaseModel):
    """Rows counted outside the bins: one value, or a kind of value such as "missing"."""

    label: str
    is_value: bool = True


class Axis(BaseModel):
    """A column cut into slots: first the bins between `edges`, then one slot per group."""

    name: str | int
    edges: list[Annotated[float, Field(ge=-1e305, le=1e305)]] = []
    groups: list[Bucket] = []
    is_time: bool = False
    is_text: bool = False  # the bins are of its length

    @property
    def bins(self) -> int:
        return max(len(self.edges) - 1, 0)

    @property
    def slots(self) -> int:
        return self.bins + len(self.groups)

    @model_validator(mode="after")
    def _is_ordered(self) -> "Axis":
        if not self.slots or any(low >= high for low, high in pairwise(self.edges)):
            raise ValueError("an axis needs rising edges or a group")
        return self


class Histogram(BaseModel):
    """Rows per slot, or with two axes per pair of slots (the second axis runs fastest)."""

    axes: Annotated[list[Axis], Field(min_length=1, max_length=2)]
    reference: Counts
    current: Counts
    medians: tuple[FiniteFloat | None, FiniteFloat | None] | None = None
    kind: Literal["columns", "components"] = "columns"
    # For components: how many columns they combine, and the heaviest in each.
    combined: int = 0
    heaviest: list[list[str | int]] = []

    @model_validator(mode="after")
    def _is_complete(self) -> "Histogram":
        if {len(self.reference), len(self.current)} != {math.prod(a.slots for a in self.axes)}:
            raise ValueError("the counts do not match the axes")
        return self


class Snapshot(BaseModel):
    version: int
    rows: tuple[PositiveInt, PositiveInt]
    tables: list[Histogram] = []


def read(stored: Any) -> Snapshot:
    version = stored.get("version") if isinstance(stored, dict) else None
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"This window's plots are in format version {version}, and this release reads up to "
            f"version {VERSION}. Upgrade rff-spectral-drift to see them."
        )
    try:
        return Snapshot.model_validate(stored)
    except ValueError as error:
        raise InputError("This window's plot data is damaged, and cannot be shown.") from error

"""The error for a host library that is not installed."""

from collections.abc import Iterator
from contextlib import contextmanager

from rff_spectral_drift.errors import DriftError


class MissingHostError(DriftError, ImportError):
    """An adapter's host cannot be imported. The message names the extra that installs it."""


@contextmanager
def from_extra(extra: str) -> Iterator[None]:
    """Surrounds the imports of a host."""
    try:
        yield
    except ImportError as error:
        raise MissingHostError(
            f"This needs the {extra!r} extra: pip install 'rff-spectral-drift[{extra}]' ({error})."
        ) from error

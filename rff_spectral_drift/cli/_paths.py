"""The types of arguments that name files."""

from pathlib import Path
from typing import Any

import click

from rff_spectral_drift.data.locations import Location, located, require_local
from rff_spectral_drift.data.remote import Url


class PathOrUrl(click.Path):
    """Gives a `Path` or a `Url`."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        location = self._located(value)
        if isinstance(location, Url):
            return location
        return Path(str(super().convert(location, param, ctx)))

    def _located(self, value: Any) -> Location:
        return located(value)


class LocalPath(PathOrUrl):
    """Refuses a URL. `what` names the file in that error."""

    def __init__(self, what: str, dir_okay: bool = True) -> None:
        super().__init__(dir_okay=dir_okay)
        self._what = what

    def _located(self, value: Any) -> Location:
        return require_local(value, self._what)

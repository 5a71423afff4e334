"""The base of every set of options, for Python, YAML and the command line alike."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from rff_spectral_drift.errors import InputError
from rff_spectral_drift.messages import listing, suggestion

T = TypeVar("T", bound="Options")


class Options(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def checked(cls: type[T], values: Mapping[str, Any]) -> T:
        """Validate, with errors that say which option, what is allowed and what was given."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problem = error.errors()[0]
        name = problem["loc"][0] if problem["loc"] else None
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden" and name == "exclude":
            raise InputError("There is no option 'exclude'. Drop those columns from the reference.")
        if problem["type"] == "extra_forbidden":
            raise InputError(f"There is no option {name!r}.{suggestion(name, cls.model_fields)}")
        if problem["type"] == "missing":
            raise InputError(f"The option {name!r} is required.")
        if name is None:
            raise InputError(message)
        raise InputError(f"{name}: {message}; got {listing([problem['input']])}.")

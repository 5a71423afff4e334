"""A decorator that shows a predict function's input to a monitor."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

from rff_spectral_drift.errors import InputError
from rff_spectral_drift.messages import listing, suggestion

if TYPE_CHECKING:
    from rff_spectral_drift.monitoring.monitor import Monitor

F = TypeVar("F", bound=Callable[..., Any])


def monitored(
    monitor: "Monitor", *, extract: Callable[..., Any] | None = None, name: str | None = None
) -> Callable[[F], F]:
    """Observe the rows of each call before it runs. Monitoring never fails or alters the call.

    Args:
        monitor: From `Monitor.from_yaml`.
        extract: Takes the call's arguments and returns the rows. The default is the first argument
            after `self` or `cls`; a pydantic model or a dataclass counts as a dict of its fields.
        name: One of the spec's monitors. The default is all of them.

    Example:
        @monitored(Monitor.from_yaml("drift.yaml"))
        def predict(rows): ...
    """
    require_monitor(monitor, name)

    def decorate(function: F) -> F:
        rows_of = extract or _first_argument(function)

        def observe(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
            try:
                rows = rows_of(*arguments, **keywords)
            except Exception as error:
                monitor.reject(error, monitor=name)
            else:
                monitor.observe(rows, monitor=name)

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            observe(arguments, keywords)
            return function(*arguments, **keywords)

        @functools.wraps(function)
        async def call_async(*arguments: Any, **keywords: Any) -> Any:
            observe(arguments, keywords)
            return await function(*arguments, **keywords)

        is_async = any(map(inspect.iscoroutinefunction, (function, type(function).__call__)))
        return cast(F, call_async if is_async else call)

    return decorate


def require_monitor(monitor: "Monitor", name: str | None) -> None:
    """A wrong argument must fail at start-up, since `observe` never raises."""
    if not hasattr(monitor, "observe"):
        raise InputError(f"Expected Monitor.from_yaml(path), and got {listing([monitor])}.")
    if name is not None and name not in (known := monitor.status()):
        raise InputError(f"There is no monitor {listing([name])}.{suggestion(name, known)}")


def _first_argument(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        names = list(inspect.signature(function).parameters)
    except ValueError:  # compiled code without a signature
        names = ["rows"]
    place = int(names[:1] in (["self"], ["cls"]))
    if place >= len(names):
        raise InputError("The function takes no rows as an argument. Pass extract.")
    keyword = names[place]

    def first(*arguments: Any, **keywords: Any) -> Any:
        return arguments[place] if place < len(arguments) else keywords[keyword]

    return first

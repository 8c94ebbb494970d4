"""A call of a function."""

from __future__ import annotations

import enum
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Final, Generic, TypeVar

from ._wire import members, text

Result_co = TypeVar("Result_co", covariant=True)

OPERATIONS = "urn:rust:forrst:ext:operations"


class Omitted(enum.Enum):
    """The type of `OMITTED`."""

    OMITTED = enum.auto()


OMITTED: Final = Omitted.OMITTED
"""An argument with this value is left out, where None would be sent as null."""


@dataclass(frozen=True)
class Invocation(Generic[Result_co]):
    """A function with its arguments, as `forrst generate` makes it. It knows its result's type."""

    function: str
    arguments: Any = None
    version: str | None = None

    def to_json(self) -> dict[str, Any]:
        """The `call` of a request."""
        arguments = {} if self.arguments is None else self.arguments
        if isinstance(arguments, Mapping):
            arguments = {name: it for name, it in arguments.items() if it is not OMITTED}
        elif not isinstance(arguments, list | tuple):
            raise TypeError(f"the arguments of {self.function} must be a dict")
        version = {} if self.version is None else {"version": self.version}
        return {"function": self.function, **version, "arguments": arguments}


def invocation(function: str | Invocation[Any], arguments: object) -> Invocation[Any]:
    if isinstance(function, str):
        return Invocation(function, arguments)
    if not isinstance(function, Invocation) or arguments is not None:
        raise TypeError("give a function's name and its arguments, or a generated call alone")
    return function


def read_invocation(given: object) -> Invocation[Any] | None:
    call = members(given)
    name = text(call.get("function"))
    return Invocation(name, call.get("arguments"), text(call.get("version"))) if name else None


def async_function(name: str, /, **arguments: object) -> Invocation[Any]:
    return Invocation(f"urn:cline:forrst:ext:async:fn:{name}", arguments, "1.0.0")


def operations_function(name: str, /, **arguments: object) -> Invocation[Any]:
    return Invocation(f"{OPERATIONS}:fn:{name}", arguments, "1.0.0")

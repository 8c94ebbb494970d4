"""What can go wrong. A mistake in the caller's own arguments is a TypeError or a ValueError."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ErrorObject:
    """An error that a server has sent."""

    code: str
    message: str
    details: Any = None
    pointer: str | None = None
    """Where in the request its cause is, such as `/call/arguments/year`."""


class ForrstError(Exception):
    """Only `OperationFailed` and `OperationCancelled` say that an operation has ended."""

    operation_id: str | None = None
    """The operation that it is about. `client.attach` takes that up again."""
    key: str | None = None
    """The idempotency key of a call that may have arrived. Sending the call again with it is safe."""
    errors: Sequence[ErrorObject] = ()
    """The errors that the server has sent."""
    extensions: Mapping[str, Any] = {}
    """The data of the response's extensions, by their names."""

    def __init__(self, message: str = "", **facts: Any) -> None:
        super().__init__(message)
        vars(self).update(facts)

    @property
    def code(self) -> str | None:
        """The code of the first error that the server has sent."""
        return self.errors[0].code if self.errors else None


class ServerError(ForrstError):
    """The server has refused a request, or an inline function has failed."""


class OperationFailed(ForrstError):
    """The operation has ended with errors."""


class OperationCancelled(ForrstError):
    """The operation was cancelled."""


class WaitTimeout(ForrstError, TimeoutError):
    """The caller's own timeout has run out. The operation goes on."""


class TransportError(ForrstError):
    """No answer came, or one that is not Forrst. An operation may be going on."""

    status: int | None = None
    """The HTTP status, if one came."""


class AnsweredInline(ForrstError):
    """`start` has got a result and no operation: the function has run already."""

    result: Any = None


class ArtifactError(ForrstError):
    """A download's bytes are not those of the artifact."""


class CallbackError(ForrstError):
    """A request is not a callback from a server that knows the secret."""


def printable(text: str) -> str:
    """A server's text, with all that a terminal would act on spelled out."""
    return "".join(it if it.isprintable() else ascii(it)[1:-1] for it in text)


def joined(errors: Sequence[ErrorObject]) -> str:
    return (
        printable("; ".join(f"{it.code}: {it.message}" for it in errors)) or "no reason was given"
    )


def broken_protocol(how: str) -> TransportError:
    return TransportError(f"the server broke the protocol: {how}")

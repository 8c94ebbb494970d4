"""All logic is written once, as generators that yield these. A driver for each client carries them out."""

from __future__ import annotations

from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import httpx

from ._errors import ForrstError, WaitTimeout, printable

T = TypeVar("T")


@dataclass
class Open:
    """Sends a request, and gives its `httpx.Response` with the body unread. It closes the one before."""

    url: httpx.URL
    headers: Mapping[str, str] = field(repr=False)
    body: bytes | None
    timeout: float


class Read:
    """Gives the next piece of that body, or None at its end."""


@dataclass
class Sleep:
    seconds: float


@dataclass
class Emit:
    """Hands an item to whoever iterates."""

    item: object


class Expired(Exception):
    """A driver throws this into a flow when the caller's timeout has run out."""


Effect = Open | Read | Sleep | Emit
Flow = Generator[Effect, Any, T]


def about(operation_id: str | None, flow: Flow[T]) -> Flow[T]:
    """`flow`, with errors that say which operation they are about."""
    try:
        return (yield from flow)
    except Expired:
        state = "the server has not answered"
        if operation_id is not None:
            state = f"operation {printable(operation_id)} goes on"
        raise WaitTimeout(f"the timeout ran out, and {state}", operation_id=operation_id) from None
    except ForrstError as error:
        error.operation_id = error.operation_id or operation_id
        raise

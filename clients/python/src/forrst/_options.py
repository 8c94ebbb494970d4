"""The keyword arguments that the two clients share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, Literal, TypedDict

from ._records import Record, Status

Seconds = float | timedelta
Progress = bool | Callable[[Record], object]


class ClientOptions(TypedDict, total=False):
    token: str | Callable[[], str] | None
    """A bearer token, or a function that gives the current one before each request."""
    headers: Mapping[str, str]
    context: Mapping[str, Any]
    """Sent with every request, such as `{"caller": "billing"}`."""
    spelling: Literal["forrst", "cline"]
    """`cline` writes `urn:cline:forrst:ext:…`, which the PHP server needs."""
    request_timeout: Seconds
    """For one request, in which an inline function has to answer; 60 s by default."""
    max_retries: int
    """How often a request other than a poll is tried again; 4 by default."""
    retry_window: Seconds
    """The longest outage that is ridden out; 2 minutes by default."""
    max_response_bytes: int
    """32 MiB by default."""


class CallOptions(TypedDict, total=False):
    version: str | None
    """The function's exact version. Without it, the server chooses."""
    key: str | Literal[False] | None
    """Names the work, so that it runs once however often it is submitted: 1 to 255 bytes.

    By default the client makes one up. With False there is none, and a call that may have
    arrived is not sent again.
    """
    labels: Mapping[str, str] | None
    """Pairs by which `search` finds the operation."""
    delay: Seconds | None
    """Starts the operation no sooner than this after its acceptance."""
    run_at: datetime | None
    """Starts the operation no earlier than this. It needs a time zone."""
    priority: Literal["critical", "high", "normal", "low", "bulk"] | None
    callback_url: str | None
    """Where the server posts the outcome."""
    extensions: Mapping[str, Mapping[str, Any]] | None
    """The options of other extensions, under a name such as `locale` or under a vendor's URN."""
    timeout: Seconds | None
    """Stops waiting after this long, with `WaitTimeout`. The operation goes on."""


class Filter(TypedDict, total=False):
    status: Status | Sequence[Status]
    function: str
    page_size: int
    """How many operations one request asks for. It does not bound their number in all."""


class SearchFilter(Filter, total=False):
    labels: Mapping[str, str]
    """An operation has to have all of these."""
    parent_id: str
    caller: str
    tenant: str
    idempotency_key: str
    error_code: str
    created_after: datetime
    created_before: datetime


def check_names(given: Mapping[str, object], kind: type) -> None:
    """A misspelt `delay` would start the work at once."""
    known = list(kind.__annotations__)
    for name in given:
        if name not in known:
            raise TypeError(f"there is no option {name}; the options are {', '.join(known)}")

"""Acting on operations, and reading pages of them and of their logs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial
from typing import Any

from ._effects import Emit, Flow, Sleep, about
from ._errors import ServerError, broken_protocol
from ._follow import Follower
from ._invocation import OMITTED, Invocation, async_function, operations_function
from ._options import Filter, SearchFilter, Seconds, check_names
from ._records import Share, read_entry, read_record
from ._retry import Kind
from ._transport import Transport, unique
from ._wire import duration, integer, members, moment, seconds, text, timestamp

# The most entries that a server gives, so a shorter page is the log's end.
PAGE = 1000
# The longest pause between two looks at a quiet log.
PAUSE = 0.5
# A record is final as soon as it is cancelled, and does not say when its handler has stopped.
LAST_WORDS = 2.0


def cancel(follower: Follower) -> Flow[None]:
    call, retrier = async_function("cancel", operation_id=follower.id), follower.transport.retrier()
    try:
        yield from follower.transport.ask(call, retrier=retrier)
    except ServerError as error:
        details = members(error.errors[0].details)
        # The try whose answer was lost did the cancelling.
        if retrier.doubt is None or "cancelled" not in (
            details.get("status"),
            details.get("current_status"),
        ):
            raise


def once(follower: Follower, name: str, **arguments: object) -> Flow[dict[str, Any]]:
    """A key helps only where the server stores it with the effect: a crash between would let a repeat through."""
    transport, call = (
        follower.transport,
        operations_function(name, operation_id=follower.id, **arguments),
    )
    if (yield from transport.features()).atomic_keys:
        return (
            yield from transport.ask(call, "repeatable", {"idempotency": {"key": unique("key")}})
        )
    return (yield from transport.ask(call, "unkeyed"))


def send(follower: Follower, kind: str, body: object) -> Flow[int]:
    return integer((yield from once(follower, "send", type=kind, body=body)).get("seq")) or 0


def retry(follower: Follower) -> Flow[Follower]:
    return Follower(
        follower.transport, read_record((yield from once(follower, "retry"))).operation_id
    )


def share(follower: Follower, ttl: Seconds, may_cancel: bool) -> Flow[Share]:
    length = duration(seconds("ttl", ttl))
    call = operations_function("share", operation_id=follower.id, ttl=length, cancel=may_cancel)
    result = yield from follower.transport.ask(call)
    token = text(result.get("token")) or ""
    url = follower.transport.route(follower.id).copy_with(userinfo=b"", params={"token": token})
    return Share(token, str(url), timestamp(result.get("expires_at")))


def logs(follower: Follower, follow: bool, tail: int | None, after: int) -> Flow[None]:
    # An outage is ridden out only once the server has answered, so a wrong URL fails soon.
    kind: Kind = "repeatable"
    # How much longer the log may stay quiet, once the operation has ended.
    patience = None if follow else 0.0
    while True:
        place = {"after": after, "tail": OMITTED if tail is None else tail, "limit": PAGE}
        page = yield from follower.transport.ask(
            operations_function("logs", operation_id=follower.id, **place), kind
        )
        entries, following = page.get("entries"), integer(page.get("next")) or 0
        if not isinstance(entries, list) or (entries and following <= after):
            raise broken_protocol("the log does not advance")
        for number, entry in enumerate(entries):
            yield Emit(
                read_entry(members(entry), 0 if number else integer(page.get("dropped")) or 0)
            )
        after, tail, kind = max(after, following), None, "poll" if follow else kind
        if len(entries) == PAGE:
            continue
        if patience == 0:
            return
        if patience is not None:
            yield Sleep(PAUSE)
            patience = LAST_WORDS if entries else patience - PAUSE
        elif (record := (yield from follower.next("end", PAUSE))).is_final:
            patience = LAST_WORDS if record.status == "cancelled" else 0


def listing(transport: Transport, filters: Filter) -> Flow[None]:
    check_names(filters, Filter)
    return about(None, pages(transport, partial(async_function, "list"), filters))


def search(transport: Transport, filters: SearchFilter) -> Flow[None]:
    check_names(filters, SearchFilter)
    return about(None, pages(transport, partial(operations_function, "search"), filters))


def pages(
    transport: Transport, call: Callable[..., Invocation[Any]], given: Mapping[str, object]
) -> Flow[None]:
    filters = {
        name: moment(name, it) if isinstance(it, datetime) else it for name, it in given.items()
    }
    limit = filters.pop("page_size", OMITTED)
    seen: set[str] = set()
    cursor = None
    while True:
        page = yield from transport.ask(call(**filters, limit=limit, cursor=cursor or OMITTED))
        operations, cursor = page.get("operations"), text(page.get("next_cursor"))
        if not isinstance(operations, list) or cursor in seen:
            raise broken_protocol("a page has no list, or leads back")
        for item in operations:
            yield Emit(read_record(item))
        if cursor is None:
            return
        seen.add(cursor)

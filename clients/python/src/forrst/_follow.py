"""Following one operation by long polls and polls."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any, Literal

from ._effects import Emit, Flow, Sleep
from ._invocation import Invocation, async_function, read_invocation
from ._options import Progress
from ._progress import watching
from ._records import Record, is_older, read_failure, read_record
from ._retry import FLOOR, Fault, Kind, Response, Verdict, backoff
from ._transport import Declared, Transport
from ._wire import duration, longest, members, read_duration

# The longest that a server is asked to hold a long poll. Proxies often give up after 30 s.
HOLD = 20.0

# What a reader waits for: the record as it stands, the final one, or one after that record.
Until = Literal["now", "end"] | Record


class Follower:
    def __init__(self, transport: Transport, operation_id: str) -> None:
        if not isinstance(operation_id, str) or not operation_id:
            raise TypeError("an operation's id is a string")
        self.transport, self.id = transport, operation_id
        # The data of the answer that has accepted the operation.
        self.extensions: dict[str, Any] = {}
        # What each read declares, which is how the record is to be masked.
        self.view: Declared = {}
        self.poll = async_function("status", operation_id=operation_id)
        self.wait: Invocation[Any] | None = None
        self.may_wait = True
        # The earliest times for the next poll and the next long poll.
        self.due = self.wait_due = 0.0
        self.hint, self.unhinted = 0.0, 0
        self.end: Record | None = None

    def accept(self, response: Response, declared: Declared) -> None:
        data, self.extensions = members(response.extensions.get("async")), dict(response.extensions)
        self.view = {name: it for name, it in declared.items() if name == "redact"}
        self.poll = read_invocation(data.get("poll")) or self.poll
        self.wait, status = read_invocation(data.get("wait")), data.get("status")
        hint = longest(read_duration(data.get("retry_after")), response.retry_after)
        if hint is not None or status in ("pending", "processing"):
            self.plan(hint)
        # Every acceptance has a null result, even that of work which is done already.
        if (status == "completed" and response.result is not None) or (
            status == "failed" and response.errors
        ):
            record = read_record(
                {"operation_id": self.id, "status": status, "result": response.result}
            )
            self.end = replace(record, errors=response.errors)

    def result(self, progress: Progress = False) -> Flow[Any]:
        record = None
        with watching(progress) as show:
            while record is None or not record.is_final:
                record = yield from (self.change(record) if show else self.next("end"))
                if show:
                    show(record)
        return record.outcome()

    def changes(self) -> Flow[None]:
        record = None
        while record is None or not record.is_final:
            record = yield from self.change(record)
            yield Emit(record)

    def change(self, shown: Record | None) -> Flow[Record]:
        """Reads until the record differs from the one `shown`."""
        while True:
            record = yield from self.next(shown or "now")
            if (
                shown is None
                or record.is_final
                or (record != shown and not is_older(record, shown))
            ):
                return record

    def next(self, until: Until, longest_hold: float = HOLD) -> Flow[Record]:
        """The record, from a long poll or as soon as another poll is due."""
        hold = 0 if until == "now" else min(longest_hold, self.transport.request_timeout / 2)
        while self.end is None:
            call, began = self.long_poll(until, hold), time.monotonic()
            if (left := (self.due if call is None else self.wait_due) - began) > 0:
                yield Sleep(left)
                continue
            if call is None:
                return (yield from self.read("poll"))
            try:
                record = yield from self.look(call)
            except Fault as fault:
                # A plain poll gets through a proxy that cuts held requests, so it is the retry.
                if fault.verdict is not Verdict.LASTING:
                    return (yield from self.read("poll", fault))
                self.may_wait = False
                continue
            is_news = isinstance(until, Record) and (record.revision or 0) > (until.revision or 0)
            # A server that answers early with nothing new is asked no more often than it is polled.
            was_held = is_news or time.monotonic() - began >= hold / 2
            self.wait_due = max(self.wait_due, began + FLOOR if was_held else self.due)
            return record
        return self.end

    def read(self, kind: Kind, failed: Fault | None = None) -> Flow[Record]:
        """The record now. `failed` is the fault of a try that has just been made."""
        retrier = self.transport.retrier()
        while True:
            if failed is not None:
                if kind == "poll" and failed.retry_after is None:
                    failed.retry_after = self.hint
                # A wait that begins after this one has timed out has to obey the hint too.
                self.due = self.wait_due = time.monotonic() + (failed.retry_after or 0)
                yield from retrier.after(failed, kind)
            try:
                return (yield from self.look(self.poll))
            except Fault as fault:
                failed = fault

    def long_poll(self, until: Until, hold: float) -> Invocation[Any] | None:
        if self.wait is None or not self.may_wait:
            return None
        arguments = {**members(self.wait.arguments), "timeout": duration(hold)}
        if isinstance(until, Record):
            if until.revision is None:
                return None
            arguments["after_revision"] = until.revision
        return replace(self.wait, arguments=arguments)

    def look(self, call: Invocation[Any]) -> Flow[Record]:
        response = yield from self.transport.send(call, self.view)
        failure = read_failure(self.id, response.errors)
        if failure is None and response.errors:
            raise response.fault()
        record, sent = failure or read_record(response.result), members(response.result)
        beside = members(response.extensions.get("async"))
        hints = (read_duration(it.get("retry_after")) for it in (sent, beside))
        self.plan(longest(response.retry_after, *hints))
        self.wait = read_invocation(sent.get("wait")) or self.wait
        if record.is_final:
            self.end = record
        return record

    def plan(self, hint: float | None) -> None:
        if hint is None:
            # Most servers give their hint once, in the acceptance, and mean it for every poll.
            pause = max(backoff(self.unhinted), self.hint)
            self.unhinted += 1
        else:
            pause = self.hint = max(hint, FLOOR)
            self.unhinted = 0
        self.due = time.monotonic() + pause

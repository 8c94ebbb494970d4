"""Getting one call to the server: its extensions, its key, its retries and its fallbacks."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from ._effects import Flow, about
from ._errors import AnsweredInline, ErrorObject, ForrstError, broken_protocol
from ._follow import Follower
from ._invocation import Invocation
from ._options import CallOptions, Progress, check_names
from ._records import Answer
from ._retry import Fault, Response
from ._transport import Transport, unique
from ._wire import duration, items, members, moment, name_of, seconds, text

T = TypeVar("T")

SUBMIT = "urn:rust:forrst:ext:submit"
# A server that ignored one of these would run the call for real, or without its lock.
SAFEGUARDS = ("dry-run", "simulation", "atomic-lock")
# A tool may call any number of functions. Forgetting a refusal costs a round trip.
MOST_REFUSALS = 1024


class Submit:
    """One call on its way to the server. Making it checks the options, and sends nothing."""

    def __init__(self, transport: Transport, call: Invocation[Any], options: CallOptions) -> None:
        check_names(options, CallOptions)
        self.transport = transport
        self.call = replace(call, version=options.get("version") or call.version)
        self.declared: dict[str, Mapping[str, Any]] = {}
        # The extensions that the caller has not asked for, and that a server may refuse.
        self.optional: list[str] = []

        key, url = options.get("key"), options.get("callback_url")
        is_fit = isinstance(key, str) and 1 <= len(key.encode()) <= 255
        if not (is_fit or key is None or key is False):
            raise ValueError("an idempotency key is a string of 1 to 255 bytes")
        if url is not None or self.offers("async"):
            self.declared["async"] = {"preferred": True, **({"callback_url": url} if url else {})}
        if key or (key is None and self.offers("idempotency")):
            self.declared["idempotency"] = {"key": key or unique("key")}
        if level := options.get("priority"):
            self.declared["priority"] = {"level": level}
        timing, labels = start_time(options), options.get("labels")
        if timing or labels:
            self.declared[SUBMIT] = {**timing, **({"labels": dict(labels)} if labels else {})}
        others = {name_of(urn): it for urn, it in (options.get("extensions") or {}).items()}
        self.declared.update(others)
        self.optional = [it for it in self.optional if it not in others]
        # These are sent only to a server which lists them.
        self.vital = [it for it in SAFEGUARDS if it in self.declared] + ([SUBMIT] if timing else [])

    def offers(self, name: str) -> bool:
        is_refused = {(name, None), (name, self.call.function)} & self.transport.refusals
        if not is_refused:
            self.optional.append(name)
        return not is_refused

    def answer(self, progress: Progress) -> Flow[Answer[Any]]:
        response, follower = yield from self.with_key(about(None, self.send()))
        if follower is None:
            return Answer(response.result, response.extensions)
        result = yield from self.with_key(about(follower.id, follower.result(progress)))
        return Answer(result, response.extensions)

    def start(self) -> Flow[Follower]:
        # Without the extension the work would run inline, so a server's refusal of it stands.
        self.declared.setdefault("async", {"preferred": True})
        self.optional = [it for it in self.optional if it != "async"]
        response, follower = yield from self.with_key(about(None, self.send()))
        if follower is None:
            why = "the function answered directly, so there is no operation to follow; use call"
            raise AnsweredInline(why, result=response.result)
        return follower

    def with_key(self, flow: Flow[T]) -> Flow[T]:
        try:
            return (yield from flow)
        except ForrstError as error:
            error.key = self.declared.get("idempotency", {}).get("key")
            raise

    def send(self) -> Flow[tuple[Response, Follower | None]]:
        for name in self.vital:
            if name not in (yield from self.transport.features()).extensions:
                raise ValueError(
                    f"the server's capabilities do not list {name}, so the call was not sent"
                )
        retrier, learned = self.transport.retrier(), set[tuple[str, str | None]]()
        while True:
            try:
                response = yield from self.transport.send(self.call, self.declared)
                follower = self.follower(response)
                break
            except Fault as fault:
                refused = self.refused(fault.error.errors)
                if not refused:
                    yield from retrier.after(
                        fault, "repeatable" if "idempotency" in self.declared else "unkeyed"
                    )
                # Another node may have taken an earlier try, which only the key would find again.
                if "idempotency" in refused and retrier.doubt is not None:
                    raise retrier.doubt from None
                is_general = fault.error.code == "EXTENSION_NOT_SUPPORTED"
                for name in refused:
                    learned.add((name, None if is_general else self.call.function))
                    self.optional.remove(name)
                    del self.declared[name]
        # Only a call that has got through without an extension shows that it was the one.
        if len(self.transport.refusals) >= MOST_REFUSALS:
            self.transport.refusals.clear()
        self.transport.refusals |= learned
        return response, follower

    def follower(self, response: Response) -> Follower | None:
        """An answer that names an operation is never a fault, so a failed one is never sent again."""
        data = members(response.extensions.get("async"))
        if operation_id := text(data.get("operation_id")) or text(data.get("id")):
            follower = Follower(self.transport, operation_id)
            follower.accept(response, self.declared)
            return follower
        if response.errors:
            raise response.fault()
        if data.get("status") in ("pending", "processing"):
            raise broken_protocol("it accepted the call and gave no id")
        return None

    def refused(self, errors: Sequence[ErrorObject]) -> set[str]:
        """The extensions to leave out of the next try, if `errors` refuse only optional ones."""
        codes = {it.code for it in errors}
        if not codes or not codes <= {"EXTENSION_NOT_SUPPORTED", "EXTENSION_NOT_APPLICABLE"}:
            return set()
        named: set[str] = set()
        for error in errors:
            details = members(error.details)
            urns = details.get("unsupported") or details.get("extension") or details.get("urn")
            if not urns and (place := re.match(r"/extensions/(\d{1,3})", error.pointer or "")):
                urns = list(self.declared)[int(place[1]) :][:1]
            named.update(name_of(it) for it in items(urns) or [urns] if isinstance(it, str))
        if not named:
            return set(self.optional[-1:])
        return named if named <= set(self.optional) else set()


def start_time(options: CallOptions) -> dict[str, Any]:
    delay, run_at = options.get("delay"), options.get("run_at")
    if run_at is None:
        return {} if delay is None else {"delay": duration(seconds("delay", delay))}
    if delay is not None:
        raise ValueError("give either delay or run_at")
    return {"run_at": moment("run_at", run_at)}

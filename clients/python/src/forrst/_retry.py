"""Whether and when to try a request again."""

from __future__ import annotations

import enum
import math
import random
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from ._effects import Flow, Sleep
from ._errors import ErrorObject, ForrstError, ServerError, joined
from ._wire import integer, longest, members, read_duration, text

T = TypeVar("T")

# The shortest pause, so that a hint of zero makes no busy loop.
FLOOR = 0.05

RETRYABLE = {
    "DEADLINE_EXCEEDED",
    "DEPENDENCY_ERROR",
    "FUNCTION_DISABLED",
    "FUNCTION_MAINTENANCE",
    "IDEMPOTENCY_PROCESSING",
    "INTERNAL_ERROR",
    "RATE_LIMITED",
    "SERVER_MAINTENANCE",
    "UNAVAILABLE",
}

# What a second copy of a request would do. One that is unkeyed would take effect again. A poll does
# no harm, and somebody waits for work that outlasts an outage, so its tries are not counted.
Kind = Literal["unkeyed", "repeatable", "poll"]


class Verdict(enum.IntEnum):
    """What a fault says about the request that has met it, from the best to the worst."""

    IN_PROGRESS = enum.auto()
    NOT_RUN = enum.auto()
    MAY_HAVE_RUN = enum.auto()
    LASTING = enum.auto()


@dataclass(eq=False)
class Fault(Exception):
    """One try that has failed. It never reaches the caller; its error does."""

    error: ForrstError
    verdict: Verdict
    retry_after: float | None = None
    is_maintenance: bool = False
    is_exponential: bool = False
    max_attempts: float = math.inf


@dataclass
class Response:
    result: Any
    errors: Sequence[ErrorObject]
    extensions: Mapping[str, Any]
    """The data of each: one of the protocol's under its name, and any other under its URN."""
    retry_after: float | None
    """The seconds that the header `Retry-After` asks for."""

    def fault(self) -> Fault:
        """The fault of a response that has errors."""
        advice, lock = (members(self.extensions.get(it)) for it in ("retry", "atomic-lock"))
        # A function may pass on such an error, but not the data.
        is_maintenance = "maintenance" in self.extensions and all(
            it.code.endswith("_MAINTENANCE") for it in self.errors
        )

        def judge(error: ErrorObject) -> Verdict:
            # A caller who wants to wait for a lock says for how long.
            if advice.get("allowed") is False or lock.get("acquired") is False:
                return Verdict.LASTING
            is_refusal = members(error.details).get("function_ran") is not True
            if is_refusal and error.code == "IDEMPOTENCY_PROCESSING":
                return Verdict.IN_PROGRESS
            if is_maintenance or (is_refusal and error.code == "RATE_LIMITED"):
                return Verdict.NOT_RUN
            may_pass = error.code in RETRYABLE or advice.get("allowed") is True
            return Verdict.MAY_HAVE_RUN if may_pass else Verdict.LASTING

        details = [members(it.details) for it in self.errors]
        named = next(filter(None, (text(it.get("operation_id")) for it in details)), None)
        hints = [read_duration(it.get("retry_after")) for it in details]
        return Fault(
            ServerError(
                joined(self.errors),
                errors=self.errors,
                extensions=self.extensions,
                operation_id=named,
            ),
            max(map(judge, self.errors)),
            longest(self.retry_after, read_duration(advice.get("after")), *hints),
            is_maintenance,
            advice.get("strategy") == "exponential",
            integer(advice.get("max_attempts")) or math.inf,
        )


def backoff(earlier: int) -> float:
    """The pause after `earlier` others. Chance takes up to half off, so that clients drift apart."""
    return min(0.2 * (1 << min(earlier, 8)), 5) * (1 - random.random() / 2)


class Retrier:
    """Applies the rules to the tries of one request."""

    def __init__(self, max_retries: int, window: float) -> None:
        self.max_retries, self.window = max_retries, window
        self.retries = 0
        self.first_fault: float | None = None
        # The error of the latest try that the server may have run.
        self.doubt: ForrstError | None = None

    def after(self, fault: Fault, kind: Kind) -> Flow[None]:
        """Waits until the next try is due, or raises what the caller is to be told."""
        pause = self.pause(fault, kind)
        if pause is None:
            # This error promises that nothing ran, which an earlier try may belie.
            hides_doubt = fault.verdict is Verdict.NOT_RUN and kind != "poll"
            error = self.doubt if hides_doubt and self.doubt else fault.error
            raise error from error.__cause__
        self.retries += 1
        if fault.verdict is not Verdict.NOT_RUN:
            self.doubt = fault.error
        yield Sleep(pause)

    def run(self, kind: Kind, attempt: Callable[[], Flow[T]]) -> Flow[T]:
        while True:
            try:
                return (yield from attempt())
            except Fault as fault:
                yield from self.after(fault, kind)

    def pause(self, fault: Fault, kind: Kind) -> float | None:
        if fault.verdict is Verdict.LASTING:
            return None
        if fault.verdict is Verdict.MAY_HAVE_RUN and kind == "unkeyed":
            return None
        doublings = min(self.retries, fault.max_attempts - 2, 8) if fault.is_exponential else 0
        pause = max(
            (fault.retry_after or 0) * math.pow(2, max(doublings, 0)), backoff(self.retries)
        )
        # A window is no outage: the server is there, and has said that it will answer again.
        if kind == "poll" and fault.is_maintenance:
            self.first_fault = None
            return pause
        self.first_fault = self.first_fault or time.monotonic()
        elapsed = time.monotonic() - self.first_fault
        if kind == "poll":
            return pause if elapsed < self.window else None
        if fault.verdict is Verdict.IN_PROGRESS:
            has_tries = self.max_retries > 0
        else:
            has_tries = self.retries < min(self.max_retries, fault.max_attempts - 1)
        return pause if has_tries and elapsed + pause <= self.window else None

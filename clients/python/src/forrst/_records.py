"""What a server tells of an operation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Generic, Literal, TypeVar

from ._errors import (
    ErrorObject,
    OperationCancelled,
    OperationFailed,
    broken_protocol,
    joined,
    printable,
)
from ._wire import integer, items, members, number, read_errors, text, timestamp

Result = TypeVar("Result")
Status = Literal["pending", "processing", "completed", "failed", "cancelled"]

STAGES = {"pending": 0, "processing": 1, "completed": 2, "failed": 2, "cancelled": 2}
# How to poll is the client's own business, and a change in it is no news.
NOT_NEWS = ("retry_after", "poll", "wait")


@dataclass(frozen=True)
class Step:
    name: str
    title: str
    status: Status
    progress: float | None
    message: str | None
    output: Any


@dataclass(frozen=True)
class Artifact:
    name: str
    size: int
    media_type: str
    sha256: str


@dataclass(frozen=True)
class LogEntry:
    seq: int
    at: datetime | None
    level: str
    source: str
    text: str
    body: Any
    dropped: int
    """How many entries before this one the server no longer keeps."""


@dataclass(frozen=True)
class Share:
    """A token that opens one operation, and nothing else, to whoever has it."""

    token: str = field(repr=False)
    url: str = field(repr=False)
    """The operation's address with the token, for `<forrst-operation>`."""
    expires_at: datetime | None


@dataclass(frozen=True)
class Answer(Generic[Result]):
    result: Result
    extensions: Mapping[str, Any]
    """The data of the extensions, by their names."""


@dataclass(frozen=True)
class Record:
    """What a caller can know of an operation. Servers of other projects leave most of it out."""

    operation_id: str
    status: Status
    function: str | None
    progress: float | None
    """From 0 to 1."""
    message: str | None
    result: Any
    """It is there once the operation has completed, but not in a list."""
    errors: Sequence[ErrorObject]
    steps: Sequence[Step]
    artifacts: Sequence[Artifact]
    labels: Mapping[str, str]
    partial: Mapping[str, Any]
    waiting_for: str | None
    """Such as `sleep`, `message` or `children`."""
    attempt: int | None
    revision: int | None
    created_at: datetime | None
    started_at: datetime | None
    ended_at: datetime | None
    raw: Mapping[str, Any] = field(repr=False)
    """All members, as they came."""

    @property
    def is_final(self) -> bool:
        return STAGES[self.status] == 2

    def outcome(self) -> Any:
        """The result of an operation that has ended.

        Raises `OperationFailed` or `OperationCancelled` if there is none.
        """
        about, name = self.operation_id, printable(self.operation_id)
        if self.status == "failed":
            message = f"operation {name} failed: {joined(self.errors)}"
            raise OperationFailed(message, operation_id=about, errors=self.errors)
        if self.status == "cancelled":
            errors = (ErrorObject("CANCELLED", "the operation was cancelled"),)
            raise OperationCancelled(
                f"operation {name} was cancelled", operation_id=about, errors=errors
            )
        if not self.is_final:
            raise ValueError(f"operation {name} has not ended")
        return self.result


def is_older(record: Record, other: Record) -> bool:
    """Whether `record` is from before `other`, as one from a lagging replica is."""
    if (
        record.revision is not None
        and other.revision is not None
        and record.revision < other.revision
    ):
        return True
    return STAGES[record.status] < STAGES[other.status]


def read_record(given: object) -> Record:
    raw = {name: it for name, it in members(given).items() if name not in NOT_NEWS}
    operation_id = text(raw.get("operation_id")) or text(raw.get("id"))
    status: Any = text(raw.get("status")) or text(raw.get("current_status"))
    if operation_id is None or status not in STAGES:
        raise broken_protocol("a record has no id or no known status")
    return Record(
        operation_id=operation_id,
        status=status,
        function=text(raw.get("function")),
        progress=number(raw.get("progress")),
        message=text(raw.get("message")),
        result=raw.get("output") if raw.get("result") is None else raw["result"],
        errors=read_errors(raw),
        steps=tuple(read_step(members(it)) for it in items(raw.get("steps"))),
        artifacts=tuple(read_artifact(members(it)) for it in items(raw.get("artifacts"))),
        labels=members(raw.get("labels")),
        partial=members(raw.get("partial")),
        waiting_for=text(members(raw.get("waiting")).get("for")),
        attempt=integer(raw.get("attempt")),
        revision=integer(raw.get("revision")),
        created_at=timestamp(raw.get("created_at")),
        started_at=timestamp(raw.get("started_at")),
        ended_at=timestamp(raw.get("completed_at") or raw.get("cancelled_at")),
        raw=raw,
    )


def read_step(raw: dict[str, Any]) -> Step:
    name = text(raw.get("name")) or ""
    title, status = text(raw.get("title")) or name, raw.get("status", "pending")
    return Step(
        name,
        title,
        status,
        number(raw.get("progress")),
        text(raw.get("message")),
        raw.get("output"),
    )


def read_artifact(raw: dict[str, Any]) -> Artifact:
    name, media_type, sha256 = (text(raw.get(it)) or "" for it in ("name", "media_type", "sha256"))
    return Artifact(name, integer(raw.get("size")) or 0, media_type, sha256)


def read_entry(raw: dict[str, Any], dropped: int) -> LogEntry:
    level, source, line = (text(raw.get(it)) or "" for it in ("level", "source", "text"))
    seq, at = integer(raw.get("seq")) or 0, timestamp(raw.get("at"))
    return LogEntry(seq, at, level, source, line, raw.get("body"), dropped)


def read_failure(operation_id: str, errors: Sequence[ErrorObject]) -> Record | None:
    """The record that the errors of `status` stand for, if they report a failed operation."""
    for error in errors:
        if error.code == "ASYNC_OPERATION_FAILED":
            whole = members(members(error.details).get("operation"))
            record = read_record({**whole, "operation_id": operation_id, "status": "failed"})
            return record if record.errors else replace(record, errors=errors)
    return None

"""Steps, waits and children, for a program that `forrst serve` runs with `workflow = true`.

While the program does nothing but wait, it is killed. It later runs again from the top, and each
name that is saved gives what it gave before. So keep every effect, and every value that could
differ the next time, within a step. Give each step and wait a name of its own.

Each function blocks. Use threads to do several things at once.
"""

import inspect
import io
import json
import os
import tempfile
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NoReturn, ParamSpec, TypeVar, overload

from . import _channel
from ._channel import Error, Info

__all__ = [
    "Child",
    "Error",
    "Info",
    "Message",
    "Retry",
    "artifact",
    "call",
    "fail",
    "fetch",
    "info",
    "label",
    "map",
    "progress",
    "restart",
    "run",
    "sleep",
    "start",
    "step",
    "step_with",
    "undo",
    "wait_for",
]

P = ParamSpec("P")
T = TypeVar("T")
Arguments = Mapping[str, Any]

_within: ContextVar[str | None] = ContextVar("step", default=None)


@dataclass(frozen=True)
class Message:
    """A message that a wait has taken."""

    type: str
    body: Any = None
    sender: str | None = None


@dataclass(frozen=True)
class Child:
    """How a child of `map` has ended."""

    operation_id: str
    error: Error | None
    _result: Any

    def result(self) -> Any:
        """Its result. If it did not complete, this raises its error."""
        if self.error:
            raise self.error
        return self._result


@dataclass(frozen=True)
class Retry:
    """How often a step is tried. The delay doubles, and no process is alive during it."""

    attempts: int
    backoff: timedelta | float = 1


class _Final(Error):
    """Another attempt would find the same saved error."""


def run(workflow: Callable[..., object]) -> None:
    """Calls `workflow` with the operation's arguments by name, and makes its value the result."""
    if inspect.iscoroutinefunction(workflow):
        raise TypeError("a workflow is a plain function; call asyncio.run within its steps")
    try:
        result = workflow(**info().arguments)
    except Error as error:
        traceback.print_exc()
        details = error.details if isinstance(error.details, dict) else None
        fail(error.code, error.message, details=details, permanent=isinstance(error, _Final))
    _channel.current.ask("result", result)


def info() -> Info:
    """The operation's id, attempt, caller, tenant, state folder and arguments."""
    return _channel.current.info()


def step(name: str, work: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    """Calls `work` until it has once returned, and gives that value as JSON has it.

    An exception passes through, and nothing is saved.
    """
    return _step({"name": name}, lambda: work(*args, **kwargs))


def step_with(
    name: str, retry: Retry, work: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs
) -> T:
    """As `step`, with attempts of its own. The last failure is saved, and raised as an `Error`."""
    _may_wait(name)
    request = {"name": name, "attempts": retry.attempts, "backoff_ms": _millis(retry.backoff)}
    return _step(request, lambda: work(*args, **kwargs))


def _step(request: dict[str, Any], work: Callable[[], T]) -> T:
    name, raised = request["name"], list[Exception]()

    def once() -> object:
        token = _within.set(name)
        try:
            value = work()
        except Exception as error:  # noqa: BLE001 (it is raised again once the attempt knows)
            raised.append(error)
            own = [error.code, error.message, error.details] if isinstance(error, Error) else None
            message = f"the step {name!r} failed: {error!r}"
            return {"fail": {"message": message, "details": own and {"error": own}}}
        finally:
            _within.reset(token)
        try:
            return {"value": json.loads(_channel.encode(value))}
        except (TypeError, ValueError) as error:
            why = f"the step {name!r} has a value that is not JSON: {error}"
            fail("INTERNAL_ERROR", why, permanent=True)

    try:
        saved: T = _channel.current.ask("step", request, once)
    except Error as error:
        cause = raised[-1] if raised else None
        if "attempts" in request:
            own = (error.details or {}).get("error") or [error.code, error.message]
            raise _Final(*own) from cause
        if cause is None:
            raise
    else:
        return saved
    raise cause


def sleep(name: str, time: timedelta | float | datetime) -> None:
    """Waits for so many seconds, or until a time that has a time zone."""
    _may_wait(name)
    if not isinstance(time, datetime):
        _channel.current.ask("sleep", {"name": name, "duration_ms": _millis(time)})
    elif time.utcoffset() is None:
        raise ValueError("the time needs a time zone, since the next node's may differ")
    else:
        _channel.current.ask("sleep", {"name": name, "until": time.isoformat()})


@overload
def wait_for(
    name: str, type: str | Sequence[str], *, ask: str | None = None, schema: Arguments | None = None
) -> Message: ...
@overload
def wait_for(
    name: str,
    type: str | Sequence[str],
    *,
    timeout: timedelta | float | None,
    ask: str | None = None,
    schema: Arguments | None = None,
) -> Message | None: ...
def wait_for(
    name: str,
    type: str | Sequence[str],
    *,
    timeout: timedelta | float | None = None,
    ask: str | None = None,
    schema: Arguments | None = None,
) -> Message | None:
    """Waits for the oldest message of that type, or of any of those. After the timeout it is None.

    `ask` is a question that the message answers, and `schema` the JSON Schema of its body.
    """
    _may_wait(name)
    types = [type] if isinstance(type, str) else list(type)
    timeout_ms = None if timeout is None else _millis(timeout)
    wait = {"name": name, "types": types, "timeout_ms": timeout_ms, "question": ask}
    taken = _channel.current.ask("wait", {**wait, "schema": dict(schema) if schema else None})
    return Message(taken["type"], taken["body"], taken["sender"]) if taken else None


def call(
    name: str, function: str, arguments: Arguments | None = None, *, version: str | None = None
) -> Any:
    """Starts a child and waits for its result. If it does not complete, this raises its `Error`."""
    _may_wait(name)
    return _child(_order("call", name, function, arguments, version)).result()


def start(
    name: str, function: str, arguments: Arguments | None = None, *, version: str | None = None
) -> str:
    """Starts a child that outlives this operation, and gives its id."""
    return str(_order("start", name, function, arguments, version))


def undo(
    name: str, function: str, arguments: Arguments | None = None, *, version: str | None = None
) -> None:
    """Registers a call that is made if this operation fails or is cancelled."""
    _order("undo", name, function, arguments, version)


def map(
    name: str,
    function: str,
    items: Iterable[Arguments],
    *,
    concurrency: int | None = None,
    progress: tuple[float, float] | None = None,
    version: str | None = None,
) -> list[Child]:
    """Starts a child for each item, and waits until all have ended.

    As they end, the operation's progress moves from the first number of `progress` to the second.
    """
    _may_wait(name)
    target = {"name": name, "function": function, "version": version}
    fan = {"items": [dict(it) for it in items], "concurrency": concurrency, "progress": progress}
    return [_child(it) for it in _channel.current.ask("map", target | fan)]


def restart(arguments: Arguments) -> NoReturn:
    """Begins again under the same id, with new arguments and no steps."""
    _may_wait("restart")
    _channel.current.ask("restart", {"arguments": dict(arguments)})
    raise AssertionError("a restart is never answered")


def artifact(name: str, source: str | os.PathLike[str] | bytes) -> None:
    """Stores the file at a path, or bytes, so that they can be fetched on any node."""
    if not isinstance(source, bytes):
        _channel.current.ask("artifact", {"name": name, "path": os.path.abspath(source)})
        return
    with tempfile.NamedTemporaryFile(dir=info().state_dir) as file:
        file.write(source)
        file.flush()
        artifact(name, file.name)


@overload
def fetch(operation_id: str, name: str) -> bytes: ...
@overload
def fetch(operation_id: str, name: str, path: str | os.PathLike[str]) -> Path: ...
def fetch(operation_id: str, name: str, path: str | os.PathLike[str] | None = None) -> bytes | Path:
    """Reads an artifact that this operation's owner may read. A file appears whole or not at all."""
    if path is None:
        content = io.BytesIO()
        _channel.current.fetch(operation_id, name, content)
        return content.getvalue()
    unfinished = Path(path).with_name(f".{os.urandom(8).hex()}.part")
    try:
        with unfinished.open("xb") as file:
            _channel.current.fetch(operation_id, name, file)
        return unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def progress(part: float | None, message: str | None = None) -> None:
    """Says how far the operation has come, from 0 to 1."""
    _channel.current.ask("progress", {"part": part, "message": message})


def label(name: str, value: str) -> None:
    """Sets a label, by which the operation can be found."""
    _channel.current.ask("label", {"name": name, "value": value})


def fail(
    code: str, message: str, *, details: Arguments | None = None, permanent: bool = False
) -> NoReturn:
    """Ends the attempt at once. The program is killed, so no `finally` runs."""
    failure = {"code": code, "message": message, "permanent": permanent}
    _channel.current.ask("fail", {**failure, "details": dict(details) if details else None})
    raise AssertionError("a failure is never answered")


def _may_wait(name: str) -> None:
    if outer := _within.get() or os.environ.get("FORRST_STEP"):
        why = f"the step {name!r} cannot wait inside the step {outer!r}; move it out"
        fail("INTERNAL_ERROR", why, permanent=True)


def _millis(time: timedelta | float) -> int:
    return max(0, round(1000 * (time.total_seconds() if isinstance(time, timedelta) else time)))


def _order(
    verb: str, name: str, function: str, arguments: Arguments | None, version: str | None
) -> Any:
    order = {"name": name, "function": function, "version": version}
    return _channel.current.ask(verb, {**order, "arguments": dict(arguments or {})})


def _child(end: dict[str, Any]) -> Child:
    first = next(iter(end.get("errors", [])), None)
    error = first and _Final(first["code"], first["message"], first.get("details"))
    return Child(end["operation_id"], error, end.get("result"))

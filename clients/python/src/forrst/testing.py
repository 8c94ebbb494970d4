"""Runs a workflow with no server, and from the top again after each wait, as a server would."""

import json
import tempfile
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Literal, NoReturn

from . import _channel, op

__all__ = ["Run", "run"]

Function = Callable[..., object]
# A workflow that sleeps in a loop would otherwise never return.
WAKES = 10_000


@dataclass
class Run:
    """What has become of a workflow."""

    status: Literal["completed", "failed", "waiting", "restarted"] = "waiting"
    #: Its result, or the arguments of its restart.
    result: Any = None
    error: op.Error | None = None
    #: The saved steps and waits with their values, in order.
    steps: dict[str, Any] = field(default_factory=dict)
    #: The function and the arguments of each undo that has run.
    undone: list[tuple[str, Any]] = field(default_factory=list)
    artifacts: dict[str, bytes] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)


def run(
    workflow: Function,
    arguments: Mapping[str, Any] | None = None,
    *,
    functions: Mapping[str, Function] | None = None,
    messages: Iterable[op.Message] = (),
    caller: str | None = None,
) -> Run:
    """Runs `workflow` until it ends, or waits with no timeout for a message that is not given.

    `functions` stand for its children and undos, and can use `op` too. No time passes: a sleep ends
    at once, and so does a timeout. An exception other than an `op.Error` is raised here.
    """
    before = _channel.current
    try:
        world = _World(functions or {}, caller)
        return _Operation(world, workflow, dict(arguments or {}), list(messages)).finish()
    finally:
        _channel.current = before


@dataclass
class _World:
    functions: Mapping[str, Function]
    caller: str | None
    runs: dict[str, Run] = field(default_factory=dict)

    def child(self, name: str, arguments: dict[str, Any]) -> dict[str, Any]:
        if name not in self.functions:
            raise LookupError(f"the workflow starts {name!r}; give it in `functions`")
        child = _Operation(self, self.functions[name], arguments, [])
        ended = child.finish()
        if ended.status == "completed":
            return {"operation_id": child.id, "result": ended.result}
        if not ended.error:
            raise RuntimeError(f"the child {name!r} does not end")
        error = {name: getattr(ended.error, name) for name in ("code", "message", "details")}
        return {"operation_id": child.id, "errors": [error]}


class _Operation:
    def __init__(
        self, world: _World, work: Function, arguments: dict[str, Any], mailbox: list[op.Message]
    ) -> None:
        self.world, self.work, self.arguments, self.mailbox = world, work, arguments, mailbox
        self.id, self.run = f"op_{len(world.runs):032x}", Run()
        self.undos: list[dict[str, Any]] = []
        self.detached: list[dict[str, Any]] = []
        world.runs[self.id] = self.run

    def finish(self) -> Run:
        for _ in range(WAKES):
            # Each run has a new folder, as it would on another node.
            with tempfile.TemporaryDirectory() as folder:
                waits = _Attempt(self, Path(folder)).go()
            while self.detached:
                self.start(self.detached.pop(0))
            if self.run.status != "waiting" or not self.wake(waits):
                break
        else:
            raise RuntimeError(f"the workflow has not ended after {WAKES} waits")
        for undo in reversed(self.undos) if self.run.status == "failed" else ():
            self.run.undone.append((undo["function"], undo["arguments"]))
            self.start(undo)
        return self.run

    def start(self, order: dict[str, Any]) -> None:
        if order["function"] in self.world.functions:
            self.world.child(order["function"], order["arguments"])

    def wake(self, waits: list[tuple[str, dict[str, Any]]]) -> bool:
        before = len(self.run.steps)
        for verb, body in waits:
            value: object = None
            if verb == "call":
                value = self.world.child(body["function"], body["arguments"])
            elif verb == "map":
                value = [self.world.child(body["function"], it) for it in body["items"]]
            elif verb == "wait":
                if found := next((it for it in self.mailbox if it.type in body["types"]), None):
                    self.mailbox.remove(found)
                    value = vars(found)
                elif body["timeout_ms"] is None:
                    continue
            self.run.steps[body["name"]] = value
        return len(self.run.steps) > before


class _Attempt:
    """One run from the top. Where a server would kill the program, its thread is left to block."""

    def __init__(self, operation: _Operation, folder: Path) -> None:
        self.operation, self.run, self.folder = operation, operation.run, folder
        self.changed = threading.Condition()
        self.names: set[str] = set()
        self.waits: list[tuple[str, dict[str, Any]]] = []
        self.raised: BaseException | None = None
        self.working, self.is_over = 0, False

    def go(self) -> list[tuple[str, dict[str, Any]]]:
        def main() -> None:
            try:
                op.run(self.operation.work)
            except BaseException as error:  # noqa: BLE001 (the test's thread raises it)
                self.raised = error
            with self.changed:
                self.is_over = True
                self.changed.notify_all()

        _channel.current = self
        threading.Thread(target=main, daemon=True).start()
        with self.changed:
            # A step that was started beside a wait gets a moment to begin.
            while not self.is_over and (self.changed.wait(0.005) or self.working or not self.waits):
                pass
            self.is_over = True
        if self.raised:
            raise self.raised
        return self.waits

    def info(self) -> op.Info:
        own = self.operation
        return op.Info(own.id, 1, own.world.caller, None, self.folder, _copy(own.arguments))

    def ask(self, verb: str, body: Any, work: Callable[[], Any] | None = None) -> Any:
        body, run = _copy(body), self.run
        if verb == "result":
            run.status, run.result = "completed", body
        elif verb == "fail":
            self.end(op.Error(body["code"], body["message"], body["details"]))
        elif verb == "restart":
            run.status, run.result = "restarted", body["arguments"]
            self.end(None)
        elif verb == "label":
            run.labels[body["name"]] = body["value"]
        elif verb == "artifact":
            if Path(body["path"]).exists() or body["name"] not in run.artifacts:
                run.artifacts[body["name"]] = Path(body["path"]).read_bytes()
        elif verb != "progress":
            return _copy(self.named(verb, body, work))
        return None

    def named(self, verb: str, body: dict[str, Any], work: Callable[[], Any] | None) -> Any:
        name, steps = body["name"], self.run.steps
        if name in self.names:
            self.end(op.Error("INTERNAL_ERROR", f"the step {name!r} is used twice"))
        self.names.add(name)
        if name not in steps and work:
            self.step(name, body.get("attempts"), work)
        elif name not in steps and verb in ("undo", "start"):
            (self.operation.undos if verb == "undo" else self.operation.detached).append(body)
            steps[name] = None if verb == "undo" else f"{self.operation.id}_{len(steps)}"
        elif name not in steps:
            with self.changed:
                self.waits.append((verb, body))
                self.changed.notify_all()
            _block()
        if isinstance(saved := steps[name], op.Error):
            raise saved
        return saved

    def step(self, name: str, attempts: int | None, work: Callable[[], Any]) -> None:
        with self.changed:
            self.working += 1
        try:
            for _ in range(attempts or 1):
                if "value" in (done := work()):
                    self.run.steps[name] = done["value"]
                    return
            error = op.Error("COMMAND_FAILED", done["fail"]["message"], done["fail"]["details"])
            if not attempts:
                self.names.discard(name)
                raise error
            self.run.steps[name] = error
        finally:
            with self.changed:
                self.working -= 1
                self.changed.notify_all()

    def end(self, error: op.Error | None) -> NoReturn:
        with self.changed:
            if error:
                self.run.status, self.run.error = "failed", error
            self.is_over = True
            self.changed.notify_all()
        _block()

    def fetch(self, operation_id: str, name: str, into: BinaryIO) -> None:
        content = self.operation.world.runs.get(operation_id, Run()).artifacts.get(name)
        if content is None:
            raise op.Error("NOT_FOUND", f"{operation_id} has no artifact {name!r}")
        into.write(content)


def _copy(value: Any) -> Any:
    return json.loads(_channel.encode(value))


def _block() -> NoReturn:
    while True:
        threading.Event().wait()

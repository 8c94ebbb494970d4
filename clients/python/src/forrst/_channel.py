"""The program's end of the channel to its attempt. It needs nothing but the standard library."""

import json
import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Protocol

# An attempt that closes a connection is killing its program. To raise before that would let the
# program take a wait for a failure.
DOOM_SECONDS = 10


class Error(Exception):
    """An error with a code. If it ends `op.run`, the operation fails with it."""

    def __init__(self, code: str, message: str, details: Any = None) -> None:
        super().__init__(f"{code}: {message}")
        self.code, self.message, self.details = code, message, details


@dataclass(frozen=True)
class Info:
    """What the program is run for. Without a caller or a tenant, those are None."""

    id: str
    attempt: int
    caller: str | None
    tenant: str | None
    state_dir: Path
    arguments: dict[str, Any]


class Channel(Protocol):
    def info(self) -> Info: ...

    def ask(self, verb: str, body: Any, work: Callable[[], Any] | None = None) -> Any:
        """The answer's value. `work` gives the line to send each time that a step is due."""

    def fetch(self, operation_id: str, name: str, into: BinaryIO) -> None: ...


def encode(value: Any) -> str:
    return json.dumps(value, allow_nan=False, separators=(",", ":"))


class Socket:
    def info(self) -> Info:
        self._path()
        env = os.environ
        return Info(
            env["FORRST_OPERATION_ID"],
            int(env["FORRST_ATTEMPT"]),
            env["FORRST_CALLER"] or None,
            env["FORRST_TENANT"] or None,
            Path(env["FORRST_STATE_DIR"]),
            json.loads(Path(env["FORRST_ARGUMENTS"]).read_bytes()),
        )

    def ask(self, verb: str, body: Any, work: Callable[[], Any] | None = None) -> Any:
        with self._open({verb: body}) as (connection, reader):
            while "run" in (answer := self._answer(reader)) and work:
                connection.sendall(f"{encode(work())}\n".encode())
            return answer["value"]

    def fetch(self, operation_id: str, name: str, into: BinaryIO) -> None:
        with self._open({"fetch": {"operation_id": operation_id, "name": name}}) as (_, reader):
            left = self._answer(reader)["value"]["size"]
            while left:
                piece = reader.read(min(left, 1 << 20))
                if not piece:
                    raise ConnectionError(f"the artifact {name!r} broke off before its end")
                into.write(piece)
                left -= len(piece)

    @staticmethod
    def _path() -> str:
        if path := os.environ.get("FORRST_CHANNEL"):
            return path
        if "FORRST_OPERATION_ID" in os.environ:
            raise RuntimeError(
                "this command is no workflow; add `workflow = true` to its table in the config file"
            )
        raise RuntimeError(
            "forrst.op works only in a program that `forrst serve` runs as a command with "
            "`workflow = true`; start that with `forrst call`, or test it with forrst.testing.run"
        )

    @contextmanager
    def _open(self, request: Any) -> Iterator[tuple[socket.socket, BinaryIO]]:
        path, line = self._path(), f"{encode(request)}\n".encode()
        with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as reader:
            connection.settimeout(None)
            try:
                connection.connect(path)
            except OSError as error:
                raise ConnectionError("the attempt that started this process is over") from error
            try:
                connection.sendall(line)
            except OSError:
                pass  # A refusal may come before the line is read, and says more.
            yield connection, reader

    @staticmethod
    def _answer(reader: BinaryIO) -> dict[str, Any]:
        try:
            line = reader.readline()
        except OSError:
            line = b""
        if not line.endswith(b"\n"):
            time.sleep(DOOM_SECONDS)
            raise ConnectionError("the attempt has closed its channel")
        answer: dict[str, Any] = json.loads(line)
        if error := answer.get("error"):
            raise Error(error["code"], error["message"], error.get("details"))
        return answer


current: Channel = Socket()

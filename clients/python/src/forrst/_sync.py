"""The client that blocks."""

from __future__ import annotations

import os
import weakref
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Generic, TypeVar, overload

import httpx

from . import _download, _steering
from ._drivers import HTTP_SETTINGS, Driver
from ._effects import Flow, about
from ._follow import Follower
from ._invocation import Invocation, invocation
from ._options import CallOptions, ClientOptions, Filter, Progress, SearchFilter, Seconds
from ._records import Answer, Artifact, LogEntry, Record, Share
from ._submit import Submit
from ._transport import Transport

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

T = TypeVar("T")
Result = TypeVar("Result")


class Client:
    """Calls the functions of the server at `url`, such as `https://jobs.example.com/forrst`.

    Threads can share it. `http` is your own client, for a private certificate authority or a
    proxy. `ClientOptions` has the other options.
    """

    def __init__(
        self, url: str, *, http: httpx.Client | None = None, **options: Unpack[ClientOptions]
    ) -> None:
        self._transport = Transport(url, options)
        self._driver = Driver(http or httpx.Client(**HTTP_SETTINGS))
        # Its operations and iterators hold the driver, and may outlive the client.
        self._close = None if http else weakref.finalize(self._driver, self._driver.http.close)

    def close(self) -> None:
        """Closes its connections, unless they are those of your own `http`."""
        if self._close is not None:
            self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @overload
    def call(
        self,
        function: Invocation[Result],
        /,
        *,
        progress: Progress = False,
        **options: Unpack[CallOptions],
    ) -> Result: ...
    @overload
    def call(
        self,
        function: str,
        arguments: object = None,
        /,
        *,
        progress: Progress = False,
        **options: Unpack[CallOptions],
    ) -> Any: ...
    def call(
        self,
        function: str | Invocation[Any],
        arguments: object = None,
        /,
        *,
        progress: Progress = False,
        **options: Unpack[CallOptions],
    ) -> Any:
        """Calls a function and gives its result. An operation is followed to its end.

        `progress` is True for a bar on standard error, or a function that takes each new record.
        `CallOptions` has the other options.
        """
        return self.answer(function, arguments, progress=progress, **options).result

    def answer(
        self,
        function: str | Invocation[Result],
        arguments: object = None,
        /,
        *,
        progress: Progress = False,
        **options: Unpack[CallOptions],
    ) -> Answer[Result]:
        """As `call`, with the data of the extensions too."""
        submit = Submit(self._transport, invocation(function, arguments), options)
        return self._driver.run(submit.answer(progress), options.get("timeout"))

    @overload
    def start(
        self, function: Invocation[Result], /, **options: Unpack[CallOptions]
    ) -> Operation[Result]: ...
    @overload
    def start(
        self, function: str, arguments: object = None, /, **options: Unpack[CallOptions]
    ) -> Operation[Any]: ...
    def start(
        self,
        function: str | Invocation[Any],
        arguments: object = None,
        /,
        **options: Unpack[CallOptions],
    ) -> Operation[Any]:
        """Starts an operation, without waiting for its work. A key that was used before gives the earlier one."""
        submit = Submit(self._transport, invocation(function, arguments), options)
        return Operation(self._driver, self._driver.run(submit.start(), options.get("timeout")))

    def attach(self, operation_id: str) -> Operation[Any]:
        """The operation with this id, whoever has started it. Nothing is sent yet."""
        return Operation(self._driver, Follower(self._transport, operation_id))

    def list(self, **filters: Unpack[Filter]) -> Iterator[Record]:
        """The caller's operations, newest first and without their results. It fetches page after page."""
        return self._driver.stream(_steering.listing(self._transport, filters))

    def search(self, **filters: Unpack[SearchFilter]) -> Iterator[Record]:
        """As `list`, with more filters, and with children and undos."""
        return self._driver.stream(_steering.search(self._transport, filters))


class Operation(Generic[Result]):
    """One operation on the server. Iterating over it gives its record at each change, up to the final one."""

    def __init__(self, driver: Driver, follower: Follower) -> None:
        self._driver, self._follower = driver, follower
        self.id = follower.id
        """Keep it to `attach` from another process."""
        self.extensions: Mapping[str, Any] = follower.extensions
        """The data of the extensions in the answer that accepted it, by their names."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.id!r})"

    def __iter__(self) -> Iterator[Record]:
        return self.updates()

    def result(self, *, timeout: Seconds | None = None, progress: Progress = False) -> Result:
        """Waits for the end. Raises `OperationFailed` or `OperationCancelled` if there is no result."""
        result: Result = self._run(self._follower.result(progress), timeout)
        return result

    def status(self) -> Record:
        """The record now. That of a failed operation is a record like any other."""
        return self._run(self._follower.read("repeatable"))

    def updates(self, *, timeout: Seconds | None = None) -> Iterator[Record]:
        """As iterating over the operation itself, for at most `timeout`."""
        return self._stream(self._follower.changes(), timeout)

    def cancel(self) -> None:
        """One that has ended, or cannot be stopped, gives the code `ASYNC_CANNOT_CANCEL`."""
        self._run(_steering.cancel(self._follower))

    def send(self, type: str, body: object = None) -> int:
        """Puts a message into the mailbox, once. Gives the message's place there, from 1."""
        return self._run(_steering.send(self._follower, type, body))

    def retry(self) -> Operation[Result]:
        """Runs a failed or cancelled operation again as a new one, which keeps its finished steps."""
        return Operation(self._driver, self._run(_steering.retry(self._follower)))

    def logs(
        self,
        *,
        follow: bool = False,
        tail: int | None = None,
        after: int = 0,
        timeout: Seconds | None = None,
    ) -> Iterator[LogEntry]:
        """The log, oldest first. With `follow` it waits for new entries until the operation has ended."""
        return self._stream(_steering.logs(self._follower, follow, tail, after), timeout)

    def download(self, name: str, path: str | os.PathLike[str]) -> Artifact:
        """Saves the artifact `name` as the file `path`, which appears only once it is whole and checked."""
        return self._run(_download.save(self._follower, name, path))

    def stream(self, name: str) -> Iterator[bytes]:
        """The artifact `name`, piece by piece. After an error, discard what it has given."""
        return self._stream(_download.stream(self._follower, name))

    def share(self, ttl: Seconds = 86400, *, cancel: bool = False) -> Share:
        """Makes a token that lasts for `ttl`. With `cancel` it can cancel too."""
        return self._run(_steering.share(self._follower, ttl, cancel))

    def _run(self, flow: Flow[T], timeout: Seconds | None = None) -> T:
        return self._driver.run(about(self.id, flow), timeout)

    def _stream(self, flow: Flow[None], timeout: Seconds | None = None) -> Iterator[Any]:
        return self._driver.stream(about(self.id, flow), timeout)

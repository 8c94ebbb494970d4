"""The client for asyncio. Its methods mirror those of the one that blocks, which has their details."""

from __future__ import annotations

import os
from collections.abc import AsyncIterator, Mapping
from typing import TYPE_CHECKING, Any, Generic, TypeVar, overload

import httpx

from . import _download, _steering
from ._drivers import HTTP_SETTINGS, AsyncDriver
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


class AsyncClient:
    """As `Client`, for asyncio. Use it in `async with`, or call `aclose`."""

    def __init__(
        self, url: str, *, http: httpx.AsyncClient | None = None, **options: Unpack[ClientOptions]
    ) -> None:
        self._transport = Transport(url, options)
        self._driver = AsyncDriver(http or httpx.AsyncClient(**HTTP_SETTINGS))
        self._owns_http = http is None

    async def aclose(self) -> None:
        """Closes its connections, unless they are those of your own `http`."""
        if self._owns_http:
            await self._driver.http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    @overload
    async def call(
        self,
        function: Invocation[Result],
        /,
        *,
        progress: Progress = False,
        **options: Unpack[CallOptions],
    ) -> Result: ...
    @overload
    async def call(
        self,
        function: str,
        arguments: object = None,
        /,
        *,
        progress: Progress = False,
        **options: Unpack[CallOptions],
    ) -> Any: ...
    async def call(
        self,
        function: str | Invocation[Any],
        arguments: object = None,
        /,
        *,
        progress: Progress = False,
        **options: Unpack[CallOptions],
    ) -> Any:
        """Calls a function and gives its result."""
        return (await self.answer(function, arguments, progress=progress, **options)).result

    async def answer(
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
        return await self._driver.run(submit.answer(progress), options.get("timeout"))

    @overload
    async def start(
        self, function: Invocation[Result], /, **options: Unpack[CallOptions]
    ) -> AsyncOperation[Result]: ...
    @overload
    async def start(
        self, function: str, arguments: object = None, /, **options: Unpack[CallOptions]
    ) -> AsyncOperation[Any]: ...
    async def start(
        self,
        function: str | Invocation[Any],
        arguments: object = None,
        /,
        **options: Unpack[CallOptions],
    ) -> AsyncOperation[Any]:
        """Starts an operation, without waiting for its work."""
        submit = Submit(self._transport, invocation(function, arguments), options)
        return AsyncOperation(
            self._driver, await self._driver.run(submit.start(), options.get("timeout"))
        )

    def attach(self, operation_id: str) -> AsyncOperation[Any]:
        """The operation with this id, whoever has started it."""
        return AsyncOperation(self._driver, Follower(self._transport, operation_id))

    def list(self, **filters: Unpack[Filter]) -> AsyncIterator[Record]:
        """The caller's operations, newest first and without their results."""
        return self._driver.stream(_steering.listing(self._transport, filters))

    def search(self, **filters: Unpack[SearchFilter]) -> AsyncIterator[Record]:
        """As `list`, with more filters, and with children and undos."""
        return self._driver.stream(_steering.search(self._transport, filters))


class AsyncOperation(Generic[Result]):
    """One operation on the server. Iterating over it gives its record at each change, up to the final one."""

    def __init__(self, driver: AsyncDriver, follower: Follower) -> None:
        self._driver, self._follower = driver, follower
        self.id = follower.id
        """Keep it to `attach` from another process."""
        self.extensions: Mapping[str, Any] = follower.extensions
        """The data of the extensions in the answer that accepted it, by their names."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.id!r})"

    def __aiter__(self) -> AsyncIterator[Record]:
        return self.updates()

    async def result(self, *, timeout: Seconds | None = None, progress: Progress = False) -> Result:
        """Waits for the end."""
        result: Result = await self._run(self._follower.result(progress), timeout)
        return result

    async def status(self) -> Record:
        """The record now."""
        return await self._run(self._follower.read("repeatable"))

    def updates(self, *, timeout: Seconds | None = None) -> AsyncIterator[Record]:
        """As iterating over the operation itself, for at most `timeout`."""
        return self._stream(self._follower.changes(), timeout)

    async def cancel(self) -> None:
        """One that has ended, or cannot be stopped, gives the code `ASYNC_CANNOT_CANCEL`."""
        await self._run(_steering.cancel(self._follower))

    async def send(self, type: str, body: object = None) -> int:
        """Puts a message into the mailbox, once."""
        return await self._run(_steering.send(self._follower, type, body))

    async def retry(self) -> AsyncOperation[Result]:
        """Runs a failed or cancelled operation again as a new one, which keeps its finished steps."""
        return AsyncOperation(self._driver, await self._run(_steering.retry(self._follower)))

    def logs(
        self,
        *,
        follow: bool = False,
        tail: int | None = None,
        after: int = 0,
        timeout: Seconds | None = None,
    ) -> AsyncIterator[LogEntry]:
        """The log, oldest first."""
        return self._stream(_steering.logs(self._follower, follow, tail, after), timeout)

    async def download(self, name: str, path: str | os.PathLike[str]) -> Artifact:
        """Saves the artifact `name` as the file `path`, which appears only once it is whole and checked."""
        return await self._run(_download.save(self._follower, name, path))

    def stream(self, name: str) -> AsyncIterator[bytes]:
        """The artifact `name`, piece by piece."""
        return self._stream(_download.stream(self._follower, name))

    async def share(self, ttl: Seconds = 86400, *, cancel: bool = False) -> Share:
        """Makes a token that lasts for `ttl`."""
        return await self._run(_steering.share(self._follower, ttl, cancel))

    async def _run(self, flow: Flow[T], timeout: Seconds | None = None) -> T:
        return await self._driver.run(about(self.id, flow), timeout)

    def _stream(self, flow: Flow[None], timeout: Seconds | None = None) -> AsyncIterator[Any]:
        return self._driver.stream(about(self.id, flow), timeout)

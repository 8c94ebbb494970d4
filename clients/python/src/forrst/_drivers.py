"""Carry out a flow's effects, by blocking or with asyncio. This is all the I/O that there is."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import AsyncGenerator, AsyncIterator, Generator, Iterator
from contextlib import aclosing, closing
from typing import Any, TypeVar

import httpx

from ._effects import Effect, Emit, Expired, Flow, Open, Read, Sleep
from ._options import Seconds
from ._wire import seconds

T = TypeVar("T")

HTTP_SETTINGS: dict[str, Any] = {
    # Each operation that is waited for holds a connection.
    "limits": httpx.Limits(max_connections=None, max_keepalive_connections=20),
    # A proxy from the environment could not reach this machine.
    "mounts": {f"all://{host}": None for host in ("localhost", "127.0.0.1", "[::1]")},
}


class Course:
    """A flow on its way, with the caller's timeout."""

    def __init__(self, flow: Flow[object], timeout: Seconds | None) -> None:
        self.flow = flow
        self.end = time.monotonic() + (math.inf if timeout is None else seconds("timeout", timeout))
        self.value: object = None
        self.error: Exception | None = None

    def left(self) -> float:
        return max(self.end - time.monotonic(), 0)

    def advance(self) -> Effect | None:
        """Tells the flow what has come of its last effect, and gives its next."""
        value, error, self.value, self.error = self.value, self.error, None, None
        try:
            effect = self.flow.send(value) if error is None else self.flow.throw(error)
            return (
                effect
                if isinstance(effect, Emit) or self.left() > 0
                else self.flow.throw(Expired())
            )
        except StopIteration:
            return None

    def failed(self, error: Exception) -> None:
        self.error = error if self.left() > 0 else Expired()

    def request(self, http: httpx.Client | httpx.AsyncClient, it: Open) -> httpx.Request:
        method, timeout = "GET" if it.body is None else "POST", min(it.timeout, self.left() + 0.001)
        return http.build_request(
            method, it.url, headers=it.headers, content=it.body, timeout=timeout
        )


def returning(flow: Flow[T]) -> Flow[None]:
    yield Emit((yield from flow))


class Driver:
    def __init__(self, http: httpx.Client) -> None:
        self.http = http

    def run(self, flow: Flow[T], timeout: Seconds | None = None) -> T:
        with closing(self.stream(returning(flow), timeout)) as results:
            result: T = next(results)
            return result

    def stream(
        self, flow: Flow[None], timeout: Seconds | None = None
    ) -> Generator[Any, None, None]:
        course = Course(flow, timeout)
        response: httpx.Response | None = None
        pieces: Iterator[bytes] = iter(())
        try:
            while (effect := course.advance()) is not None:
                try:
                    match effect:
                        case Open():
                            if response is not None:
                                response.close()
                            request = course.request(self.http, effect)
                            response = self.http.send(request, stream=True, follow_redirects=False)
                            course.value, pieces = response, response.iter_bytes()
                        case Read():
                            course.value = next(pieces, None)
                        case Sleep():
                            time.sleep(min(effect.seconds, course.left()))
                except httpx.RequestError as error:
                    course.failed(error)
                if isinstance(effect, Emit):
                    yield effect.item
        finally:
            flow.close()
            if response is not None:
                response.close()


class AsyncDriver:
    def __init__(self, http: httpx.AsyncClient) -> None:
        self.http = http

    async def run(self, flow: Flow[T], timeout: Seconds | None = None) -> T:
        async with aclosing(self.stream(returning(flow), timeout)) as results:
            result: T = await anext(results)
            return result

    async def stream(
        self, flow: Flow[None], timeout: Seconds | None = None
    ) -> AsyncGenerator[Any, None]:
        course = Course(flow, timeout)
        response: httpx.Response | None = None
        pieces: AsyncIterator[bytes] | None = None
        try:
            while (effect := course.advance()) is not None:
                try:
                    match effect:
                        case Open():
                            if response is not None:
                                await response.aclose()
                            request = course.request(self.http, effect)
                            response = await self.http.send(
                                request, stream=True, follow_redirects=False
                            )
                            course.value, pieces = response, response.aiter_bytes()
                        case Read() if pieces is not None:
                            course.value = await anext(pieces, None)
                        case Sleep():
                            await asyncio.sleep(min(effect.seconds, course.left()))
                except httpx.RequestError as error:
                    course.failed(error)
                if isinstance(effect, Emit):
                    yield effect.item
        finally:
            flow.close()
            if response is not None:
                await response.aclose()

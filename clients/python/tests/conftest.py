"""A real server, and each test of a client on both of them."""

import asyncio
import inspect
import os
import subprocess
from collections.abc import AsyncIterator
from pathlib import Path

import httpx
import pytest

import forrst

PACKAGE = Path(__file__).parent.parent
FORRST = os.environ.get("FORRST_BIN", str(PACKAGE / "../../target/debug/forrst"))
SECRET = "whsec_c2VjcmV0IGZvciB0aGUgdGVzdHM="
WORK = "conformance.work"


class Server:
    def __init__(self, folder):
        self.folder, self.address = folder, "127.0.0.1:0"
        self.start()

    def start(self):
        own = [
            "--listen",
            self.address,
            "--store",
            self.folder / "forrst.db",
            "--state-dir",
            self.folder / "state",
        ]
        self.process = subprocess.Popen(
            [FORRST, "serve", "--config", PACKAGE / "../test.toml", *own],
            env={**os.environ, "FORRST_CALLBACK_SECRET": SECRET, "RUST_LOG": "error"},
            stdout=subprocess.PIPE,
            text=True,
        )
        self.address = self.process.stdout.readline().strip().removeprefix("listening on http://")
        self.url = f"http://{self.address}/forrst"

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("server"))
    yield server
    server.kill()


@pytest.fixture
def own_server(tmp_path):
    server = Server(tmp_path)
    yield server
    server.kill()


class Blocking:
    """Gives the client for asyncio, and its operations, the manners of the other."""

    def __init__(self, inner, loop):
        self.inner, self.loop = inner, loop

    def settled(self, value):
        if inspect.isawaitable(value):
            return self.settled(self.loop.run_until_complete(value))
        if isinstance(value, AsyncIterator):

            async def collect():
                return [it async for it in value]

            return self.settled(collect())
        return Blocking(value, self.loop) if isinstance(value, forrst.AsyncOperation) else value

    def __getattr__(self, name):
        member = getattr(self.inner, name)
        return (lambda *a, **k: self.settled(member(*a, **k))) if callable(member) else member

    def __iter__(self):
        return iter(self.settled(aiter(self.inner)))


@pytest.fixture(params=["sync", "async"])
def connect(request, server):
    """Makes clients. `through(request, send)` stands between one and the server."""
    loop, endings = asyncio.new_event_loop(), []

    def make(url=server.url, through=None, **options):
        if through:
            plain = httpx.Client(trust_env=False, headers={"connection": "close"})
            endings.append(plain.close)
            kind = httpx.Client if request.param == "sync" else httpx.AsyncClient

            def send(request):
                reply = plain.send(request)
                return httpx.Response(
                    reply.status_code, headers=reply.headers, content=reply.content
                )

            options["http"] = kind(transport=httpx.MockTransport(lambda it: through(it, send)))
        if request.param == "sync":
            client = forrst.Client(url, **options)
            endings.append(client.close)
        else:
            client = Blocking(forrst.AsyncClient(url, **options), loop)
            endings.append(client.aclose)
        return client

    yield make
    for end in endings:
        end()
    loop.run_until_complete(loop.shutdown_asyncgens())
    loop.close()

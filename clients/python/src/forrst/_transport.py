"""The way to one server: its settings, its envelopes, and what it is known to have."""

from __future__ import annotations

import re
import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import httpx

from ._effects import Flow, Open
from ._errors import ServerError
from ._http import Reply, below, check_url, open_reply
from ._invocation import OPERATIONS, Invocation
from ._options import ClientOptions, check_names
from ._retry import Kind, Response, Retrier
from ._wire import encode, items, members, name_of, seconds, text

# A client outlives the upgrades of its server.
FEATURES_KEPT = 60

# Each extension's options, under its name if it is the protocol's, and otherwise under its URN.
Declared = Mapping[str, Mapping[str, Any]]


@dataclass
class Features:
    extensions: list[str]
    atomic_keys: bool
    """Whether a key and the effect of `send` or `retry` are stored in one write."""
    since: float


def unique(prefix: str) -> str:
    """Text that nobody else makes. The time comes first, which keeps a server's index compact."""
    return f"{prefix}_{time.time_ns() // 1_000_000:012x}{secrets.token_hex(12)}"


class Transport:
    def __init__(self, url: str, options: ClientOptions) -> None:
        check_names(options, ClientOptions)
        self.url, self.options = check_url(url), options
        self.request_timeout = seconds("request_timeout", options.get("request_timeout", 60))
        self.retry_window = seconds("retry_window", options.get("retry_window", 120))
        # The extensions that the server has refused, for one function or for all.
        self.refusals: set[tuple[str, str | None]] = set()
        self.known: Features | None = None

    def route(self, operation_id: str, *rest: str) -> httpx.URL:
        """The address of one of an operation's plain routes."""
        return below(self.url, "operations", operation_id, *rest)

    def open(self, url: httpx.URL, own: dict[str, str], body: bytes | None = None) -> Flow[Reply]:
        token, headers = self.options.get("token"), {**own, **self.options.get("headers", {})}
        if bearer := ((token() if callable(token) else token) or "").strip():
            headers = {name: it for name, it in headers.items() if name.lower() != "authorization"}
            headers["authorization"] = f"Bearer {bearer}"
        for name, value in headers.items():
            # The message of httpx would show the value.
            if not re.fullmatch(r"([!-~]([ -~]*[!-~])?)?", value):
                raise ValueError(f"the header {name!r} has a value that HTTP forbids")
        limit = self.options.get("max_response_bytes", 32 << 20)
        return (yield from open_reply(Open(url, headers, body, self.request_timeout), limit))

    def send(self, call: Invocation[Any], declared: Declared) -> Flow[Response]:
        """Makes one try, under an id of its own. A response with errors is an answer like any other."""
        is_cline = self.options.get("spelling") == "cline"
        prefix = "urn:cline:forrst:ext:" if is_cline else "urn:forrst:ext:"
        request_id = unique("req")
        request = {
            "protocol": {"name": "forrst", "version": "0.1.0"},
            "id": request_id,
            "call": call.to_json(),
            "context": dict(self.options.get("context", {})),
            "extensions": [
                {"urn": name if name.startswith("urn:") else prefix + name, "options": dict(it)}
                for name, it in declared.items()
            ],
        }
        body = encode({name: it for name, it in request.items() if it})
        headers = {"content-type": "application/json", "accept": "application/json"}
        reply = yield from self.open(self.url, headers, body)
        return (yield from reply.envelope(request_id))

    def retrier(self) -> Retrier:
        return Retrier(self.options.get("max_retries", 4), self.retry_window)

    def ask(
        self,
        call: Invocation[Any],
        kind: Kind = "repeatable",
        declared: Declared | None = None,
        retrier: Retrier | None = None,
    ) -> Flow[dict[str, Any]]:
        """The result of one of the server's own functions, tried again as far as `kind` allows."""

        def attempt() -> Flow[dict[str, Any]]:
            response = yield from self.send(call, declared or {})
            if response.errors:
                raise response.fault()
            return members(response.result)

        return (yield from (retrier or self.retrier()).run(kind, attempt))

    def features(self) -> Flow[Features]:
        """Asks the server, unless it has answered lately. One without `capabilities` has none."""
        if self.known is not None and time.monotonic() - self.known.since < FEATURES_KEPT:
            return self.known
        try:
            result = yield from self.ask(
                Invocation("urn:cline:forrst:fn:capabilities", {}, "1.0.0")
            )
        except ServerError as error:
            if error.code not in ("FUNCTION_NOT_FOUND", "FORBIDDEN"):
                raise
            result = {}
        served = {
            text(it) or text(members(it).get("urn")) or "": it
            for it in items(result.get("extensions"))
        }
        has_atomic_keys = "atomic_keys" in items(members(served.get(OPERATIONS)).get("features"))
        self.known = Features(list(map(name_of, served)), has_atomic_keys, time.monotonic())
        return self.known

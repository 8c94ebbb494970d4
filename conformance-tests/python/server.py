"""A second Forrst server, written from spec/ alone, for testing the runner and the client.

It has the async and idempotency extensions, and keeps everything in memory. Where the
specification allows several forms it takes the less obvious one, and a comment names the rule.
It prints its URL, and serves until its standard input closes.
"""

import hashlib
import json
import re
import sys
import threading
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta, timezone
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NoReturn

Object = dict[str, Any]

ASYNC = "urn:cline:forrst:ext:async"  # ENV-035: one spelling only
IDEMPOTENCY = "urn:cline:forrst:ext:idempotency"
EXTENSIONS = [ASYNC, IDEMPOTENCY]
VERSION = "1.0.0"
UNFINISHED = ("pending", "processing")
MAX_BODY = 65536
MAX_PAGE = 7  # ASYNC-037: fewer than asked for
LIFETIME = timedelta(days=1)
HTTP_STATUS = {
    "FORBIDDEN": 403,
    "FUNCTION_NOT_FOUND": 404,
    "VERSION_NOT_FOUND": 404,
    "ASYNC_OPERATION_NOT_FOUND": 404,
    "IDEMPOTENCY_CONFLICT": 409,
    "IDEMPOTENCY_PROCESSING": 409,
    "SCHEMA_VALIDATION_FAILED": 422,
    "CANCELLED": 499,
}


class ForrstError(Exception):
    """An error for the response's `errors`."""

    def __init__(self, code: str, message: str, **details: object) -> None:
        super().__init__(message)
        self.error: Object = {"code": code, "message": message, "details": details}


def now() -> datetime:
    return datetime.now(timezone(timedelta(hours=5, minutes=30)))


def member(parent: Object, name: str, kind: type, code: str, default: object = ...) -> Any:
    """Reads a member of a JSON type. One without a default is required."""
    value = parent.get(name)
    if value is None and default is not ...:
        return default
    if type(value) is not kind:
        raise ForrstError(code, f"{name} must be a {kind.__name__}")
    return value


def argument(arguments: Object, name: str, kind: type, default: object = ...) -> Any:
    return member(arguments, name, kind, "SCHEMA_VALIDATION_FAILED", default)  # ERR-008


def bake(arguments: Object) -> Object:
    time.sleep(2)
    return {"baked": arguments["loaves"]}


def prove(arguments: Object) -> Object:
    """Lasts long enough that a cancel never comes too late."""
    time.sleep(3600)
    return {"proved": arguments["loaves"]}


def burn(arguments: Object) -> Object:
    time.sleep(0.2)
    raise ForrstError("BAKERY_BURNT", "the oven was too hot", lost=arguments["loaves"])


# Each is long-running, and takes the integer `loaves`.
FUNCTIONS: dict[str, Callable[[Object], Object]] = {
    "bakery.bake": bake,
    "bakery.prove": prove,
    "bakery.burn": burn,
}


@dataclass
class Request:
    id: str
    function: str
    arguments: Object
    caller: str
    extensions: dict[str, Object]
    # The data of each extension, which goes into the response on success and on failure.
    data: dict[str, Object] = field(default_factory=dict)


@dataclass
class Operation:
    request: Request
    id: str = field(default_factory=lambda: f"batch/{uuid.uuid4()}")
    status: str = "pending"
    created_at: datetime = field(default_factory=now)
    ended_at: str | None = None
    output: Object | None = None
    error: ForrstError | None = None
    ended: threading.Event = field(default_factory=threading.Event)

    def run(self) -> None:
        with LOCK:
            if self.status != "pending":
                return
            self.status = "processing"
        try:
            self.end("completed", output=FUNCTIONS[self.request.function](self.request.arguments))
        except ForrstError as error:
            self.end("failed", error=error)

    def end(
        self, status: str, output: Object | None = None, error: ForrstError | None = None
    ) -> None:
        with LOCK:
            if self.status in UNFINISHED:
                self.status, self.output, self.error = status, output, error
                self.ended_at = now().isoformat()
                self.ended.set()

    def summary(self) -> Object:
        cancelled = self.status == "cancelled"
        return {
            "function": self.request.function,
            "version": VERSION,
            "status": self.status,
            "progress": 1 if self.status == "completed" else None,
            "completed_at": None if cancelled else self.ended_at,
            "cancelled_at": self.ended_at if cancelled else None,
        }


LOCK = threading.RLock()
OPERATIONS: dict[str, Operation] = {}
KEYS: dict[tuple[str, str], Operation] = {}  # IDEM-022: callers share them


def start(request: Request) -> Operation:
    operation = Operation(request)
    OPERATIONS[operation.id] = operation
    threading.Thread(target=operation.run, daemon=True).start()
    return operation


def digest(arguments: Object) -> str:
    return hashlib.blake2s(json.dumps(arguments, sort_keys=True).encode()).hexdigest()


def start_once(request: Request) -> Operation:
    """The operation that holds the request's key, which is started if there is none."""
    key = member(request.extensions[IDEMPOTENCY], "key", str, "INVALID_ARGUMENTS")
    operation = KEYS.get((request.function, key))
    if operation is None or operation.created_at + LIFETIME < now():
        operation = KEYS[request.function, key] = start(request)
    first = operation.request
    if first is not request and operation.status in UNFINISHED:  # IDEM-013, IDEM-015
        pause = {"value": 300, "unit": "millisecond"}
        raise ForrstError("IDEMPOTENCY_PROCESSING", "still baking", key=key, retry_after=pause)
    data = request.data[IDEMPOTENCY] = {"key": key, "original_request_id": first.id}
    held = digest(first.arguments)
    if held != digest(request.arguments):
        data["status"] = "conflict"
        raise ForrstError(
            "IDEMPOTENCY_CONFLICT", "other arguments", key=key, original_arguments_hash=held
        )
    data["expires_at"] = (operation.created_at + LIFETIME).isoformat()
    if first is request:
        data["status"] = "processing" if prefers_async(request) else "processed"  # IDEM-002
    else:
        data.update(status="cached", cached_at=operation.ended_at)
    return operation


def prefers_async(request: Request) -> bool:
    options = request.extensions.get(ASYNC, {})
    return bool(member(options, "preferred", bool, "INVALID_ARGUMENTS", default=False))


def submit(request: Request) -> Object | None:
    argument(request.arguments, "loaves", int)
    if request.extensions.get(ASYNC, {}).get("callback_url") is not None:
        raise ForrstError("INVALID_ARGUMENTS", "this server sends no callbacks")
    accepts = prefers_async(request)
    with LOCK:
        operation = start_once(request) if IDEMPOTENCY in request.extensions else start(request)
        if accepts:
            arguments = {"operation_id": operation.id}
            poll = {"function": f"{ASYNC}:fn:status", "arguments": arguments}
            request.data[ASYNC] = {**arguments, "status": operation.status, "poll": poll}
            return operation.output  # IDEM-011: a repeat of failed work has no errors
    operation.ended.wait()
    if operation.error is not None:
        raise operation.error
    return operation.output


def named_operation(request: Request) -> Operation:
    operation = OPERATIONS.get(argument(request.arguments, "operation_id", str))
    if operation is None:
        raise ForrstError("ASYNC_OPERATION_NOT_FOUND", "no operation has that id")
    if operation.request.caller != request.caller:  # ASYNC-042
        raise ForrstError("FORBIDDEN", "the operation is another caller's")
    return operation


def status(request: Request) -> Object:
    operation = named_operation(request)
    failure = operation.error if operation.status == "failed" else None
    return {
        "operation_id": operation.id,
        **operation.summary(),
        "output": operation.output,  # ASYNC-018: no `result`
        "errors": [failure.error] if failure else None,  # ASYNC-022: a record, with HTTP 200
    }


def cancel(request: Request) -> Object:
    operation = named_operation(request)
    operation.end("cancelled", error=ForrstError("CANCELLED", "the operation was cancelled"))
    facts = {"operation_id": operation.id, "status": operation.status}
    if operation.status != "cancelled":  # ASYNC-030: a second cancel succeeds
        raise ForrstError("ASYNC_CANNOT_CANCEL", "the operation has ended", **facts)
    return {**facts, "cancelled_at": operation.ended_at}


def list_operations(request: Request) -> Object:
    limit = min(argument(request.arguments, "limit", int, MAX_PAGE), MAX_PAGE)
    cursor = argument(request.arguments, "cursor", str, None)
    if limit < 1 or (cursor is not None and cursor not in OPERATIONS):
        raise ForrstError("INVALID_ARGUMENTS", "the limit or the cursor is not valid")
    filters = {it: argument(request.arguments, it, str, None) for it in ("status", "function")}
    ids = list(OPERATIONS)  # ASYNC-040: oldest first
    rest = [OPERATIONS[it] for it in ids[ids.index(cursor) if cursor else 0 :]]
    items = [{"id": it.id, **it.summary()} for it in rest if it.request.caller == request.caller]
    items = [it for it in items if all(want in (None, it[by]) for by, want in filters.items())]
    more = {"next_cursor": items[limit]["id"]} if len(items) > limit else {}
    return {"operations": items[:limit], **more}


def health(_: Request) -> Object:
    return {"status": "healthy", "timestamp": now().isoformat()}


def capabilities(_: Request) -> Object:
    return {
        "service": "bakery",
        "protocol_versions": ["0.1.0"],
        "extensions": [{"urn": urn} for urn in EXTENSIONS],
        "functions": list(FUNCTIONS),
        "limits": {"max_request_bytes": MAX_BODY},
    }


def describe(request: Request) -> Object:
    name = argument(request.arguments, "function", str)
    resolve(name, argument(request.arguments, "version", str, VERSION))
    return {"function": name, "versions": [{"version": VERSION, "stability": "stable"}]}


SYSTEM: dict[str, Callable[[Request], Object]] = {
    "urn:cline:forrst:fn:ping": health,
    "urn:cline:forrst:fn:health": health,
    "urn:cline:forrst:fn:capabilities": capabilities,
    "urn:cline:forrst:fn:describe": describe,
    f"{ASYNC}:fn:status": status,
    f"{ASYNC}:fn:cancel": cancel,
    f"{ASYNC}:fn:list": list_operations,
}


def resolve(name: str, version: str) -> None:
    if name not in FUNCTIONS and name not in SYSTEM:
        raise ForrstError("FUNCTION_NOT_FOUND", "no function has that name")
    if version != VERSION:
        details = {"function": name, "requested_version": version, "available_versions": [VERSION]}
        raise ForrstError("VERSION_NOT_FOUND", "the function has no such version", **details)


def refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not JSON")


def parse(body: bytes) -> Object:
    try:
        document = json.loads(body.decode(), parse_constant=refuse_constant)
    except (ValueError, RecursionError) as cause:
        error = ForrstError("PARSE_ERROR", str(cause))
        if isinstance(cause, json.JSONDecodeError):
            error.error["source"] = {"position": len(cause.doc[: cause.pos].encode())}
        elif isinstance(cause, UnicodeDecodeError):
            error.error["source"] = {"position": cause.start}
        raise error from cause
    if not isinstance(document, dict):
        raise ForrstError("INVALID_REQUEST", "a request must be an object")
    return document


def read_request(document: Object, request_id: str) -> Request:
    invalid, unserved = "INVALID_REQUEST", "INVALID_PROTOCOL_VERSION"
    protocol = member(document, "protocol", dict, unserved)  # ENV-004
    version = member(protocol, "version", str, unserved)
    if protocol.get("name") != "forrst" or not re.match(r"0\.\d+\.\d+", version):
        raise ForrstError(unserved, "this is forrst 0.1.0", requested=version, supported=["0.1.0"])
    call = member(document, "call", dict, invalid)
    function = member(call, "function", str, invalid)
    arguments = member(call, "arguments", dict, invalid, {})
    caller = member(member(document, "context", dict, invalid, {}), "caller", str, invalid, "")
    extensions: dict[str, Object] = {}
    for declaration in member(document, "extensions", list, invalid, []):
        if not isinstance(declaration, dict):
            raise ForrstError(invalid, "a declaration must be an object")
        urn = member(declaration, "urn", str, invalid)
        extensions[urn] = member(declaration, "options", dict, invalid, {})
    ours = [urn for urn in extensions if re.match("urn:(cline:)?forrst:ext:", urn)]
    if refused := [urn for urn in ours if urn not in EXTENSIONS]:
        raise ForrstError(
            "EXTENSION_NOT_SUPPORTED",
            "no such extension",
            unsupported=refused,
            supported=EXTENSIONS,
        )
    resolve(function, member(call, "version", str, invalid, VERSION))
    return Request(request_id, function, arguments, caller, extensions)


def dispatch(request: Request) -> Object | None:
    if request.function in FUNCTIONS:
        return submit(request)
    if IDEMPOTENCY in request.extensions:
        raise ForrstError("EXTENSION_NOT_APPLICABLE", "the protocol's functions take no key")
    with LOCK:
        return SYSTEM[request.function](request)


def answer(body: bytes) -> tuple[int, Object]:
    """The HTTP status and the response, less its `protocol`."""
    response: Object = {"id": None, "result": None}
    request, http_status = None, 200  # ASYNC-004: for an acceptance too
    try:
        document = parse(body)
        if not member(document, "id", str, "INVALID_REQUEST"):
            raise ForrstError("INVALID_REQUEST", "id must not be empty")
        response["id"] = document["id"]
        request = read_request(document, document["id"])
        response["result"] = dispatch(request)
    except ForrstError as failure:
        response["errors"] = [failure.error]
        http_status = HTTP_STATUS.get(failure.error["code"], 400)
    if request is not None:
        response["extensions"] = [{"urn": urn, "data": it} for urn, it in request.data.items()]
    return http_status, response


class Handler(BaseHTTPRequestHandler):
    """HTTP/1.0: a connection serves one request."""

    def serve(self) -> None:
        began = time.monotonic()
        length = self.headers.get("Content-Length", "0")
        body = self.rfile.read(min(int(length), 64 * MAX_BODY)) if length.isdecimal() else b""
        refusals = [
            (self.command != "POST", 405, "use POST"),
            (self.headers.get_content_type() != "application/json", 415, "send application/json"),
            (len(body) > MAX_BODY, 413, f"send at most {MAX_BODY} bytes"),
        ]
        for applies, http_status, message in refusals:
            if applies:
                errors = [ForrstError("INVALID_REQUEST", message).error]
                return self.reply(
                    began, http_status, {"id": None, "result": None, "errors": errors}
                )
        return self.reply(began, *answer(body))

    do_POST = do_GET = do_PUT = do_PATCH = do_DELETE = do_OPTIONS = serve

    def reply(self, began: float, http_status: int, response: Object) -> None:
        body = json.dumps({**response, "protocol": "forrst/0.1"}, indent=1).encode()  # ENV-020
        self.send_response(http_status)
        self.send_header("Content-Type", "application/json; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Forrst-Duration-Ms", f"{(time.monotonic() - began) * 1000:.3f}")
        if re.fullmatch("[ -~]+", response["id"] or ""):
            self.send_header("X-Forrst-Request-Id", response["id"])
        self.end_headers()
        self.wfile.write(body)

    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        """Logs nothing: a run makes thousands of requests."""


class Server(ThreadingHTTPServer):
    request_queue_size = 512  # The default of 5 drops connections that arrive together.


def main() -> None:
    server = Server(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(f"http://127.0.0.1:{server.server_port}/rpc", flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    main()

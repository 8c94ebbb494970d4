"""Lets `forrst conformance client` drive this client, or with `--async` the one for asyncio."""

import asyncio
import inspect
import json
import sys
from collections.abc import AsyncIterator, Awaitable
from typing import Any, TypeVar

import forrst

T = TypeVar("T")

KINDS = {
    forrst.OperationFailed: "failed",
    forrst.OperationCancelled: "cancelled",
    forrst.WaitTimeout: "timeout",
    forrst.ServerError: "server",
    forrst.TransportError: "transport",
    forrst.CallbackError: "invalid",
}


async def done(outcome: T | Awaitable[T]) -> T:
    return await outcome if inspect.isawaitable(outcome) else outcome


async def perform(client: forrst.Client | forrst.AsyncClient, task: dict[str, Any]) -> object:
    timeout = task["timeout_ms"] / 1000 if "timeout_ms" in task else None
    operation: Any
    match task["action"]:
        case "call":
            return await done(client.call(task["function"], task["arguments"], timeout=timeout))
        case "start":
            operation = await done(client.start(task["function"], task["arguments"]))
            return await done(operation.result(timeout=timeout))
        case "resume":
            return await done(client.attach(task["operation_id"]).result(timeout=timeout))
        case "cancel":
            operation = client.attach(task["operation_id"])
            return await done(operation.cancel())
        case "list":
            found = client.list()
            if isinstance(found, AsyncIterator):
                return [it.operation_id async for it in found]
            return [it.operation_id for it in found]
        case "verify":
            verifier = forrst.CallbackVerifier(task["secret"])
            return verifier.verify(task["headers"], task["body"].encode()).outcome()
    raise NotImplementedError


async def main() -> dict[str, object]:
    task = json.loads(sys.stdin.buffer.read())
    with forrst.Client(task["url"]) as blocking:
        async with forrst.AsyncClient(task["url"]) as other:
            try:
                return {"result": await perform(other if "--async" in sys.argv else blocking, task)}
            except NotImplementedError:
                return {"unsupported": True}
            except forrst.AnsweredInline as answer:
                return {"result": answer.result}
            except forrst.ForrstError as error:
                kind = KINDS[type(error)]
                return {
                    "error": {"kind": kind, "operation_id": error.operation_id, "code": error.code}
                }


print(json.dumps(asyncio.run(main())))

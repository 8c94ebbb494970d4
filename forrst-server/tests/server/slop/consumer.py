"""Starts, watches and cancels an operation with the slop-ai consumer, given the provider's URL."""

import asyncio
import sys
from typing import Any

from slop_ai.consumer import SlopConsumer
from slop_ai.transports.ws_client import WebSocketClientTransport
from slop_ai.types import SlopNode


def task_in(root: SlopNode | None, task_id: str) -> SlopNode:
    assert root is not None and root.children is not None
    (task,) = (node for node in root.children[0].children or [] if node.id == task_id)
    return task


async def main(url: str) -> None:
    consumer = SlopConsumer(WebSocketClientTransport(url), timeout=60)
    patched = asyncio.Event()
    gaps: list[str] = []
    consumer.on_patch(lambda _id, _ops, _version: patched.set())
    consumer.on_gap(lambda subscription, _expected, _received: gaps.append(subscription))
    hello = await consumer.connect()
    assert "async" in hello["provider"]["capabilities"], hello

    subscription = await consumer.subscribe("/", depth=-1)
    offers = {offer.action: offer for offer in subscription["snapshot"].affordances}
    assert offers["test.job"].estimate == "async", offers

    accepted = await consumer.invoke("/", "test.job", {"name": "report"})
    assert accepted["status"] == "accepted", accepted
    task_id: str = accepted["data"]["taskId"]

    async def until(**wanted: Any) -> SlopNode:
        while True:
            task = task_in(consumer.get_tree(subscription["id"]), task_id)
            if wanted.items() <= (task.properties or {}).items():
                return task
            patched.clear()
            await asyncio.wait_for(patched.wait(), 60)

    task = await until(status="running", progress=0.5, message="Half", params={"name": "report"})
    assert [(it.action, it.dangerous) for it in task.affordances or []] == [("cancel", True)]

    cancelled = await consumer.invoke(f"/tasks/{task_id}", "cancel")
    assert cancelled["status"] == "ok", cancelled
    task = await until(status="cancelled")
    assert task == await consumer.query(f"/tasks/{task_id}"), task
    assert not gaps, gaps
    consumer.disconnect()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))

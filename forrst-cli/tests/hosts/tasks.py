"""FastMCP's client, which has tasks, lists, calls, answers, follows and cancels."""

import asyncio
import os

from fastmcp import Client
from fastmcp_tasks import call_tool_task


async def answer(message, *_):
    assert message == "Who is there?"
    return {"answer": "Ada"}


async def main():
    async with Client(f"{os.environ['FORRST_URL']}/mcp", elicitation_handler=answer) as client:
        assert "conformance-work" in [it.name for it in await client.list_tools()]
        done = await client.call_tool("conformance-work", {"duration_ms": 300, "output": [1]})
        assert done.structured_content["result"] == [1]
        assert (await client.call_tool("test_error_handling", raise_on_error=False)).is_error

        greeting = await call_tool_task(client, "greet")
        assert greeting.task_id.startswith("op_")
        await greeting.wait(state="input_required")
        assert "Ada" in (await greeting.result()).structured_content["result"]["stdout"]

        endless = await call_tool_task(client, "conformance-work", {"duration_ms": 3_600_000})
        assert (await endless.status()).status == "working"
        await endless.cancel()
        assert (await endless.wait()).status == "cancelled"


asyncio.run(asyncio.wait_for(main(), 120))

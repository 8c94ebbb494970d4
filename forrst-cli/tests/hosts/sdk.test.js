// The official TypeScript SDK, which has no tasks, over HTTP and over stdio.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const { FORRST_BIN, FORRST_URL } = process.env;
const transports = {
  http: () => new StreamableHTTPClientTransport(new URL(`${FORRST_URL}/mcp`)),
  stdio: () =>
    new StdioClientTransport({ command: FORRST_BIN, args: ["mcp", "--url", FORRST_URL] }),
};

for (const [way, transport] of Object.entries(transports)) {
  test(`it lists, calls, follows and cancels over ${way}`, async (t) => {
    const client = new Client({ name: "test", version: "1.0.0" });
    await client.connect(transport());
    t.after(() => client.close());
    // From here on the client checks each result against its tool's schema.
    const { tools } = await client.listTools();
    assert.ok(
      tools.find((it) => it.name === "conformance-subtract").inputSchema.properties.minuend,
    );
    const call = (name, given, options) =>
      client.callTool({ name, arguments: given }, undefined, options);
    const report = async (...words) => (await call(...words)).structuredContent;

    assert.equal((await report("conformance-subtract", { minuend: 44, subtrahend: 2 })).result, 42);
    assert.equal((await call("conformance-subtract", { minuend: "a" })).isError, true);

    const seen = [];
    const work = { duration_ms: 1500, steps: 3, output: [1] };
    const done = await report("conformance-work", work, {
      onprogress: (it) => seen.push(it.progress),
    });
    assert.deepEqual(done.result, [1]);
    assert.ok(seen.length >= 2 && seen.every((it, at) => !at || it > seen[at - 1]), `${seen}`);

    const { content } = await call("conformance-file", { bytes: 10 });
    const { contents } = await client.readResource({ uri: content[1].uri });
    assert.equal(Buffer.from(contents[0].blob, "base64").length, 10);

    const { operation_id, next } = await report("greet", {});
    assert.match(next, /forrst-send_message/);
    await call("forrst-send_message", { operation_id, type: "name", body: "Ada" });
    assert.match(
      (await report("forrst-wait_for_operation", { operation_id })).result.stdout,
      /Ada/,
    );

    const unwanted = { operation_id: (await report("greet", {})).operation_id };
    const listed = await call("forrst-list_operations", { unfinished: true });
    assert.ok(listed.content[0].text.includes(unwanted.operation_id));
    assert.ok(!(await call("forrst-cancel_operation", unwanted)).isError);
    assert.match((await call("forrst-wait_for_operation", unwanted)).content[0].text, /cancelled/);
  });
}

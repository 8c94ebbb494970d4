// Workflows under `forrst/testing`. The tests of the `forrst` command run them on real servers.

import assert from "node:assert/strict";
import { test } from "node:test";
import * as op from "../dist/op.js";
import { run } from "../dist/testing.js";

async function job({ numbers }) {
  await op.undo("first", "release", { n: 1 });
  await op.undo("second", "release", { n: 2 });
  const ends = await op.map("squares", "square", numbers);
  const texts = await Promise.all(ends.map((it) => op.fetch(it.operationId, "square.txt")));
  const verdict = await op.waitFor("approval", "verdict", { timeout: 1000 });
  if (!verdict?.body) await op.fail("REJECTED", "no", { permanent: true });
  return `${texts} by ${verdict.sender}`;
}
const functions = { square: ({ n }) => op.artifact("square.txt", Buffer.from(String(n * n))) };
const numbers = [{ n: 2 }, { n: 3 }];

test("children, artifacts and messages reach a workflow", async () => {
  const messages = [{ type: "verdict", body: true, sender: "boss" }];
  const { status, result, undone } = await run(job, { numbers }, { functions, messages });
  assert.deepEqual([status, result, undone], ["completed", "4,9 by boss", []]);
});

test("a timeout passes at once, and a failure runs the undos newest first", async () => {
  const { error, undone } = await run(job, { numbers }, { functions });
  assert.equal(error.code, "REJECTED");
  assert.deepEqual(
    undone.map(([, { n }]) => n),
    [2, 1],
  );
});

test("a wait runs the workflow from the top and no finally, after the steps beside it", async () => {
  const seen = [];
  const slow = () => new Promise((done) => setTimeout(() => done(seen.push("step")), 5));
  const workflow = async () => {
    seen.push("top");
    try {
      await Promise.all([op.sleep("nap", 86_400_000), op.step("slow", slow)]);
      await op.waitFor("answer", "never");
    } finally {
      seen.push("finally");
    }
  };
  assert.equal((await run(workflow, {})).status, "waiting");
  assert.deepEqual(seen, ["top", "step", "top"]);
});

test("errors are those of a server", async () => {
  const error = async (workflow, options) => (await run(workflow, {}, options)).error.message;
  const broken = () => Promise.reject(new RangeError("broken"));
  const twice = () => Promise.all([op.step("a", Date.now), op.step("a", Date.now)]);
  assert.match(await error(twice), /used twice/);
  assert.match(await error(() => op.step("a", () => op.sleep("b", 1))), /cannot wait inside/);
  assert.match(await error(() => op.step("a", () => new Map())), /not JSON/);
  assert.match(await error(() => op.step("a", broken, { attempts: 2 })), /RangeError/);
  const functions = { f: () => op.fail("NO_STOCK", "none left") };
  assert.equal(await error(() => op.call("a", "f"), { functions }), "none left");
  await assert.rejects(
    run(() => op.step("a", broken), {}),
    RangeError,
  );
  await assert.rejects(op.sleep("outside", 1), /workflow = true/);
});

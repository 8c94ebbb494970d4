// The client against a real server. The suite for clients has its rules against other servers.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { buffer } from "node:stream/consumers";
import { test } from "node:test";
import { CallbackVerifier, Client, SharedOperation } from "forrst";
import { all, FORRST, here, listen, SECRET, serve, WORK, watched } from "./support.js";

const server = await serve();
const client = new Client(server.url);
const HOUR = 3_600_000;
const fail = { code: "OUT_OF_PAPER", message: "the tray is empty" };

test("it passes the suite for clients", () => {
  const words = [
    "conformance",
    "client",
    "--strict",
    "--json",
    "--",
    process.execPath,
    here("adapter.js"),
  ];
  assert.deepEqual(JSON.parse(execFileSync(FORRST, words)).not_checked, []);
});

test("a call gives its result exactly, by long polls, with any timeout", async () => {
  const [fetch, output] = [watched(), { id: 2n ** 53n + 1n, part: 0.1 + 0.2 }];
  const options = { timeout: 30 * 24 * HOUR };
  assert.deepEqual(
    await new Client(server.url, { fetch }).call(WORK, { duration_ms: 1500, output }, options),
    output,
  );
  assert.deepEqual(fetch.functions(), [WORK, "wait"]);
  assert.equal(
    await client.call("conformance.subtract", { minuend: 2n ** 62n, subtrahend: 1 }),
    2n ** 62n - 1n,
  );
  const locale = { extensions: { locale: { language: "de" } } };
  const { result, extensions } = await client.answer("conformance.profile", {}, locale);
  assert.deepEqual([result.greeting, extensions.locale.language], ["Hallo", "de"]);
  await assert.rejects(client.start("conformance.legacy"), {
    name: "AnsweredInline",
    result: null,
  });
});

test("an operation is followed change by change, and found again by its id or its key", async () => {
  const start = () =>
    client.start(WORK, { duration_ms: 1500, steps: 3, output: 7 }, { key: "once" });
  const operation = await start();
  const records = await all(operation);
  const revisions = records.map((it) => it.revision);
  assert.deepEqual(
    revisions,
    [...new Set(revisions)].sort((a, b) => a - b),
  );
  assert.ok(records.length > 1);
  assert.deepEqual([records.at(-1).result, records.at(-1).steps.length], [7, 3]);
  assert.equal(await client.attach(operation.id).result(), 7);
  const again = await start();
  assert.deepEqual([again.id, await again.result()], [operation.id, 7]);
});

test("each way not to get a result has an error of its own, with the operation's id", async () => {
  const failing = await client.start(WORK, { fail });
  await assert.rejects(failing.result(), {
    name: "OperationFailed",
    code: fail.code,
    operationId: failing.id,
  });
  assert.deepEqual((await client.attach(failing.id).status()).errors, [fail]);
  assert.notEqual((await failing.retry()).id, failing.id);

  const slow = await client.start(WORK, { duration_ms: HOUR });
  const about = (name) => ({ name, operationId: slow.id });
  await assert.rejects(slow.result({ timeout: 50 }), about("TimeoutError"));
  await assert.rejects(slow.result({ signal: AbortSignal.timeout(50) }), about("TimeoutError"));
  await assert.rejects(all(slow.updates({ signal: AbortSignal.abort() })), about("AbortError"));
  const broken = new Client(server.url, {
    fetch: () => Promise.reject(new Error("no network")),
    retryWindow: 0,
  });
  await assert.rejects(broken.attach(slow.id).result(), about("TransportError"));
  await slow.cancel();
  await assert.rejects(slow.result(), about("OperationCancelled"));
  await assert.rejects(slow.cancel(), { ...about("ServerError"), code: "ASYNC_CANNOT_CANCEL" });
});

test("a submit, a message and a cancel whose replies are lost each take effect once", async () => {
  const lost = new Set();
  const fetch = watched((response, { call }) => {
    if (/mailbox|send|cancel/.test(call.function) && !lost.has(call.function)) {
      lost.add(call.function);
      throw new TypeError("the reply is lost");
    }
    return response;
  });
  const lossy = new Client(server.url, { fetch });
  const mailbox = await lossy.start("conformance.mailbox", {}, { labels: { test: "lost" } });
  assert.deepEqual([await mailbox.send("note", 1), await mailbox.send("stop")], [1, 2]);
  assert.deepEqual(await mailbox.result(), [1]);
  assert.equal((await all(client.search({ labels: { test: "lost" } }))).length, 1);
  await (await lossy.start(WORK, {}, { delay: HOUR })).cancel();
  assert.equal(lost.size, 3);
});

test("a call is finished through kill -9 and a restart, with one operation made", async () => {
  for (const moment of [WORK, "wait"]) {
    const own = await serve();
    let restarted;
    const fetch = watched(async (response, { call }) => {
      if (restarted || !call.function.endsWith(moment)) return response;
      restarted = own.kill().then(() => own.start());
      await own.ended;
      throw new TypeError("the server died before its reply was out");
    });
    const patient = new Client(own.url, { fetch, requestTimeout: 1000, maxRetries: 8 });
    assert.equal(await patient.call(WORK, { duration_ms: 2000, steps: 4, output: 7 }), 7);
    await restarted;
    assert.equal((await all(patient.list())).length, 1);
    assert.ok(restarted, "the server was killed");
  }
});

test("lists and logs are read page after page", async () => {
  const [paging, ids] = [new Client(server.url, { context: { caller: "paging" } }), []];
  const runAt = new Date(Date.now() + HOUR);
  for (let n = 0; n < 5; n++)
    ids.unshift((await paging.start(WORK, {}, { runAt, labels: { n: `${n % 2}` } })).id);
  const listed = await all(paging.list({ status: "pending", pageSize: 2 }));
  assert.deepEqual(
    listed.map((it) => [it.operation_id, new Date(it.run_at)]),
    ids.map((id) => [id, runAt]),
  );
  const found = await all(
    paging.search({ labels: { n: "1" }, created_before: runAt, pageSize: 1 }),
  );
  assert.deepEqual(
    found.map((it) => it.operation_id),
    [ids[1], ids[3]],
  );

  const talker = await client.start("logs.many");
  const lines = (await all(talker.logs({ follow: true }))).map((it) => it.text);
  assert.deepEqual(lines, [...Array.from({ length: 1200 }, (_, it) => `${it + 1}`), "last"]);
  assert.deepEqual(
    (await all(talker.logs({ tail: 2 }))).map((it) => it.text),
    ["1200", "last"],
  );
});

test("a download goes on where it broke, and is refused if its bytes are wrong", async () => {
  const [size, named] = [700_000, await client.start("files.named")];
  const made = await client.start("conformance.file", { bytes: size });
  await Promise.all([made.result(), named.result()]);
  const through = async (change, strip) => {
    const fetch = async (url, init) => {
      if (strip) init.headers.delete("range");
      const response = await globalThis.fetch(url, init);
      return url.pathname.includes("/artifacts/")
        ? new Response(change(await response.bytes()), response)
        : response;
    };
    return new Uint8Array(
      await (
        await (await new Client(server.url, { fetch }).attach(made.id).download("data.bin")).blob()
      ).arrayBuffer(),
    );
  };
  const whole = Uint8Array.from({ length: size }, (_, it) => it % 251);
  assert.deepEqual(await through((bytes) => bytes.subarray(0, 300_000)), whole);
  let turn = 0;
  assert.deepEqual(await through((bytes) => bytes.subarray(0, ++turn * 400_000), true), whole);
  await assert.rejects(
    through((bytes) => bytes.fill(0, 9, 10)),
    { name: "ArtifactError", operationId: made.id },
  );
  assert.equal(await (await named.download("März #1 50% <b>.csv")).text(), "hello");
  await assert.rejects(made.download("other"), { code: "NOT_FOUND", message: /it has "data.bin"/ });
});

test("a shared token follows one operation by its events, and cancels it if it may", async () => {
  const operation = await client.start(WORK, { duration_ms: 1500, output: "a\u2028🦀" });
  const fetch = watched();
  assert.equal(
    await new SharedOperation((await operation.share()).url, { fetch }).result(),
    "a\u2028🦀",
  );
  assert.ok(fetch.sent.length <= 2);
  const slow = await client.start(WORK, { duration_ms: HOUR });
  await assert.rejects(new SharedOperation((await slow.share()).url).cancel(), {
    code: "FORBIDDEN",
  });
  const shared = new SharedOperation((await slow.share({ cancel: true })).url);
  await shared.cancel();
  await assert.rejects(shared.result(), { name: "OperationCancelled", operationId: slow.id });
});

test("a callback and a webhook are verified", async () => {
  const posts = new EventEmitter();
  const url = await listen(async (request, response) => {
    posts.emit(request.url, request.headers, await buffer(request));
    response.end();
  });
  const extensions = { webhook: { callback_url: `${url}/webhook`, signature_version: "v1a" } };
  const [[headers, body], event, operation] = await Promise.all([
    once(posts, "/callback"),
    once(posts, "/webhook"),
    client.start(WORK, { fail }, { callbackUrl: `${url}/callback`, extensions }),
  ]);
  const callback = await new CallbackVerifier(["an older one", SECRET]).verify(headers, body);
  assert.throws(callback.outcome, {
    name: "OperationFailed",
    operationId: operation.id,
    code: fail.code,
  });
  await assert.rejects(
    new CallbackVerifier(SECRET, { tolerance: 0 }).verify(headers, body),
    /replay/,
  );
  await assert.rejects(
    new CallbackVerifier(SECRET).verify(headers, JSON.parse(body)),
    /not JSON that was parsed/,
  );
  const untimed = new Headers({ "x-forrst-signature": headers["x-forrst-signature"] });
  await assert.rejects(new CallbackVerifier(SECRET).verify(untimed, body), /allowUntimed/);
  assert.equal(
    (await new CallbackVerifier(SECRET, { allowUntimed: true }).verify(untimed, `${body}`)).status,
    "failed",
  );

  const served = (await client.call("urn:cline:forrst:fn:capabilities")).extensions;
  const key = served.find((it) => it.public_key).public_key;
  assert.equal(
    (await new CallbackVerifier(key).verifyWebhook(...event)).type,
    "forrst.operation.failed",
  );
  await assert.rejects(new CallbackVerifier(key).verify(headers, body), { name: "CallbackError" });
});

test("a wait outlasts a maintenance window that is longer than its patience for outages", async () => {
  const own = new Client((await serve()).url, { retryWindow: 100 });
  const operation = await own.start(WORK, { output: 7 });
  const until = new Date(Date.now() + 2500);
  await own.call("urn:rust:forrst:ext:operations:fn:maintenance", { active: true, until });
  assert.equal(await operation.result(), 7);
});

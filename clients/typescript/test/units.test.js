// What needs no server.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";
import { CallbackVerifier, Client, parseJson, stringifyJson } from "forrst";
import { events } from "../dist/events.js";
import { Sha256 } from "../dist/sha256.js";
import { sleep } from "../dist/stop.js";
import { all, listen } from "./support.js";

const DAY = 86_400_000;

test("numbers keep their digits, and digits within text stay text", () => {
  const text = String.raw`{"a":[9007199254740993,-9007199254740993,9007199254740991,0.30000000000000004,1e+21],"9007199254740993\\":"\" 9007199254740993","__proto__":18446744073709551616}`;
  const value = parseJson(text);
  assert.deepEqual(value.a, [2n ** 53n + 1n, -(2n ** 53n) - 1n, 2 ** 53 - 1, 0.1 + 0.2, 1e21]);
  assert.equal(stringifyJson(value), text);
  assert.equal(parseJson(`["${'\\"'.repeat(1 << 20)}",9007199254740993]`)[1], 2n ** 53n + 1n);
  assert.throws(() => parseJson("{9007199254740993: 1}"), SyntaxError);
  for (const lost of [Number.NaN, new Map([[1, 2]]), new Set()]) {
    assert.throws(() => stringifyJson({ amount: lost }), /at "amount"/);
  }
});

test("an event stream that arrives a byte at a time gives the same text", async () => {
  const text = "a\u2028b\u0085c 🦀";
  const stream = `\ufeff: hello\n\nid: 1\ndata: ${text}\r\n\r\ndata:x\rdata:  y\r\rdata: cut`;
  const bytes = new TextEncoder().encode(stream);
  for (const size of [1, 2, 1000]) {
    let at = -size;
    const next = async () => {
      at += size;
      return at < bytes.length ? bytes.subarray(at, at + size) : undefined;
    };
    assert.deepEqual(await all(events(next, 1000)), [text, "x\n y"]);
  }
  await assert.rejects(
    all(events(async () => new Uint8Array(600).fill(97), 1000)),
    /larger than 1000/,
  );
});

test("the hash is SHA-256 at every length around a block", () => {
  for (let length = 0; length < 200; length++) {
    const [bytes, hash] = [Uint8Array.from({ length }, (_, it) => it * 37), new Sha256()];
    hash.update(bytes.subarray(0, length / 3));
    hash.update(bytes.subarray(length / 3));
    assert.equal(hash.finish(), createHash("sha256").update(bytes).digest("hex"));
  }
});

test("a wait of 30 days takes 30 days", async (t) => {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  let days = 0;
  const woken = sleep(30 * DAY, new AbortController().signal).then(() => days);
  while (days < 40) {
    days += 1 / 4;
    t.mock.timers.tick(DAY / 4);
    await new Promise(setImmediate);
  }
  assert.equal(Math.floor(await woken), 30);
});

test("a mistake is refused before anything is sent, and no message shows a secret", async () => {
  const client = (options) =>
    new Client("http://127.0.0.1/forrst", { fetch: assert.fail, ...options });
  for (const [options, cause] of [
    [{ dealy: 5 }, /no option dealy/],
    [{ delay: "10m" }, /milliseconds/],
    [{ timeout: -1 }, /milliseconds/],
    [{ runAt: new Date("soon") }, /valid Date/],
    [{ runAt: new Date(), delay: 1 }, /either/],
    [{ key: "" }, /1 to 255/],
    [{ key: "é".repeat(128) }, /1 to 255/],
  ]) {
    await assert.rejects(client().call("f", {}, options), cause);
  }
  await assert.rejects(client().call("f", "text"), /must be an object/);
  await assert.rejects(client().attach("..").download("a"), /cannot be a part/);
  const hides = (error) => error instanceof TypeError && !error.stack.includes("hunter2");
  await assert.rejects(client({ token: "hunter2\nx: y" }).call("f"), hides);
  assert.throws(() => new Client("http://me:hunter2@127.0.0.1/"), hides);
  assert.throws(() => new Client("localhost:8080"), /http:\/\//);
  for (const secret of ["", " ", undefined, "whsec_", "whsec_*"]) {
    assert.throws(() => new CallbackVerifier(secret), TypeError);
  }
});

test("a redirect is not followed, and a response is not read past the limit", async () => {
  const origin = await listen((request, response) => {
    response.writeHead(request.url === "/moved" ? 307 : 200, { location: "/large" });
    response.end("x".repeat(5000));
  });
  const call = (path, options) => new Client(origin + path, options).call("f");
  await assert.rejects(call("/moved"), {
    name: "TransportError",
    message: /redirects/,
    status: 307,
  });
  await assert.rejects(call("/large", { maxResponseBytes: 100 }), /larger than 100 bytes/);
});

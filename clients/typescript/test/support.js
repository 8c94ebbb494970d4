// A real server for each file of tests, and servers of the tests' own.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { createInterface } from "node:readline";
import { after } from "node:test";
import { fileURLToPath } from "node:url";

export const here = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
export const FORRST = process.env.FORRST_BIN ?? here("../../target/debug/forrst");
export const SECRET = "whsec_c2VjcmV0IGZvciB0aGUgdGVzdHM=";
export const WORK = "conformance.work";

const endings = [];
after(async () => {
  for (const end of endings.reverse()) await end();
});

export function folder() {
  const path = mkdtempSync(`${tmpdir()}/forrst-typescript-`);
  endings.push(() => rmSync(path, { recursive: true, force: true }));
  return path;
}

class Server {
  folder = folder();
  address = "127.0.0.1:0";

  constructor(flags) {
    this.flags = flags;
    endings.push(() => this.kill());
  }

  async start() {
    const own = [
      "--listen",
      this.address,
      "--store",
      `${this.folder}/forrst.db`,
      "--state-dir",
      `${this.folder}/state`,
    ];
    const keys = { FORRST_CALLBACK_SECRET: SECRET, FORRST_WEBHOOK_KEY: `whsk_${"A".repeat(43)}` };
    this.process = spawn(
      FORRST,
      ["serve", "--config", here("../test.toml"), ...own, ...this.flags],
      {
        env: { ...process.env, ...keys, RUST_LOG: "error" },
        stdio: ["ignore", "pipe", "inherit"],
      },
    );
    this.ended = once(this.process, "exit");
    for await (const line of createInterface({ input: this.process.stdout })) {
      this.address = line.replace("listening on http://", "");
      this.url = `http://${this.address}/forrst`;
      return this;
    }
    throw new Error("the server has not started");
  }

  async kill() {
    this.process?.kill("SIGKILL");
    await this.ended;
  }
}

export const serve = (...flags) => new Server(flags).start();

/** Answers on loopback with `handler`, and gives the origin. */
export async function listen(handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  endings.push(() => {
    server.closeAllConnections();
    server.close();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

/** A `fetch` that notes each request's document, and lets `change` replace the response. */
export function watched(change = (response) => response) {
  const watcher = async (url, init) => {
    const sent = init.body ? JSON.parse(init.body) : undefined;
    watcher.sent.push(sent);
    return change(await fetch(url, init), sent, init);
  };
  watcher.sent = [];
  watcher.functions = () => watcher.sent.map((it) => it?.call.function.split(":").at(-1));
  return watcher;
}

export async function all(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

// A real server and a real browser for each file of tests. `tests/dashboard/browser.rs` runs them.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { createInterface } from "node:readline";
import { after, test } from "node:test";

export const require = createRequire(`${process.env.PACKAGES}/`);

export const MARKUP = `"'><textarea><img class=injected src=x>&amp;`;
export const OPERATOR = "acme/operator";
const PATIENCE_MS = 60000;

const browser = await require("playwright-core").chromium.launch({
  executablePath: execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
  args: [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    // The name is not `localhost`, so a page there is no secure context.
    "--host-resolver-rules=MAP jobs.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  ],
});
after(() => browser.close());

class Server {
  folder = mkdtempSync(`${tmpdir()}/forrst-dashboard-`);
  address = "127.0.0.1:0";

  async start() {
    const own = { SAMPLE_STORE: `${this.folder}/forrst.db`, SAMPLE_ADDRESS: this.address };
    this.process = spawn(process.env.SAMPLE_PROGRAM, ["browser::server", "--exact", "--ignored"], {
      env: { ...process.env, ...own },
      stdio: ["pipe", "pipe", "inherit"],
    });
    for await (const line of createInterface({ input: this.process.stdout })) {
      if (!line.startsWith("listening on ")) continue;
      this.address = line.slice("listening on ".length);
      this.url = `http://${this.address}/forrst/ui/`;
      return;
    }
    throw new Error("the server did not start");
  }

  async kill() {
    if (this.process.kill("SIGKILL")) await once(this.process, "exit");
  }

  /** `args` may be JSON text, whose digits then arrive as they are. */
  async send(name, args, { token = OPERATOR, extensions = [], context } = {}) {
    const request = { protocol: "forrst/0.1", id: "test", context, extensions };
    const text = typeof args === "string" ? args : JSON.stringify(args);
    const call = `"call":{"function":${JSON.stringify(name)},"arguments":${text}}`;
    const response = await fetch(`http://${this.address}/forrst`, {
      method: "POST",
      headers: { "Content-Type": "application/json", Authorization: `Bearer ${token}` },
      body: `{${call},${JSON.stringify(request).slice(1)}`,
    });
    const answer = await response.json();
    assert.equal(answer.errors, undefined, JSON.stringify(answer.errors));
    return answer;
  }

  /** Calls one of the functions that find and steer operations. */
  async ask(name, args = {}, options = {}) {
    return (await this.send(`urn:rust:forrst:ext:operations:fn:${name}`, args, options)).result;
  }

  async submit(name, args = {}, { labels, delay, key, callback, ...options } = {}) {
    const urn = "urn:forrst:ext:async";
    const extensions = [
      { urn, options: { preferred: true, callback_url: callback } },
      { urn: "urn:rust:forrst:ext:submit", options: { labels, delay } },
      ...(key ? [{ urn: "urn:forrst:ext:idempotency", options: { key } }] : []),
    ];
    const answer = await this.send(name, args, { ...options, extensions });
    return answer.extensions.find((it) => it.urn === urn).data.operation_id;
  }

  /** The record, once `isSo` takes it. */
  async until(id, isSo) {
    let record = await this.ask("wait", { operation_id: id, after_revision: 0 });
    while (!isSo(record)) {
      const timeout = { value: 200, unit: "millisecond" };
      record = await this.ask("wait", {
        operation_id: id,
        after_revision: record.revision,
        timeout,
      });
    }
    return record;
  }

  /** Starts an operation, and returns its id once it has ended. */
  async run(...call) {
    const id = await this.submit(...call);
    await this.until(id, (it) => it.completed_at);
    return id;
  }

  /** Starts an operation that goes on until it gets the message `done`. */
  async hold(options) {
    const id = await this.submit("test.job", { hold: true }, options);
    await this.until(id, (it) => it.artifacts);
    return id;
  }

  tell(id, type, body) {
    return this.ask("send", { operation_id: id, type, body });
  }

  async statusOf(id) {
    return (await this.ask("inspect", { operation_id: id })).status;
  }
}

/**
 * A test with a server of its own. It fails on any error in a page's console, but for those that it has
 * named to `expectError`, and on any request that leaves the page's own origin.
 */
export function scenario(name, body) {
  test(name, { timeout: 5 * PATIENCE_MS }, async () => {
    const [server, contexts, errors, expected] = [new Server(), [], [], []];
    const watch = (page) => {
      page.on("console", (it) => it.type() === "error" && errors.push(it.text()));
      page.on("pageerror", (it) => errors.push(it.stack));
      page.on("dialog", (it) => errors.push(`a dialog says ${it.message()}`));
      page.on("request", (it) => {
        const isOwn = new URL(it.url()).origin === new URL(page.url()).origin;
        if (!isOwn && !it.isNavigationRequest()) errors.push(`a request for ${it.url()}`);
      });
    };
    /** A page of a new browser, at the overview if there is a token to sign in with. */
    const visit = async (token, { base = server.url, ...options } = {}) => {
      const context = await browser.newContext({ baseURL: base, ...options });
      contexts.push(context);
      context.setDefaultTimeout(PATIENCE_MS);
      context.on("page", watch);
      const page = await context.newPage();
      if (token) {
        await page.goto("./");
        await signIn(page, token);
        await heading(page, "Overview");
      }
      return page;
    };
    try {
      await server.start();
      await body({ server, visit, expectError: (pattern) => expected.push(pattern) });
      const unexpected = errors.filter((it) => !expected.some((pattern) => pattern.test(it)));
      assert.deepEqual(unexpected, []);
    } finally {
      for (const context of contexts) await context.close();
      await server.kill();
      rmSync(server.folder, { recursive: true });
    }
  });
}

/** What Chromium logs for a page that comes with that HTTP status. */
export const status = (code) => new RegExp(`responded with a status of ${code} `);

export async function signIn(page, token) {
  await page.getByLabel("Token").fill(token);
  await press(page, "Sign in");
}

export function press(within, name) {
  const role = (it) => within.getByRole(it, { name, exact: true });
  return role("button").or(role("link")).click();
}

export const heading = (page, name) => page.getByRole("heading", { level: 1, name }).waitFor();

/** Waits until the element has that text. */
export const shows = (page, selector, text) =>
  page.locator(selector).filter({ hasText: text }).first().waitFor();

export const isLive = (page) => page.locator("#live[data-state=live]").waitFor();

export const idOf = (page) => new URL(page.url()).searchParams.get("id");

export const rowIds = (page) =>
  page.locator("#list tbody tr").evaluateAll((rows) => rows.map((it) => it.id));

/** The name and the text of the file behind a link. */
export async function download(page, link) {
  const [file] = await Promise.all([page.waitForEvent("download"), link.click()]);
  const chunks = await (await file.createReadStream()).toArray();
  return [file.suggestedFilename(), Buffer.concat(chunks).toString()];
}

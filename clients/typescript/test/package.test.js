// The package as a user gets it: packed, installed elsewhere, and used as its README says.

import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { after, test } from "node:test";
import { chromium } from "playwright-core";
import { Client } from "../dist/index.js";
import { FORRST, folder, here, listen, serve, WORK } from "./support.js";

const app = folder();
const HOUR = 3_600_000;
const blocks = (language) => {
  const found = readFileSync(here("README.md"), "utf8").matchAll(/^```(\w+)\n(.*?)^```/gms);
  return [...found]
    .filter((it) => it[1] === language)
    .map((it) => it[2].replaceAll("127.0.0.1:8080", server.address));
};
const run = (program, ...words) =>
  execFileSync(program, words, {
    cwd: app,
    encoding: "utf8",
    env: { ...process.env, PATH: `${dirname(FORRST)}:${process.env.PATH}` },
  });
const compile = (...files) => {
  const types = ["--typeRoots", here("node_modules/@types"), "--types", "node"];
  const flags = [
    "--strict",
    "--noUnusedLocals",
    "--module",
    "nodenext",
    "--target",
    "es2022",
    ...types,
  ];
  return spawnSync(here("node_modules/.bin/tsc"), [...flags, ...files], {
    cwd: app,
    encoding: "utf8",
  });
};

// The page's origin is not the server's, and its name makes it no secure context.
let html = "";
const site = (
  await listen((request, response) => {
    const file = /^\/node_modules\/forrst\/dist\/[\w-]+\.js$/.test(request.url);
    response.setHeader("content-type", file ? "text/javascript" : "text/html");
    response.setHeader("content-security-policy", "script-src 'self'; style-src 'none'");
    response.end(
      file ? readFileSync(app + request.url) : `<!doctype html><meta charset="utf-8">${html}`,
    );
  })
).replace("127.0.0.1", "app.test");
const server = await serve("--allow-origin", site);
const client = new Client(server.url);

writeFileSync(`${app}/package.json`, '{"type": "module"}');
const packed = run("npm", "pack", "--silent", "--ignore-scripts", here("")).trim();
run("npm", "install", "--offline", "--no-audit", "--no-fund", `./${packed}`);
run(
  "sh",
  "-ec",
  blocks("sh").find((it) => it.startsWith("forrst generate")),
);

const browser = await chromium.launch({
  executablePath: run("sh", "-c", "command -v chromium").trim(),
  args: [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP app.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  ],
});
after(() => browser.close());

/** Opens the README's page, with an element for each of `urls`. */
async function show(...urls) {
  const [script, element] = blocks("html")[0].trim().split("\n");
  html = script + urls.map((url) => element.replace(/src=".*?"/, `src="${url}"`)).join("");
  const page = await browser.newPage();
  page.setDefaultTimeout(60_000);
  page.on("pageerror", assert.ifError);
  await page.goto(site);
  return page;
}

test("the README's examples compile and run", () => {
  writeFileSync(`${app}/readme.ts`, blocks("ts").join("\n"));
  const { status, stdout } = compile("readme.ts");
  assert.equal(status, 0, stdout);
  assert.match(
    run(process.execPath, "readme.js"),
    /^\{ pages: 12 \}\n.*completed 1\n.*OUT_OF_PAPER.*\n42\n$/s,
  );
});

test("generated code keeps descriptions as text, and refuses a wrong argument", () => {
  const program = (call) => `import { Client } from "forrst";
    import * as functions from "./functions.js";
    const client = new Client("${server.url}");
    console.log(${call});`;
  const mode = 'mode: "a\\"b", page: { "content-type": "c" }';
  writeFileSync(
    `${app}/right.ts`,
    program(`JSON.stringify(await client.call(functions.import_({ from: "x", ${mode} })))`),
  );
  const { status, stdout } = compile("right.ts");
  assert.equal(status, 0, stdout);
  assert.equal(JSON.parse(run(process.execPath, "right.js")).stdout, "x\n");
  const mistakes = [
    'client.call(functions.conformanceSubtract({ minuend: "44", subtrahend: 2 }))',
    "client.call(functions.conformanceSubtract({ minuend: 44 }))",
    "client.call(functions.conformanceWork({ duration: 1 }))",
    'client.call(functions.import_({ from: "x", mode: "other" }))',
    "(await client.call(functions.conformanceProfile())).greting",
    "(await (await client.start(functions.conformanceFanout({ children: [] }))).result()).completed.trim()",
  ];
  const files = mistakes.map((mistake, place) => {
    writeFileSync(`${app}/wrong${place}.ts`, program(mistake));
    return `wrong${place}.ts`;
  });
  const faulted = compile("--noEmit", ...files).stdout.match(/^\w+\.ts/gm);
  assert.deepEqual([...new Set(faulted)], files);
});

test("the client works in a page of another origin", async () => {
  const page = await show();
  const seen = await page.evaluate(async (url) => {
    const { Client } = await import("/node_modules/forrst/dist/index.js");
    const client = new Client(url, { token: "one that makes the browser ask first" });
    const exact = await client.call("conformance.work", {
      duration_ms: 300,
      output: 2n ** 53n + 1n,
    });
    const operation = await client.start("conformance.file", { bytes: 300_000 });
    let last;
    for await (const record of operation) last = record;
    const refusal = await client.call("no.such").catch((error) => error.code);
    return [
      isSecureContext,
      exact,
      last.status,
      (await (await operation.download("data.bin")).blob()).size,
      refusal,
    ];
  }, server.url);
  assert.deepEqual(seen, [false, 2n ** 53n + 1n, "completed", 300_000, "FUNCTION_NOT_FOUND"]);
});

test("the element shows steps, progress, errors as text, and downloads", async () => {
  const message = '<img src=x onerror="alert(1)">';
  const operations = await Promise.all([
    client.start(WORK, { duration_ms: 4000, steps: 2 }),
    client.start(WORK, { fail: { code: "BROKEN", message } }),
    client.start("files.named"),
  ]);
  const urls = await Promise.all(operations.map(async (it) => (await it.share()).url));
  const page = await show(...urls, `${urls[0]}x`);
  const [working, failed, named, expired] = [0, 1, 2, 3].map((it) =>
    page.locator("forrst-operation").nth(it),
  );
  await working.getByRole("status").getByText("Done").waitFor();
  assert.deepEqual(await working.locator("[part~=step]").allTextContents(), ["✓Step 1", "✓Step 2"]);
  assert.equal(await working.getByRole("progressbar").getAttribute("value"), "1");
  assert.equal(await failed.getByRole("alert").textContent(), message);
  assert.equal(await page.locator("img").count(), 0);
  assert.match(await expired.getByRole("alert").textContent(), /expired/);
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    named.getByRole("link", { name: "März #1 50% <b>.csv" }).click(),
  ]);
  assert.equal(readFileSync(await download.path(), "utf8"), "hello");
});

test("eight elements share a page's connections, outlast a restart, and cancel", async () => {
  const start = async () =>
    (
      await (
        await client.start("conformance.approval", { timeout_ms: HOUR })
      ).share({ cancel: true })
    ).url;
  const page = await show(...(await Promise.all(Array.from({ length: 8 }, start))));
  const eighth = (word) =>
    page.getByRole("status").getByText(word, { exact: true }).nth(7).waitFor();
  await eighth("Waiting");
  await server.kill();
  await server.start();
  for (const element of await page.locator("forrst-operation").all()) {
    await element.getByRole("button", { name: "Cancel" }).click();
  }
  await eighth("Cancelled");
  assert.equal(await page.getByRole("button").count(), 0);
});

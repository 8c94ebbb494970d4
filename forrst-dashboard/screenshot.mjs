// Takes the README's picture of the dashboard, from a demo that has run for a while.
//
// Usage, after `cargo build -p forrst-cli` and with the npm packages that `.ci/run` installs:
//     node forrst-dashboard/screenshot.mjs [SECONDS]
// The default of 600 seconds fills the charts.

import { execFileSync, spawn } from "node:child_process";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const checkout = fileURLToPath(new URL("..", import.meta.url));
const target = resolve(checkout, process.env.CARGO_TARGET_DIR ?? "target");
const { chromium } = createRequire(`${target}/node/`)("playwright-core");

const demo = spawn(`${target}/debug/forrst`, ["serve", "--demo", "--listen", "127.0.0.1:0"], {
  env: { ...process.env, FORRST_STORE: undefined, RUST_LOG: "error" },
  stdio: ["ignore", "pipe", "inherit"],
});
try {
  const lines = createInterface({ input: demo.stdout })[Symbol.asyncIterator]();
  await lines.next();
  const address = (await lines.next()).value.split(" ").at(-1);
  await setTimeout(1000 * Number(process.argv[2] ?? 600));

  const browser = await chromium.launch({
    executablePath: execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
    args: ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"],
  });
  const page = await browser.newPage({ viewport: { width: 1280, height: 820 } });
  await page.goto(address);
  await page.locator("#live[data-state=live]").waitFor();
  await page.screenshot({ path: resolve(checkout, "docs/dashboard.png") });
  await browser.close();
} finally {
  demo.kill("SIGKILL");
}

// Every page, as axe-core and a narrow screen find it, and the ways from one to another.

import assert from "node:assert/strict";
import * as it from "./support.mjs";

const { OPERATOR, heading, press, rowIds, scenario, shows } = it;
const AXE = it.require("axe-core").source;

async function judge(page, name) {
  // What is folded away would not be looked at.
  await page.locator("details").evaluateAll((all) => {
    for (const panel of all) panel.open = true;
  });
  await page.evaluate(AXE);
  for (const [colorScheme, width] of [
    ["light", 1280],
    ["dark", 1280],
    ["light", 360],
  ]) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 800 });
    const options = { preload: false, resultTypes: ["violations"] };
    const { violations } = await page.evaluate((given) => axe.run(given), options);
    const found = violations.map((one) => `${one.impact} ${one.id}: ${one.nodes[0].html}`);
    const serious = found.filter((text) => /^(serious|critical)/.test(text));
    assert.deepEqual(serious, [], `${name}, ${colorScheme}, ${width} wide`);
    const taken = await page.evaluate(() => document.documentElement.scrollWidth);
    assert.ok(taken <= width, `${name} takes ${taken} of ${width}`);
  }
}

scenario(
  "no page has a serious violation or is too wide",
  async ({ server, visit, expectError }) => {
    const stranger = await visit();
    await stranger.goto("./");
    await judge(stranger, "sign-in");
    const page = await visit(OPERATOR);
    await judge(page, "the empty overview");

    const waiting = await server.submit(
      "test.marked",
      {},
      { callback: `http://${server.address}/x` },
    );
    const failed = await server.submit("test.marked", { fail: true });
    for (const id of [waiting, failed, failed]) await server.tell(id, it.MARKUP, { a: [1, null] });
    await server.until(failed, (record) => record.undo?.status === "completed");
    await server.until(waiting, (record) => record.waiting?.step.startsWith("5"));
    await server.run("test.family", { widths: [2] });
    await server.ask("kill", { operation_id: await server.hold() });
    await server.ask("pause", { function: "test.form" });
    await server.submit("test.form", { text: "a", count: 1 });
    await server.ask("set-schedule", { name: "own", function: "test.job", cron: "@yearly" });
    const ttl = { value: 1, unit: "hour" };
    const share = (id) => server.ask("share", { operation_id: id, ttl, cancel: true });

    expectError(it.status(404));
    expectError(it.status(400));
    for (const address of [
      "./?done=cancelled-2",
      "operations",
      "operations?function=none",
      "operations?status=wrong",
      `operation?id=${waiting}`,
      `operation?id=${failed}`,
      "operation?id=op_none",
      `confirm?verb=cancel&id=${waiting}`,
      "functions",
      "function?name=test.form",
      "schedules",
      "schedule?name=own",
      "nodes",
      "no/such/page",
      `shared?token=${(await share(waiting)).token}`,
      `shared?token=${(await share(failed)).token}`,
      "shared?token=wrong",
    ]) {
      await page.goto(address);
      await judge(page, address);
    }
    await page.goto("operations?status=failed");
    await press(page, "Retry all that match");
    await heading(page, "Retry 1 operation?");
    await judge(page, "the confirmation for all that match");
    await page.goto(`operation?id=${failed}`);
    await page.getByText("Share", { exact: true }).click();
    await press(page, "Make a link");
    await heading(page, "The link is ready");
    await judge(page, "a new link");
  },
);

scenario("the overview's figures lead to their lists", async ({ server, visit }) => {
  const failed = await server.run("test.job", { fail: true });
  await server.run("test.job");
  await server.run("test.job");
  await server.ask("pause", { function: "test.job" });
  const stuck = await server.submit("test.job");
  await server.submit("test.job", {}, { delay: { value: 1, unit: "hour" } });
  const page = await visit(OPERATOR);
  assert.deepEqual(await page.locator("#totals strong").allTextContents(), [
    "2",
    "0",
    "2",
    "1",
    "0",
  ]);
  for (const period of ["Hour", "Day", "Week", "10 minutes"]) {
    await press(page, period);
    await shows(page, "[aria-current=true]", period);
    const figures = await page.locator(".headline strong").allTextContents();
    assert.deepEqual(figures.slice(0, 2), ["2", "1"], period);
    assert.ok((await page.locator(".chart rect").count()) >= 2, period);
    await page.locator('#charts a[href*="status=failed&since="]').waitFor();
  }
  await shows(page, "#attention", "test.job starts none of its operations");
  assert.deepEqual(
    await page.locator("#oldest tbody tr").evaluateAll((all) => all.map((row) => row.id)),
    [stuck],
  );
  await shows(page, "#oldest", "Waits while its function is paused");
  await page.locator("#totals a", { hasText: "failed" }).click();
  await heading(page, "Operations");
  assert.deepEqual(await rowIds(page), [failed]);

  await press(page, "Nodes");
  await shows(page, "#nodes", "0 of 64");
});

scenario("each filter narrows the list and stays in the address", async ({ server, visit }) => {
  const parent = await server.run("test.family", { widths: [55] });
  const options = { token: "north/ann", labels: { order: "4711" }, key: "key-1" };
  const wanted = await server.run("test.job", { fail: true }, options);
  const page = await visit(OPERATOR);
  const search = async (label, value) => {
    await page.goto("operations");
    await page.getByText("More filters").click();
    await page.locator("#filter").getByLabel(label, { exact: true }).fill(value);
    await Promise.all([page.waitForURL(/\?/), press(page, "Search")]);
    await page.reload();
    assert.equal(
      await page.locator("#filter").getByLabel(label, { exact: true }).first().inputValue(),
      value,
    );
    assert.equal([...new URL(page.url()).searchParams].length, 1, page.url());
    return rowIds(page);
  };
  for (const [label, value] of Object.entries({
    Function: "test.job",
    Label: "order=4711",
    "Error code": "BROKEN",
    Caller: "ann",
    Tenant: "north",
    "Idempotency key": "key-1",
  })) {
    assert.deepEqual(await search(label, value), [wanted], label);
  }
  assert.deepEqual(await search("Created from (UTC)", "2999-01-01T00:00"), []);
  await shows(page, "#list", "Nothing matches");
  assert.deepEqual(await search("Created before (UTC)", "2001-01-01T00:00"), []);
  assert.equal((await search("Parent's id", parent)).length, 50);
  await Promise.all([page.waitForURL(/cursor/), press(page, "Older")]);
  assert.equal((await rowIds(page)).length, 5);

  await page.goto("operations");
  await page.getByRole("checkbox", { name: "failed" }).check();
  await page.getByRole("checkbox", { name: "cancelled" }).check();
  await page.locator("[name=since]").selectOption("Last hour");
  await Promise.all([
    page.waitForURL(/\?status=failed&status=cancelled&since=1h$/),
    press(page, "Search"),
  ]);
  assert.deepEqual(await rowIds(page), [wanted]);

  // The keyboard alone leads from any page to an operation.
  for (const [text, next] of [
    ["order=4711", /label=order/],
    ["key-1", /idempotency_key=key-1/],
    [` ${wanted} `, /operation\?id=op_/],
  ]) {
    await page.keyboard.press("/");
    await page.keyboard.type(text);
    await Promise.all([page.waitForURL(next), page.keyboard.press("Enter")]);
    await shows(page, "main", "BROKEN");
  }
});

scenario("children, steps and the log come in pages", async ({ server, visit }) => {
  const root = await server.run("test.family", { widths: [25, 1, 1] });
  const page = await visit(OPERATOR);
  await page.goto(`operation?id=${root}`);
  await shows(page, "#children", "25 completed");
  assert.equal(await page.locator("#children li").count(), 20);
  await Promise.all([page.waitForURL(/children=/), press(page, "Earlier children")]);
  assert.equal(await page.locator("#children li").count(), 5);
  await page.getByText("Show its children").first().click();
  await page.locator(".tree .tree").getByText("Show its children").click();
  await page.locator(".tree .tree .tree .title").click();
  await page.locator("#trail .title").nth(2).waitFor();
  await Promise.all([
    page.waitForURL(new RegExp(`id=${root}$`)),
    page.locator("#trail .title").first().click(),
  ]);

  await page.goto(`operation?id=${await server.run("test.job", { steps: 60, lines: 130 })}`);
  await shows(page, "#timeline", "Steps 51 to 60 of 60");
  await press(page, "Earlier steps");
  await shows(page, "#timeline", "Steps 1 to 50 of 60");
  assert.match(await page.locator("#entries").textContent(), /^[^.]*line 31\..*line 130\.$/);
  await press(page, "Earlier entries");
  await shows(page, "#entries", "line 1.");
});

scenario(
  "the chosen theme stays, and every page works without the script",
  async ({ server, visit }) => {
    const page = await visit(OPERATOR);
    const ground = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    const light = await ground();
    await press(page, "Switch between light and dark");
    await page.reload();
    assert.notEqual(await ground(), light);

    const id = await server.hold();
    const plain = await visit(OPERATOR, { javaScriptEnabled: false });
    await plain.goto("operations");
    await plain.getByLabel(`Tick ${id}`).check();
    await press(plain, "Cancel the ticked rows");
    await press(plain, "Cancel 1 operation");
    await shows(plain, ".notice", "1 operation cancelled.");
    assert.equal(await server.statusOf(id), "cancelled");
  },
);

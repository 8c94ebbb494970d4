// Pages that are open while things happen.

import assert from "node:assert/strict";
import * as it from "./support.mjs";

const { OPERATOR, heading, isLive, press, rowIds, scenario, shows } = it;

scenario("an update keeps what is typed, selected and unfolded", async ({ server, visit }) => {
  const id = await server.submit("test.job", { hold: true, steps: 1 });
  const page = await visit(OPERATOR);
  await page.goto(`operation?id=${id}`);
  await page.locator("#timeline summary").click();
  await page.locator("#arguments summary").click();
  await page.getByText("Send a message").click();
  await page.getByLabel("Type").click();
  await page.keyboard.type("do");
  // The first message adds a section above the form, and a progress bar and a log.
  await server.tell(id, "first", 0.3);
  await shows(page, "#now", "30%");
  await shows(page, "#messages", "first");
  await shows(page, "#entries", "got first");
  await page.keyboard.type("ne");
  assert.equal(await page.getByLabel("Type").inputValue(), "done");
  const isOpen = (selector) => page.locator(selector).evaluate((panel) => panel.open);
  assert.deepEqual([await isOpen("#timeline details"), await isOpen("#arguments")], [true, false]);

  await page.locator("#own-id").selectText();
  await server.tell(id, "second", 0.6);
  await shows(page, "#now", "60%");
  assert.equal(await page.evaluate(() => getSelection().toString()), id);
  await press(page, "Send");
  await heading(page, "completed");
});

scenario(
  "ticked rows stay while the list changes, and the action goes to them",
  async ({ server, visit }) => {
    const [first, leaving, last] = [await server.hold(), await server.hold(), await server.hold()];
    const page = await visit(OPERATOR);
    await page.goto("operations?status=processing");
    await page.locator("[name=function]").fill("half typed");
    const newer = await server.hold();
    await page.locator(`#${newer}`).waitFor();
    for (const id of [first, leaving]) await page.getByLabel(`Tick ${id}`).check();

    const newest = await server.hold();
    await server.tell(leaving, "done");
    await server.until(leaving, (record) => record.completed_at);
    await server.tell(last, "on", 0.4);
    await shows(page, `#${last}`, "40%");
    assert.deepEqual(await rowIds(page), [newer, last, leaving, first]);
    assert.equal(await page.locator("[name=function]").inputValue(), "half typed");

    await press(page, "Cancel the ticked rows");
    await shows(page, "main", "This leaves out 1 of 2");
    await press(page, "Cancel 1 operation");
    await shows(page, ".notice", "1 operation cancelled.");
    assert.deepEqual(await rowIds(page), [newest, newer, last]);

    // Even the last rows of a list stay, and it catches up when they are unticked.
    await page.getByLabel("Tick all rows").check();
    await page.evaluate(() => {
      const listen = EventSource.prototype.addEventListener;
      EventSource.prototype.addEventListener = function (name, handler) {
        listen.call(this, name, handler);
        listen.call(this, name, (event) => {
          if (event.data?.includes("Nothing matches")) document.body.dataset.heard = "yes";
        });
      };
      document.dispatchEvent(new Event("visibilitychange"));
    });
    for (const id of [newest, newer, last]) await server.tell(id, "done");
    await page.locator("[data-heard]").waitFor();
    assert.deepEqual(await rowIds(page), [newest, newer, last]);
    await page.getByLabel("Tick all rows").click();
    await shows(page, "#list", "Nothing matches");

    // A click leaves the focus in the list, which must not hold it.
    const clicked = await server.hold();
    await page.getByLabel(`Tick ${clicked}`).check();
    await page.getByLabel(`Tick ${clicked}`).uncheck();
    const following = await server.hold();
    await page.getByLabel(`Tick ${following}`).waitFor();
  },
);

scenario(
  "an open page outlives a server that is killed and started again",
  async ({ server, visit, expectError }) => {
    await server.run("test.job");
    const id = await server.hold();
    const page = await visit(OPERATOR);
    const overview = await page.context().newPage();
    await overview.goto("./");
    await page.goto(`operation?id=${id}`);
    await page.getByText("Send a message").click();
    await page.getByLabel("Type").fill("done");
    await isLive(page);

    // The browser itself logs each connection that fails.
    expectError(/net::ERR_(CONNECTION_(REFUSED|RESET)|INCOMPLETE_CHUNKED_ENCODING|EMPTY_RESPONSE)/);
    await server.kill();
    await shows(page, "#live", "Reconnecting");
    await server.start();
    await isLive(page);
    await shows(page, "#timeline", "worker lost");
    await press(page, "Send");
    await heading(page, "completed");
    await shows(overview, ".headline", "2 completed");
  },
);

scenario(
  "eight tabs work over six connections, and a hidden one has no stream",
  async ({ server, visit }) => {
    const id = await server.hold();
    const first = await visit(OPERATOR);
    await first.context().addInitScript(() => {
      const streams = [];
      window.EventSource = class extends EventSource {
        constructor(address) {
          super(address);
          streams.push(this);
        }
      };
      window.openStreams = () =>
        streams.filter((one) => one.readyState !== EventSource.CLOSED).length;
      // Under automation no tab is ever hidden.
      window.hide = (value) => {
        Object.defineProperty(document, "hidden", { value, configurable: true });
        document.dispatchEvent(new Event("visibilitychange"));
      };
    });
    const tabs = [first];
    while (tabs.length < 8) tabs.push(await first.context().newPage());
    for (const tab of tabs) {
      await tab.goto(`operation?id=${id}`);
      await isLive(tab);
    }
    await server.tell(id, "on", 0.2);
    for (const tab of tabs) await shows(tab, "#now", "20%");

    await first.evaluate(() => hide(true));
    await press(tabs[1], "Live");
    for (const tab of tabs.slice(0, 2)) assert.equal(await tab.evaluate(() => openStreams()), 0);
    await server.tell(id, "on", 0.7);
    for (const tab of tabs.slice(2)) await shows(tab, "#now", "70%");
    for (const tab of tabs.slice(0, 2))
      assert.match(await tab.locator("#now").textContent(), /20%/);
    await first.evaluate(() => hide(false));
    await press(tabs[1], "Paused");
    for (const tab of tabs.slice(0, 2)) await shows(tab, "#now", "70%");
  },
);

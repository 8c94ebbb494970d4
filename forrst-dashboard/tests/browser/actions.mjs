// Every button, and what the server then has.

import assert from "node:assert/strict";
import * as it from "./support.mjs";

const { OPERATOR, heading, idOf, press, rowIds, scenario, shows } = it;
const notice = (page, text) => shows(page, ".notice", text);

scenario(
  "one operation is sent to, cancelled, retried, killed and deleted",
  async ({ server, visit, expectError }) => {
    const id = await server.submit("test.job", { hold: true, steps: 1 });
    const page = await visit(OPERATOR);
    await page.goto(`operation?id=${id}`);
    const file = page.locator("#artifacts a");
    assert.deepEqual(await it.download(page, file), ["März #1 50%.csv", "a,b\n"]);

    expectError(it.status(400));
    await page.getByText("Send a message").click();
    await page.getByLabel("Type").fill("half");
    await page.getByLabel("Body").fill("{0.5");
    await press(page, "Send");
    await shows(page, ".alert", "is not JSON");
    assert.equal(await page.getByLabel("Type").inputValue(), "half");
    await page.getByLabel("Body").fill("0.5");
    await press(page, "Send");
    await notice(page, "in the operation's mailbox");
    await shows(page, "#messages", "half from operator");
    await shows(page, "#now", "50%");

    await press(page, "Cancel");
    await heading(page, "Cancel 1 operation?");
    assert.equal(await server.statusOf(id), "processing");
    await press(page, "Cancel 1 operation");
    await notice(page, "1 operation cancelled.");
    await heading(page, "cancelled");

    await press(page, "Retry");
    await notice(page, "1 operation retried.");
    const retry = await server.until(idOf(page), (record) => record.artifacts);
    const first = await server.ask("inspect", { operation_id: id });
    assert.deepEqual([retry.retry_of, retry.steps[0].started_at], [id, first.steps[0].started_at]);
    await press(page, "Kill");
    await press(page, "Kill 1 operation");
    await notice(page, "1 operation killed.");
    assert.equal(await server.statusOf(retry.operation_id), "cancelled");

    await press(page, "Retry from the start");
    await press(page, "Retry 1 operation");
    await notice(page, "1 operation retried.");
    const fresh = await server.until(idOf(page), (record) => record.artifacts);
    assert.ok(fresh.steps[0].started_at > first.steps[0].started_at);

    await page.goto(`operation?id=${id}`);
    await press(page, "Delete");
    await press(page, "Delete 1 operation");
    await notice(page, "1 operation deleted.");
    assert.deepEqual(await rowIds(page), [fresh.operation_id, retry.operation_id]);
  },
);

scenario(
  "ticked rows are cancelled, retried and deleted",
  async ({ server, visit, expectError }) => {
    const locked = await server.run("test.job", {}, { labels: { locked: "yes" } });
    const [one, other, spared] = [await server.hold(), await server.hold(), await server.hold()];
    const page = await visit(OPERATOR);
    const act = async (verb, ids, count) => {
      for (const id of ids) await page.getByLabel(`Tick ${id}`).check();
      await press(page, `${verb} the ticked rows`);
      await press(page, `${verb} ${count} operations`);
    };
    await page.goto("operations?function=test.job");
    assert.ok(await page.getByLabel("Cancel the ticked rows").isDisabled());
    await act("Cancel", [one, other, locked], 2);
    await notice(page, "2 operations cancelled.");
    assert.match(page.url(), /function=test.job/);
    const statuses = await Promise.all([one, other, spared].map((id) => server.statusOf(id)));
    assert.deepEqual(statuses, ["cancelled", "cancelled", "processing"]);
    await act("Retry", [one, other], 2);
    await notice(page, "2 operations retried.");
    assert.equal((await rowIds(page)).length, 6);

    await page.getByLabel("Tick all rows").check();
    await shows(page, "#ticked-count", "6 ticked");
    await press(page, "Retry the ticked rows");
    await heading(page, "Nothing to retry");
    await press(page, "Back");

    expectError(it.status(409));
    await act("Delete", [one, other, locked], 3);
    await heading(page, "2 of 3 operations deleted");
    await shows(page, "li", "It is locked.");
    await Promise.all([page.waitForURL(/operations/), press(page, "Back to the list")]);
    assert.equal((await rowIds(page)).length, 4);
  },
);

scenario(
  "all that match are counted first, and what comes later is spared",
  async ({ server, visit }) => {
    const options = { labels: { batch: "7" }, delay: { value: 1, unit: "hour" } };
    await Promise.all(Array.from({ length: 60 }, () => server.submit("test.job", {}, options)));
    const unlike = await server.hold();
    const page = await visit(OPERATOR);
    const batch = async (status) =>
      (await server.ask("search", { labels: { batch: "7" }, status, limit: 500 })).operations
        .length;
    const act = async (verb, query, count, meanwhile) => {
      await page.goto(`operations?label=batch%3D7${query}`);
      await press(page, `${verb} all that match`);
      await heading(page, `${verb} ${count} operations?`);
      await meanwhile?.();
      await press(page, `${verb} ${count} operations`);
      await shows(page, "#result", `"done": ${count}`);
    };
    await act("Cancel", "", 60, () => server.submit("test.job", {}, options));
    assert.deepEqual([await batch("cancelled"), await batch("pending")], [60, 1]);
    await act("Retry", "", 60);
    await act("Delete", "&status=cancelled", 60);
    assert.deepEqual([await batch("cancelled"), await batch([])], [0, 61]);
    assert.equal(await server.statusOf(unlike), "processing");
  },
);

scenario(
  "a function is paused, resumed, and started from its form",
  async ({ server, visit, expectError }) => {
    const page = await visit(OPERATOR);
    await press(page, "Functions");
    await press(page, "Pause test.form");
    await notice(page, "Paused");
    await press(page, "test.form");
    await heading(page, "paused");
    await shows(page, ".facts", "One start every 10 ms");

    expectError(it.status(400));
    const field = (name) => page.locator(`[name="argument.${name}"]`);
    await field("text").fill("hello");
    await field("count").fill("0");
    await field("urgent").selectOption("true");
    await field("level").selectOption("Low");
    await page.locator("textarea").fill("[1, 2]");
    await page.getByText("Label, delay and priority").click();
    await page.locator("[name=label]").fill("order=4711");
    await page.locator("[name=priority]").selectOption("High");
    await press(page, "Start");
    await shows(page, ".alert", "count");
    await field("count").fill("3");
    await press(page, "Start");
    await notice(page, "1 operation started.");
    const started = await server.ask("inspect", { operation_id: idOf(page) });
    const typed = { text: "hello", count: 3, urgent: true, level: "Low", [it.MARKUP]: [1, 2] };
    assert.deepEqual(
      [started.arguments, started.labels, started.status],
      [typed, { order: "4711" }, "pending"],
    );

    await page.goto("function?name=test.form");
    await shows(page, "#totals a", "pending1");
    await press(page, "Resume test.form");
    await notice(page, "Resumed");
    await shows(page, "#totals a", "completed1");
    await Promise.all([page.waitForURL(/as=json/), press(page, "Write the arguments as JSON")]);
    await page.locator("textarea").fill('{"text": "later", "count": 1}');
    await page.getByText("Label, delay and priority").click();
    await page.locator("[name=delay]").fill("2h");
    await press(page, "Start");
    await shows(page, "#facts", "Not before");

    await page.goto("function?name=test.echo");
    await page.locator("textarea").fill('{"a": 1}');
    await press(page, "Call");
    await shows(page, ".json", '"a": 1');
  },
);

scenario(
  "a schedule is created, edited, paused, run and deleted",
  async ({ server, visit, expectError }) => {
    const page = await visit(OPERATOR);
    const stored = async () =>
      (await server.ask("schedules")).schedules.find((one) => one.name === "new year");
    const row = page.locator("tr", { hasText: "new year" });
    await press(page, "Schedules");
    await shows(page, "tr", /declared.*1 Jan \d{4}, 02:30:00 JST/);
    assert.equal(await page.getByText("Edit").count(), 0);

    expectError(it.status(400));
    expectError(it.status(409));
    await press(page, "New schedule");
    const fill = (name, text) => page.locator(`[name=${name}]`).fill(text);
    await fill("name", "declared");
    await fill("function", "test.job");
    await fill("cron", "0 9 30 2 *");
    await fill("timezone", "Europe/Berlin");
    await fill("arguments", '{"fail": true}');
    await press(page, "Save");
    await shows(page, ".alert", "Another schedule has this name");
    await fill("name", "new year");
    await press(page, "Save");
    await shows(page, ".alert", "cron");
    await fill("cron", "0 9 1 1 *");
    await press(page, "Save");
    await notice(page, "saved");
    assert.match(await row.textContent(), /1 Jan \d{4}, 09:00:00 CET.*Has not run yet/);

    await press(page, "Edit new year");
    await fill("cron", "");
    await fill("timezone", "");
    await fill("every", "36h");
    await page.locator("[name=overlap]").selectOption("Run both");
    await press(page, "Save");
    await shows(page, "tr", "Every 1 d 12 h");
    const { overlap, arguments: given } = await stored();
    assert.deepEqual([overlap, given], ["allow", { fail: true }]);

    await press(page, "Pause new year");
    await notice(page, "Paused");
    assert.equal((await stored()).paused, true);
    await press(page, "Resume new year");
    await notice(page, "Resumed");
    await press(page, "Run now: new year");
    await heading(page, "failed");
    await press(page, "Schedules");
    await row.getByText("failed").waitFor();

    await press(page, "Edit new year");
    assert.equal(await page.locator("[name=every]").inputValue(), "36h");
    await page.getByText("Delete this schedule").click();
    await press(page, "Delete");
    await notice(page, "deleted");
    assert.equal(await stored(), undefined);
  },
);

scenario(
  "a shared link follows, downloads, cancels if it may, and is revoked",
  async ({ server, visit }) => {
    const id = await server.submit("test.job", { hold: true, steps: 2 });
    const page = await visit(OPERATOR);
    const openPanel = async () => {
      await page.goto(`operation?id=${id}`);
      await page.getByText("Share", { exact: true }).click();
    };
    const share = async (mayCancel) => {
      await openPanel();
      await page.getByLabel("It may also cancel").setChecked(mayCancel);
      await press(page, "Make a link");
      await press(page, "Copy the link");
      await shows(page, "button", "Copied");
      const customer = await visit(null, { viewport: { width: 360, height: 700 } });
      await customer.goto(await page.locator("#shared-link").textContent());
      return customer;
    };
    const [reader, steerer] = [await share(false), await share(true)];
    await shows(reader, ".steps", "Part 2");
    assert.equal(await reader.locator("nav, #cancel").count(), 0);
    await server.tell(id, "Packing", 0.25);
    await shows(reader, "#state", /25%.*Packing/);
    assert.deepEqual(await it.download(reader, reader.locator("#files a")), [
      "März #1 50%.csv",
      "a,b\n",
    ]);

    await steerer.getByText("Cancel this").click();
    await press(steerer, "Yes, cancel it");
    await heading(steerer, "Cancelled");
    await heading(reader, "Cancelled");
    await openPanel();
    await press(page, "Revoke all links");
    await notice(page, "2 links revoked.");
    await heading(reader, "This link does not work any more");
  },
);

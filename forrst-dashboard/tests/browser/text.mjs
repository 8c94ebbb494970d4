// What callers and handlers write, and how much of it.

import assert from "node:assert/strict";
import * as it from "./support.mjs";

const { MARKUP, OPERATOR, heading, isLive, press, scenario, shows } = it;
const IN_JSON = JSON.stringify(MARKUP);

/** Each selector's element has the markup as text, and no page has made an element of it. */
async function staysText(page, selectors) {
  for (const selector of selectors) {
    const [place, text] = Array.isArray(selector) ? selector : [selector, MARKUP];
    await page.locator(place).filter({ hasText: text }).first().waitFor({ state: "attached" });
  }
  assert.equal(await page.locator(".injected, main img").count(), 0, page.url());
}

scenario(
  "markup in every field stays text, at first and in updates",
  async ({ server, visit, expectError }) => {
    const token = `${MARKUP}/${MARKUP}`;
    const own = await visit(token);
    await staysText(own, [".who"]);
    await own.goto("operations");
    await isLive(own);
    const options = { token, key: MARKUP, context: { [MARKUP]: MARKUP }, labels: { own: MARKUP } };
    const id = await server.submit("test.marked", { [MARKUP]: MARKUP, fail: true }, options);
    await staysText(own, [".tags .hint", ".label", ".waiting"]);

    const page = await visit(OPERATOR);
    await staysText(page, ["#oldest .waiting"]);
    await page.goto(`operation?id=${id}`);
    assert.equal(await page.getByLabel("Type").inputValue(), MARKUP);
    await server.ask("send", { operation_id: id, type: `x${MARKUP}`, body: MARKUP }, { token });
    await page.getByLabel("Body").fill(IN_JSON);
    await press(page, "Send");
    await shows(page, "#messages", "taken by");
    const json = (place) => [`${place} .json`, IN_JSON];
    await staysText(page, [
      ...[
        "#now p",
        "#facts dd",
        "#facts .label",
        ".timeline .hint",
        ".step",
        ".error .code",
        ".error bdi",
      ],
      ...[
        ".error .hint",
        "#artifacts bdi",
        "#messages strong",
        "#messages .hint",
        "#entries bdi",
        "#send code",
      ],
      ...["#arguments", "#context", "#partial", "#messages", ".error", ".timeline details"].map(
        json,
      ),
    ]);
    assert.equal((await it.download(page, page.locator("#artifacts a")))[1], MARKUP);

    const ttl = { value: 1, unit: "hour" };
    const customer = await visit();
    await customer.goto(
      `shared?token=${(await server.ask("share", { operation_id: id, ttl })).token}`,
    );
    await staysText(customer, ["#state p", ".steps li", "#files bdi"]);
    await server.tell(id, MARKUP);
    await staysText(customer, [".alert"]);
    await staysText(page, ["#summary .error"]);

    // Each link keeps its value, and the form that it fills in shows it.
    for (const link of [
      "#summary .code",
      "#facts .label",
      "#facts a[href*=caller]",
      "#facts a[href*=tenant]",
    ]) {
      await page.goto(`operation?id=${id}`);
      await page.locator(link).first().click();
      await page.locator(`#list #${id}`).waitFor();
      const values = await page
        .locator("#filter input")
        .evaluateAll((all) => all.map((one) => one.value));
      assert.ok(
        values.some((value) => value.endsWith(MARKUP)),
        link,
      );
      await press(page, "Delete all that match");
      await staysText(page, [".facts"]);
    }

    await server.ask("set-schedule", {
      name: MARKUP,
      function: "test.marked",
      cron: "@yearly",
      arguments: { MARKUP },
    });
    await page.goto("schedules");
    await staysText(page, ["td .title"]);
    await press(page, `Edit ${MARKUP}`);
    await staysText(page, ["details p", ["textarea", IN_JSON]]);
    await page.goto("nodes");
    await staysText(page, ["td strong", ".when"]);
    await page.goto("functions");
    await staysText(page, [".hint"]);
    await page.goto("function?name=test.form");
    await staysText(page, [".field small", ".field span", "option", ".facts dd", json("details")]);

    expectError(it.status(400));
    await page.locator('[name="argument.count"]').fill(MARKUP);
    await page.locator("textarea").fill(`</textarea>${MARKUP}`);
    await press(page, "Start");
    await staysText(page, [".alert"]);
    assert.equal(await page.locator("textarea").inputValue(), `</textarea>${MARKUP}`);
    await page.goto(
      `operations?${new URLSearchParams({ [MARKUP]: "1", since: MARKUP, done: `${MARKUP}-1` })}`,
    );
    await staysText(page, [".alert"]);
  },
);

scenario("numbers keep their digits, and text its line separators", async ({ server, visit }) => {
  const exact =
    '[9007199254740993,0.30000000000000004,"a\u2028b😀",{"$serde_json::private::RawValue":1.10}]';
  const id = await server.submit("test.job", `{"hold": true, "result": ${exact}}`);
  const page = await visit(OPERATOR);
  await page.goto(`operation?id=${id}`);
  await isLive(page);
  await server.tell(id, "done");
  const text = await page.locator("#result .json").textContent();
  assert.equal(text.replace(/[\n ]/g, ""), exact);

  await page.goto("function?name=test.form");
  await page.locator('[name="argument.count"]').fill("9007199254740993");
  await page.locator('[name="argument.ratio"]').fill("0.30000000000000004");
  await press(page, "Start");
  for (const part of ["#arguments", "#result"]) {
    await shows(page, part, /"count": 9007199254740993,\s+"ratio": 0.30000000000000004/);
  }
});

scenario(
  "a large result is cut, with a link to all of it, and no list carries it",
  async ({ server, visit }) => {
    const bytes = 4 * 1024 * 1024 - 2;
    const id = await server.run("test.job", { bytes });
    const page = await visit(OPERATOR);
    for (const address of ["operations", `operation?id=${id}`]) {
      assert.ok((await (await page.goto(address)).body()).length < 20000, address);
    }
    await heading(page, "completed");
    await shows(page, "#result", "This is the beginning of 4.0 MiB.");
    const whole = await page.request.get(
      await page.getByText("Open the whole value").getAttribute("href"),
    );
    assert.ok((await whole.text()) === `"${"x".repeat(bytes)}"`);
  },
);

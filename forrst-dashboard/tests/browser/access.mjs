// Who is visiting, and by which way.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, request } from "node:http";
import * as it from "./support.mjs";

const { OPERATOR, heading, press, rowIds, scenario, shows, signIn } = it;

async function listen(handler) {
  const server = createServer(handler).listen(0, "127.0.0.1").unref();
  await once(server, "listening");
  return server.address().port;
}

scenario(
  "a visitor signs in, sees only their own, and signs out",
  async ({ server, visit, expectError }) => {
    const own = await server.hold({ token: "acme/ann" });
    const foreign = await server.hold({ token: "acme/bob" });
    await server.run("test.job", {}, { token: "acme/bob" });
    for (const code of [401, 403, 404]) expectError(it.status(code));

    const page = await visit();
    await page.goto("operations?status=processing");
    await signIn(page, "wrong");
    await shows(page, ".alert", "That token is not known");
    await signIn(page, " acme/ann ");
    await heading(page, "Operations");
    assert.match(page.url(), /operations\?status=processing$/);
    assert.deepEqual(await rowIds(page), [own]);
    const cookies = (await page.context().cookies()).map((one) => [
      one.httpOnly,
      one.sameSite,
      one.path,
    ]);
    assert.deepEqual(cookies, Array(2).fill([true, "Lax", "/forrst/ui"]));

    await server.hold({ token: "acme/bob" });
    const second = await server.hold({ token: "acme/ann" });
    await page.locator(`#${second}`).waitFor();
    assert.deepEqual(await rowIds(page), [second, own]);
    await press(page, "Overview");
    await heading(page, "Overview");
    assert.deepEqual(await page.locator("#totals strong").allTextContents(), [
      "0",
      "2",
      "0",
      "0",
      "0",
    ]);
    await shows(page, ".headline", "0 completed");
    assert.deepEqual(await page.locator("header nav a").allTextContents(), [
      "Overview",
      "Operations",
      "Functions",
    ]);
    await page.goto(`operation?id=${foreign}`);
    await heading(page, "No such operation");
    await page.goto("nodes");
    await heading(page, "You may not do that");
    await page.goto("functions");
    assert.equal(await page.getByText(/^Pause$|test.hidden/).count(), 0);

    await press(page, "Sign out");
    await heading(page, "Sign in");
    await page.goto(`operation?id=${own}`);
    await heading(page, "Sign in");
  },
);

scenario(
  "another site's form does nothing, even if it knows every field",
  async ({ server, visit, expectError }) => {
    const id = await server.hold();
    const page = await visit(OPERATOR);
    const secret = await page.locator("[name=form_token]").first().inputValue();
    const fields = Object.entries({ form_token: secret, verb: "kill", id });
    const inputs = fields
      .map(([name, value]) => `<input name="${name}" value="${value}">`)
      .join("");
    // Another port of the same host is the same site, so the browser sends the cookies.
    const port = await listen((_, response) => {
      response.setHeader("Content-Type", "text/html");
      response.end(
        `<form method="post" action="${server.url}steer">${inputs}<button>Win</button></form>`,
      );
    });
    expectError(it.status(403));
    await page.goto(`http://127.0.0.1:${port}/`);
    await press(page, "Win");
    await shows(page, "main", "sent from another site");
    assert.equal(await server.statusOf(id), "processing");
  },
);

scenario(
  "all works under a proxy's prefix, by plain HTTP on another host",
  async ({ server, visit }) => {
    const [prefix, outside] = ["/tools/jobs", []];
    const port = await listen((asked, response) => {
      if (!asked.url.startsWith(`${prefix}/`)) {
        outside.push(asked.url);
        return response.writeHead(404).end();
      }
      const headers = {
        ...asked.headers,
        host: server.address,
        "x-forwarded-host": asked.headers.host,
      };
      const url = `http://${server.address}${asked.url.slice(prefix.length)}`;
      const passed = request(url, { method: asked.method, headers }, (answer) => {
        answer
          .on("error", () => response.destroy())
          .pipe(response.writeHead(answer.statusCode, answer.headers));
      });
      asked.pipe(passed.on("error", () => response.destroy()));
      response.on("close", () => passed.destroy());
    });
    const base = `http://jobs.test:${port}${prefix}/forrst/ui/`;
    const page = await visit(OPERATOR, { base });
    await page.goto(base.slice(0, -1));
    assert.equal(page.url(), base);
    assert.deepEqual(await page.evaluate(() => [isSecureContext, typeof crypto.randomUUID]), [
      false,
      "undefined",
    ]);
    for (const name of ["Nodes", "Schedules", "Operations", "Functions"]) {
      await page.locator("header").getByRole("link", { name }).click();
      await heading(page, name);
      await it.isLive(page);
    }
    await press(page, "test.job");
    await page.locator('[name="argument.hold"]').selectOption("true");
    await press(page, "Start");
    assert.deepEqual(await it.download(page, page.locator("#artifacts a")), [
      "März #1 50%.csv",
      "a,b\n",
    ]);
    await page.getByText("Share", { exact: true }).click();
    await page.getByLabel("It may also cancel").check();
    await press(page, "Make a link");
    await press(page, "Copy the link");
    await shows(page, "button", "Copied");
    const link = await page.locator("#shared-link").textContent();
    assert.ok(link.startsWith(`${base}shared?token=`), link);

    const customer = await visit();
    await customer.goto(link);
    assert.equal((await it.download(customer, customer.locator("#files a")))[1], "a,b\n");
    await customer.getByText("Cancel this").click();
    await press(customer, "Yes, cancel it");
    await heading(customer, "Cancelled");
    await press(page, "Sign out");
    await heading(page, "Sign in");
    assert.deepEqual(outside, []);
  },
);

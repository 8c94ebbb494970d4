// `node dbos.js URL rates SECONDS` prints the rate without steps, the idle time and the rate with three.
// `node dbos.js URL workflows COUNT` prints the seconds of a fan-out, and of waits for messages.
// Workflows start directly, which is faster than through one of its queues.

import { DBOS } from "@dbos-inc/dbos-sdk";
import { flood, idle, job, rate } from "./load.js";

const [url, part, amount] = process.argv.slice(2);
const register = (name, run) => DBOS.registerWorkflow(run, { name });
const work = register("work", async (_job, steps) => {
  for (let step = 1; step <= steps; step += 1) {
    await DBOS.runStep(async () => step, { name: `step-${step}` });
  }
});
const waiter = register("waiter", () => DBOS.recv("go", 3600));
const fanOut = register("fanOut", async (count) => {
  const children = [];
  for (let child = 0; child < count; child += 1) {
    children.push(await DBOS.startWorkflow(work)(job, 0));
  }
  for (const child of children) {
    await child.getResult();
  }
});

DBOS.setConfig({
  name: "bench",
  systemDatabaseUrl: url,
  systemDatabaseSchemaName: `dbos_${part}`,
  systemDatabasePoolSize: 16,
  enableOTLP: false,
  tracingEnabled: false,
  runAdminServer: false,
  logLevel: "error",
});
await DBOS.launch();

function round(seconds, steps) {
  const results = [];
  const submit = async () => results.push((await DBOS.startWorkflow(work)(job, steps)).getResult());
  return rate(seconds, submit, () => Promise.all(results));
}

async function messages(count) {
  const [handles, goesOn] = [[], (sent) => sent < count];
  await flood(goesOn, async () => handles.push(await DBOS.startWorkflow(waiter)(job)));
  await flood(goesOn, (place) => DBOS.send(handles[place].workflowID, {}, "go"));
  await Promise.all(handles.map((handle) => handle.getResult()));
}

async function timed(run) {
  const began = performance.now();
  await run(Number(amount));
  return (performance.now() - began) / 1000;
}

await round(1, 1);
if (part === "rates") {
  const rested = await idle(() => work(job, 0));
  console.log(await round(Number(amount), 0), rested, await round(Number(amount), 3));
} else {
  console.log(await timed(fanOut), await timed(messages));
}
await DBOS.shutdown();

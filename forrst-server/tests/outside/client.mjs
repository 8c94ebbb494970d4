// Uses the service at the URL in INPUT through OpenRPC's own client, and prints what it saw as JSON.

import { setTimeout as sleep } from "node:timers/promises";
import { Client, HTTPTransport, RequestManager, WebSocketTransport } from "@open-rpc/client-js";

const url = process.env.INPUT;
const isSocket = url.startsWith("ws:");
const transport = isSocket ? new WebSocketTransport(url) : new HTTPTransport(url);
const client = new Client(new RequestManager([transport]));
const call = (method, params) => client.request({ method, params });

/** Starts an operation, lets it end, and polls as its acceptance says. */
async function poll() {
  const acceptance = await call("oven.bake", { loaves: 3 });
  const ask = () => call(acceptance.poll.function, acceptance.poll.arguments);
  const isFinal = (record) => !["pending", "processing"].includes(record.status);
  const endedEarly = isFinal(await ask());
  await call("oven.open", {});
  let record = await ask();
  while (!isFinal(record)) {
    await sleep(20);
    record = await ask();
  }
  return { endedEarly, status: record.status, result: record.result };
}

/** Starts an operation, and lets it end once the subscription has begun. */
async function subscribe() {
  const { operation_id } = await call("oven.bake", [4]);
  const notifications = [];
  const ended = new Promise((resolve) => {
    client.onNotification(({ method, params }) => {
      notifications.push({ method, ...params });
      if (params.result.type === "snapshot") call("oven.open", {});
      if (params.result.operation.status === "completed") resolve();
    });
  });
  const id = await call("forrst.subscribe", { operation_id });
  await ended;
  const [first, last] = [notifications[0], notifications.at(-1)].map((it) => it.result);
  return {
    addressed: notifications.every((it) => it.method === "forrst.event" && it.subscription === id),
    first: first.type,
    last: last.type,
    result: last.operation.result,
  };
}

const refusal = (error) => [error.code, error.data.errors[0].code];
const seen = {
  byName: await call("math.subtract", { take: 2, from: 9 }),
  byPosition: await call("math.subtract", [9, 2]),
  enveloped: await call("forrst.call", { call: { function: "math.subtract", arguments: [9, 2] } }),
  refused: await call("math.subtract", { from: "nine", take: 2 }).catch(refusal),
  discovered: (await call("rpc.discover", [])).info.title,
  polled: await poll(),
  followed: isSocket ? await subscribe() : null,
};
console.log(JSON.stringify(seen));
client.close();

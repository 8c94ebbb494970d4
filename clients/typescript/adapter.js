// Lets `forrst conformance client` drive this client.

import { text } from "node:stream/consumers";
import { CallbackVerifier, Client, parseJson, stringifyJson } from "forrst";

const KINDS = {
  OperationFailed: "failed",
  OperationCancelled: "cancelled",
  TimeoutError: "timeout",
  ServerError: "server",
  TransportError: "transport",
  CallbackError: "invalid",
};

const task = parseJson(await text(process.stdin));
const [client, bounds] = [new Client(task.url), { timeout: task.timeout_ms }];

const actions = {
  call: () => client.call(task.function, task.arguments, bounds),
  start: async () => (await client.start(task.function, task.arguments)).result(bounds),
  resume: () => client.attach(task.operation_id).result(bounds),
  cancel: () => client.attach(task.operation_id).cancel(),
  async list() {
    const ids = [];
    for await (const record of client.list()) ids.push(record.operation_id);
    return ids;
  },
  verify: async () =>
    (await new CallbackVerifier(task.secret).verify(task.headers, task.body)).outcome(),
};

async function perform() {
  if (!Object.hasOwn(actions, task.action)) return { unsupported: true };
  try {
    return { result: (await actions[task.action]()) ?? null };
  } catch (error) {
    if (error.name === "AnsweredInline") return { result: error.result };
    if (!Object.hasOwn(KINDS, error.name)) throw error;
    return {
      error: { kind: KINDS[error.name], operation_id: error.operationId, code: error.code },
    };
  }
}

console.log(stringifyJson(await perform()));

// `node bullmq.js PORT SECONDS`, with Redis on that loopback port, prints the rate and the idle time.

import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Queue, Worker } from "bullmq";
import { CONCURRENCY, idle, job, rate } from "./load.js";

const [port, seconds] = process.argv.slice(2).map(Number);
const connection = { host: "127.0.0.1", port };
const queue = new Queue("jobs", { connection });
const worker = new Worker("jobs", async () => {}, { connection, concurrency: CONCURRENCY });
const submit = () => queue.add("job", job);

async function round(time) {
  const before = await queue.getCompletedCount();
  return rate(time, submit, async (count) => {
    while ((await queue.getCompletedCount()) < before + count) {
      await sleep(2);
    }
  });
}

await round(1);
const rested = await idle(() => Promise.all([once(worker, "completed"), submit()]));
console.log(await round(seconds), rested);
await Promise.all([worker.close(), queue.close()]);

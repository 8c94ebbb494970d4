// The common work on BullMQ: `node measure.js PORT SECONDS`, with Redis on that loopback port.
// It prints jobs per second, and the median milliseconds from submit to finished when idle.

import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Queue, Worker } from "bullmq";

const CONCURRENCY = 64;
const [port, seconds] = process.argv.slice(2).map(Number);
const connection = { host: "127.0.0.1", port };
const job = { padding: "x".repeat(180) };
const queue = new Queue("jobs", { connection });
const worker = new Worker("jobs", async () => {}, { connection, concurrency: CONCURRENCY });

async function round(milliseconds) {
  const before = await queue.getCompletedCount();
  const began = performance.now();
  let count = 0;
  const submitter = async () => {
    while (performance.now() - began < milliseconds) {
      await queue.add("job", job);
      count += 1;
    }
  };
  await Promise.all(Array.from({ length: CONCURRENCY }, submitter));
  while ((await queue.getCompletedCount()) < before + count) {
    await sleep(2);
  }
  return (count * 1000) / (performance.now() - began);
}

await round(1000);
const idle = [];
for (let turn = 0; turn < 100; turn += 1) {
  await sleep(5);
  const began = performance.now();
  await Promise.all([once(worker, "completed"), queue.add("job", job)]);
  idle.push(performance.now() - began);
}
idle.sort((a, b) => a - b);
console.log(await round(seconds * 1000), idle[idle.length / 2]);
await Promise.all([worker.close(), queue.close()]);

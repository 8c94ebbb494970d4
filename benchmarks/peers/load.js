// The load for a peer that is a library, and so has no requests to send.

import { setTimeout as sleep } from "node:timers/promises";

export const CONCURRENCY = 64;
export const job = { padding: "x".repeat(180) };

/** Has each submitter call `submit` while `goesOn` of the count so far, and returns that count. */
export async function flood(goesOn, submit) {
  let count = 0;
  const submitter = async () => {
    while (goesOn(count)) {
      await submit(count++);
    }
  };
  await Promise.all(Array.from({ length: CONCURRENCY }, submitter));
  return count;
}

/** Jobs a second, from the first `submit` until `finished` has seen that many through. */
export async function rate(seconds, submit, finished) {
  const began = performance.now();
  const count = await flood(() => performance.now() - began < seconds * 1000, submit);
  await finished(count);
  return (count * 1000) / (performance.now() - began);
}

/** The median milliseconds that `run` takes after a rest. */
export async function idle(run) {
  const times = [];
  for (let turn = 0; turn < 100; turn += 1) {
    await sleep(5);
    const began = performance.now();
    await run();
    times.push(performance.now() - began);
  }
  return times.sort((a, b) => a - b)[times.length / 2];
}

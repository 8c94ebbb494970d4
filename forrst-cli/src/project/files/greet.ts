// While this waits, no process is alive. It then runs again from the top, and the steps that are
// saved return what they did before. So keep every effect, and all that can change, within a step.

import * as op from "./forrst/op.ts";

await op.run(async ({ name }: { name: string }) => {
  const time = await op.step("clock", () => new Date().toTimeString().slice(0, 5));
  await op.step("greet", () => console.log(`Hello ${name}, it is ${time}. How are you?`));
  await op.progress(0.5, "Waiting for an answer");

  const answer = await op.waitFor<string>("answer", "answer", { timeout: 60 * 60 * 1000 });
  return { asked_at: time, answer: answer?.body ?? null };
});

// Splits a CSV of orders, has its parts totalled in parallel, and delivers the whole once approved.

import { appendFile, mkdir, readFile, rm, writeFile } from "node:fs/promises";
import * as op from "forrst/op";

type Part = { source: string; part: string };

const DAY = 24 * 60 * 60 * 1000;

async function importOrders({ file }: { file: string }): Promise<{ delivered: string }> {
  const { id } = op.info();
  await op.undo("release", "orders.release", { import: id });
  const parts = await op.step("split", () => split(id, file));
  const ends = await op.map("parts", "orders.total", parts, {
    concurrency: 8,
    progress: [0.1, 0.7],
  });
  for (const end of ends) end.result();
  await op.step("merge", () => merge(id, ends));

  await op.progress(0.8, "Waiting for a manager");
  const verdict = await op.waitFor("approval", "verdict", { timeout: 3 * DAY });
  if (verdict?.body !== true) {
    await op.fail("REJECTED", "no manager has approved the import", { permanent: true });
  }
  return { delivered: await op.step("deliver", () => deliver(id)) };
}

async function split(id: string, file: string): Promise<Part[]> {
  await audit("split", id);
  await mkdir("outbox", { recursive: true });
  await writeFile(`outbox/${id}.reserved`, "");
  const [, ...rows] = (await readFile(file, "utf8")).trim().split(/\r?\n/);
  const parts: Part[] = [];
  while (rows.length) {
    const part = `part-${parts.length}`;
    await op.artifact(part, Buffer.from(rows.splice(0, 2).join("\n")));
    parts.push({ source: id, part });
  }
  return parts;
}

async function total({ source, part }: Part): Promise<void> {
  await audit(part, source);
  const rows = (await op.fetch(source, part)).toString().split("\n");
  const totalled = rows.map((row) => {
    const [, count, cents] = row.split(",");
    return `${row},${Number(count) * Number(cents)}\n`;
  });
  await op.artifact("totals.csv", Buffer.from(totalled.join("")));
}

async function merge(id: string, ends: op.Child[]): Promise<void> {
  await audit("merge", id);
  const parts: Buffer[] = [Buffer.from("order,quantity,cents,total\n")];
  for (const end of ends) parts.push(await op.fetch(end.operationId, "totals.csv"));
  await op.artifact("totals.csv", Buffer.concat(parts));
}

async function deliver(id: string): Promise<string> {
  await audit("deliver", id);
  const path = await op.fetch(id, "totals.csv", `outbox/${id}.csv`);
  await rm(`outbox/${id}.reserved`, { force: true });
  return path;
}

async function audit(stage: string, id: string): Promise<void> {
  await mkdir("audit", { recursive: true });
  await appendFile(`audit/${stage}`, `${id}\n`);
}

await (process.argv[2] === "import" ? op.run(importOrders) : op.run(total));

// Runs a workflow with no server, and from the top again after each wait, as a server would.

import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Channel, type Info, OpError, replacement } from "./channel.ts";
import { items, type Json, type JsonObject, members, parseJson, stringifyJson } from "./json.ts";
import * as op from "./op.ts";

/** A workflow that sleeps in a loop would otherwise never return. */
const WAKES = 10_000;

type Workflow = (args: never) => unknown;

/** What has become of a workflow. */
export interface Run {
  status: "completed" | "failed" | "waiting" | "restarted";
  /** Its result, or the arguments of its restart. */
  result?: Json;
  error?: OpError;
  /** The saved steps and waits with their values, in order. */
  steps: Map<string, Json | OpError>;
  /** The function and the arguments of each undo that has run. */
  undone: [string, Json][];
  artifacts: Map<string, Buffer>;
  labels: Map<string, string>;
}

export interface RunOptions {
  /** These stand for its children and undos, and can use `op` too. */
  functions?: Record<string, Workflow>;
  messages?: { type: string; body?: Json; sender?: string }[];
  caller?: string;
}

/**
 * Runs `workflow` until it ends, or waits with no timeout for a message that is not given. No time
 * passes: a sleep ends at once, and so does a timeout. An error other than an `OpError` is thrown here.
 */
export function run<Arguments>(
  workflow: (args: Arguments) => unknown,
  args: Arguments,
  options: RunOptions = {},
): Promise<Run> {
  return new Operation(new Map(), options, workflow, copy(args)).finish();
}

function copy(value: unknown): Json {
  return parseJson(stringifyJson(value));
}

type Request = Partial<JsonObject> & { verb: string };

class Operation {
  readonly run: Run = {
    status: "waiting",
    steps: new Map(),
    undone: [],
    artifacts: new Map(),
    labels: new Map(),
  };
  readonly id: string;
  readonly undos: Request[] = [];
  readonly detached: Request[] = [];
  readonly runs: Map<string, Run>;
  readonly options: RunOptions;
  readonly workflow: Workflow;
  readonly args: Json;

  constructor(runs: Map<string, Run>, options: RunOptions, workflow: Workflow, args: Json) {
    this.id = `op_${String(runs.size).padStart(32, "0")}`;
    this.runs = runs.set(this.id, this.run);
    this.options = { ...options, messages: [...(options.messages ?? [])] };
    this.workflow = workflow;
    this.args = args;
  }

  async finish(): Promise<Run> {
    for (let wakes = 0; ; wakes++) {
      if (wakes === WAKES) throw new Error(`the workflow has not ended after ${WAKES} waits`);
      const [waits, saved] = [await new Attempt(this).go(), this.run.steps.size];
      for (const order of this.detached.splice(0)) await this.start(order);
      if (this.run.status !== "waiting") break;
      for (const wait of waits) await this.wake(wait);
      if (this.run.steps.size === saved) break;
    }
    for (const undo of this.run.status === "failed" ? this.undos.reverse() : []) {
      this.run.undone.push([String(undo.function), undo.arguments ?? null]);
      await this.start(undo);
    }
    return this.run;
  }

  async start(order: Request): Promise<void> {
    if (this.options.functions?.[String(order.function)]) await this.child(order, order.arguments);
  }

  async child(order: Request, args: Json = {}): Promise<Json> {
    const work = this.options.functions?.[String(order.function)];
    if (!work) throw new Error(`the workflow starts ${order.function}; give it in \`functions\``);
    const child = new Operation(this.runs, { ...this.options, messages: [] }, work, args);
    const { status, result, error } = await child.finish();
    if (status !== "completed" && !error) throw new Error(`${order.function} does not end`);
    const errors = error && [{ code: error.code, message: error.message, details: error.details }];
    return copy({ operation_id: child.id, result, errors });
  }

  async wake(wait: Request): Promise<void> {
    let value: Json = null;
    if (wait.verb === "call") {
      value = await this.child(wait, wait.arguments);
    } else if (wait.verb === "map") {
      value = [];
      for (const item of items(wait.items)) value.push(await this.child(wait, item));
    } else if (wait.verb === "wait") {
      const mailbox = this.options.messages ?? [];
      const at = mailbox.findIndex((it) => items(wait.types).includes(it.type));
      if (at < 0 && wait.timeout_ms === undefined) return;
      if (at >= 0) value = copy({ body: null, sender: null, ...mailbox.splice(at, 1)[0] });
    }
    this.run.steps.set(String(wait.name), value);
  }
}

/** One run from the top. Where a server would kill the program, its promises never settle. */
class Attempt implements Channel {
  /** Each run has a new folder, as it would on another node. */
  readonly #folder = mkdtempSync(join(tmpdir(), "forrst-"));
  readonly #names = new Set<string>();
  readonly #waits: Request[] = [];
  readonly #operation: Operation;
  #working = 0;
  #isOver = false;
  #stop = () => {};

  constructor(operation: Operation) {
    this.#operation = operation;
  }

  async go(): Promise<Request[]> {
    try {
      await new Promise<void>((resolve, reject) => {
        this.#stop = resolve;
        replacement.run(this, () => op.run(this.#operation.workflow)).then(resolve, reject);
      });
      return this.#waits;
    } finally {
      this.#isOver = true;
      rmSync(this.#folder, { recursive: true, force: true });
    }
  }

  info(): Info {
    const { id, args, options } = this.#operation;
    const own = { stateDir: this.#folder, arguments: copy(args) as JsonObject };
    return { id, attempt: 1, caller: options.caller, tenant: undefined, ...own };
  }

  async ask(verb: string, given: unknown, work?: () => Promise<JsonObject>): Promise<Json> {
    const [{ run }, body] = [this.#operation, members(copy(given))];
    const [name, path] = [String(body.name), String(body.path)];
    if (this.#isOver) return this.#end({});
    if (verb === "fail") {
      const error = new OpError(String(body.code), String(body.message), body.details);
      return this.#end({ status: "failed", error });
    }
    if (verb === "restart") return this.#end({ status: "restarted", result: body.arguments });
    if (verb === "result") Object.assign(run, { status: "completed", result: copy(given) });
    else if (verb === "label") run.labels.set(name, String(body.value));
    else if (verb === "artifact") {
      if (existsSync(path) || !run.artifacts.has(name)) run.artifacts.set(name, readFileSync(path));
    } else if (verb !== "progress") return copy(await this.#named(name, { ...body, verb }, work));
    return null;
  }

  async #named(name: string, request: Request, work?: () => Promise<JsonObject>) {
    const { run, undos, detached, id } = this.#operation;
    if (this.#names.has(name)) {
      const error = new OpError("INTERNAL_ERROR", `the step "${name}" is used twice`);
      return this.#end({ status: "failed", error });
    }
    this.#names.add(name);
    if (!run.steps.has(name)) {
      if (work) await this.#step(name, Number(request.attempts ?? 0), work);
      else if (request.verb === "undo") {
        undos.push(request);
        run.steps.set(name, null);
      } else if (request.verb === "start") run.steps.set(name, `${id}_${detached.push(request)}`);
      else {
        this.#waits.push(request);
        this.#settle();
        return new Promise(() => {});
      }
    }
    const saved = run.steps.get(name);
    if (saved instanceof OpError) throw saved;
    return saved;
  }

  async #step(name: string, attempts: number, work: () => Promise<JsonObject>): Promise<void> {
    const { steps } = this.#operation.run;
    this.#working++;
    let done = await work();
    for (let tries = 1; done.fail && tries < attempts; tries++) done = await work();
    this.#working--;
    this.#settle();
    const { message, details } = members(done.fail);
    const error = done.fail && new OpError("COMMAND_FAILED", String(message), details);
    if (error && !attempts) {
      this.#names.delete(name);
      throw error;
    }
    steps.set(name, error || (done.value ?? null));
  }

  /** Suspends, unless a step goes on beside the waits. */
  #settle(): void {
    setImmediate(() => this.#waits.length && !this.#working && this.#stop());
  }

  #end(end: Partial<Run>): Promise<never> {
    Object.assign(this.#operation.run, end);
    this.#stop();
    return new Promise(() => {});
  }

  async *fetch(operationId: string, name: string): AsyncIterable<Uint8Array> {
    const content = this.#operation.runs.get(operationId)?.artifacts.get(name);
    if (!content) throw new OpError("NOT_FOUND", `${operationId} has no artifact "${name}"`);
    yield content;
  }
}

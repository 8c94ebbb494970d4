// Steps, waits and children, for a Node program that `forrst serve` runs with `workflow = true`.
//
// While the program does nothing but wait, it is killed. It later runs again from the top, and each
// name that is saved gives what it gave before. So keep every effect, and every value that could
// differ the next time, within a step. Give each step and wait a name of its own.
// Do not use `Promise.race`, whose winner may be another the next time.

import { AsyncLocalStorage } from "node:async_hooks";
import { rename, rm, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { buffer } from "node:stream/consumers";
import { channel, type Info, OpError } from "./channel.ts";
import {
  isObject,
  items,
  type Json,
  type JsonObject,
  members,
  parseJson,
  stringifyJson,
  unique,
} from "./json.ts";

export { type Info, type Json, OpError };

/** A message that a wait has taken. */
export interface Message<Body = Json> {
  type: string;
  body: Body;
  sender: string | null;
}

/** How a child of `map` has ended. */
export interface Child<Result = Json> {
  operationId: string;
  error: OpError | undefined;
  /** Its result. If it did not complete, this throws its error. */
  result(): Result;
}

export interface StepOptions {
  /** How often it is tried. The last failure is saved, and thrown as an `OpError`. */
  attempts: number;
  /** The milliseconds after the first failure, which then double. No process is alive meanwhile. */
  backoff?: number;
}

export interface WaitOptions {
  /** In milliseconds. */
  timeout?: number;
  /** A question that the message answers, which an MCP host puts to its user. */
  ask?: string;
  /** The JSON Schema of the answer. Without it, that is any text. */
  schema?: object;
}

export interface ChildOptions {
  /** Without it, the highest release. */
  version?: string;
}

export interface MapOptions extends ChildOptions {
  /** The most children that are under way at once. */
  concurrency?: number;
  /** As they end, the operation's progress moves from the first number to the second. */
  progress?: [number, number];
}

/** One type of message, or several of which any will do. */
type Types = string | readonly string[];

/** Another attempt would find the same saved error. */
class Final extends OpError {}

const within = new AsyncLocalStorage<string>();

/** Calls `workflow` with the operation's arguments, and makes its value the result. */
export async function run<Arguments>(workflow: (args: Arguments) => unknown): Promise<void> {
  try {
    await channel().ask("result", await workflow(info().arguments as Arguments));
  } catch (error) {
    if (!(error instanceof OpError)) throw error;
    console.error(error);
    const details = isObject(error.details) ? error.details : undefined;
    await fail(error.code, error.message, { details, permanent: error instanceof Final });
  }
}

/** The operation's id, attempt, caller, tenant, state folder and arguments. */
export function info(): Info {
  return channel().info();
}

/**
 * Calls `work` until it has once returned, and gives that value as JSON has it: a `Date` is then a
 * string, and `undefined` is `null`. An exception passes through, and nothing is saved.
 */
export async function step<T>(
  name: string,
  work: () => T | Promise<T>,
  options?: StepOptions,
): Promise<T> {
  if (options) await mayWait(name);
  const thrown: unknown[] = [];
  const once = async (): Promise<JsonObject> => {
    let value: T;
    try {
      value = await within.run(name, work);
    } catch (error) {
      thrown.push(error);
      const message = `the step ${JSON.stringify(name)} failed: ${error}`;
      const own = error instanceof OpError && [error.code, error.message, error.details ?? null];
      return { fail: { message, details: own ? { error: own } : null } };
    }
    try {
      return { value: parseJson(stringifyJson(value)) };
    } catch (error) {
      return mistake(name, `has a value that is not JSON: ${error}`);
    }
  };
  const request = { name, attempts: options?.attempts, backoff_ms: millis(options?.backoff) };
  try {
    return (await channel().ask("step", request, once)) as T;
  } catch (error) {
    if (!(error instanceof OpError)) throw error;
    if (!options) throw thrown.length ? thrown[0] : error;
    const [code = error.code, message = error.message, details] = items(
      members(error.details).error,
    );
    throw new Final(String(code), String(message), details, { cause: thrown.at(-1) });
  }
}

/** Waits for so many milliseconds, or until a time. */
export async function sleep(name: string, time: number | Date): Promise<void> {
  await mayWait(name);
  const end = time instanceof Date ? { until: time.toISOString() } : { duration_ms: millis(time) };
  await channel().ask("sleep", { name, ...end });
}

/** Waits for the oldest message of that type. It gives `null` after the timeout's milliseconds. */
export function waitFor<Body = Json>(
  name: string,
  type: Types,
  options?: WaitOptions & { timeout?: undefined },
): Promise<Message<Body>>;
export function waitFor<Body = Json>(
  name: string,
  type: Types,
  options: WaitOptions,
): Promise<Message<Body> | null>;
export async function waitFor(name: string, type: Types, options: WaitOptions = {}) {
  await mayWait(name);
  const { timeout, ask: question, schema } = options;
  const wait = { name, types: [type].flat(), timeout_ms: millis(timeout), question, schema };
  const taken = await channel().ask("wait", wait);
  return taken as unknown;
}

/** Starts a child and waits for its result. If it does not complete, this throws its `OpError`. */
export async function call<Result = Json>(
  name: string,
  fn: string,
  args: object = {},
  options: ChildOptions = {},
): Promise<Result> {
  await mayWait(name);
  return child<Result>(await order("call", name, fn, args, options)).result();
}

/** Starts a child that outlives this operation, and gives its id. */
export async function start(
  name: string,
  fn: string,
  args: object = {},
  options: ChildOptions = {},
): Promise<string> {
  return String(await order("start", name, fn, args, options));
}

/** Registers a call that is made if this operation fails or is cancelled. */
export async function undo(
  name: string,
  fn: string,
  args: object = {},
  options: ChildOptions = {},
): Promise<void> {
  await order("undo", name, fn, args, options);
}

/** Starts a child for each item, and waits until all have ended. */
export async function map<Result = Json>(
  name: string,
  fn: string,
  each: Iterable<object>,
  { version, concurrency, progress }: MapOptions = {},
): Promise<Child<Result>[]> {
  await mayWait(name);
  const fan = { name, function: fn, version, items: [...each], concurrency, progress };
  return items(await channel().ask("map", fan)).map(child<Result>);
}

/** Begins again under the same id, with new arguments and no steps. */
export async function restart(args: object): Promise<never> {
  await mayWait("restart");
  return (await channel().ask("restart", { arguments: args })) as never;
}

/** Stores the file at a path, or bytes, so that they can be fetched on any node. */
export async function artifact(name: string, source: string | Uint8Array): Promise<void> {
  if (typeof source === "string") {
    await channel().ask("artifact", { name, path: resolve(source) });
    return;
  }
  const path = join(info().stateDir, unique(".artifact"));
  try {
    await writeFile(path, source);
    await artifact(name, path);
  } finally {
    await rm(path, { force: true });
  }
}

/** Reads an artifact that this operation's owner may read. A file appears whole or not at all. */
export function fetch(operationId: string, name: string): Promise<Buffer>;
export function fetch(operationId: string, name: string, path: string): Promise<string>;
export async function fetch(operationId: string, name: string, path?: string) {
  const pieces = channel().fetch(operationId, name);
  if (path === undefined) return buffer(pieces);
  const unfinished = join(dirname(path), unique(".part"));
  try {
    await writeFile(unfinished, pieces);
    await rename(unfinished, path);
    return path;
  } finally {
    await rm(unfinished, { force: true });
  }
}

/** Says how far the operation has come, from 0 to 1. */
export async function progress(part: number | null, message?: string): Promise<void> {
  await channel().ask("progress", { part, message });
}

/** Sets a label, by which the operation can be found. */
export async function label(name: string, value: string): Promise<void> {
  await channel().ask("label", { name, value });
}

/** Ends the attempt at once. The program is killed, so no `finally` runs. */
export async function fail(
  code: string,
  message: string,
  { details, permanent = false }: { details?: object; permanent?: boolean } = {},
): Promise<never> {
  return (await channel().ask("fail", { code, message, details, permanent })) as never;
}

function mistake(name: string, what: string): Promise<never> {
  return fail("INTERNAL_ERROR", `the step ${JSON.stringify(name)} ${what}`, { permanent: true });
}

async function mayWait(name: string): Promise<void> {
  const outer = within.getStore() ?? process.env.FORRST_STEP;
  if (outer === undefined) return;
  await mistake(name, `cannot wait inside the step ${JSON.stringify(outer)}; move it out`);
}

function millis(time: number | undefined): number | undefined {
  return time === undefined ? undefined : Math.max(0, Math.round(time));
}

function order(verb: string, name: string, fn: string, args: object, { version }: ChildOptions) {
  return channel().ask(verb, { name, function: fn, version, arguments: args });
}

function child<Result>(end: Json): Child<Result> {
  const { operation_id, result, errors } = members(end);
  const [first] = items(errors).map(members);
  const error = first && new Final(String(first.code), String(first.message), first.details);
  return {
    operationId: String(operation_id),
    error,
    result() {
      if (error) throw error;
      return (result ?? null) as Result;
    },
  };
}

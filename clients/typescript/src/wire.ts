// The protocol's documents, and how the forms that servers send are read.

import { TransportError } from "./errors.js";
import { isObject, items, type Json, type JsonObject, members, text } from "./json.js";

export type Status = "pending" | "processing" | "completed" | "failed" | "cancelled";

/** A call of a function, as `forrst generate` makes it. */
export interface Invocation<Result = Json> {
  function: string;
  version?: string;
  arguments?: unknown;
  /** Carries the type of the result. It is never set. */
  readonly returns?: Result;
}

export interface ErrorObject {
  code: string;
  message: string;
  source?: { pointer?: string; position?: number };
  details?: Json;
}

export interface Step {
  name: string;
  title: string;
  status: Status;
  kind?: "sleep" | "message" | "children" | "undo" | "race";
  progress?: number;
  message?: string;
  output?: Json;
  started_at?: string;
  completed_at?: string;
}

export interface Artifact {
  name: string;
  size: number;
  media_type: string;
  sha256: string;
}

/** What a caller can know of an operation. Servers of other projects leave most members out. */
export interface OperationRecord<Result = Json> {
  operation_id: string;
  status: Status;
  function?: string;
  version?: string;
  /** From 0 to 1. */
  progress?: number;
  message?: string;
  /** It is there once the operation has completed, but not in a list. */
  result?: Result;
  errors: ErrorObject[];
  steps: Step[];
  artifacts: Artifact[];
  labels: Record<string, string>;
  partial?: JsonObject;
  waiting?: { for: string; step?: string; until?: string };
  children?: Partial<Record<Status, number>>;
  parent_id?: string;
  attempt?: number;
  last_error?: ErrorObject;
  queue_position?: number;
  /** Grows with each change. */
  revision?: number;
  created_at?: string;
  run_at?: string;
  started_at?: string;
  estimated_completion?: string;
  completed_at?: string;
  cancelled_at?: string;
  expires_at?: string;
}

export interface LogEntry {
  seq: number;
  at: string;
  level: "debug" | "info" | "warn" | "error";
  source: string;
  text: string;
  body?: Json;
  /** How many entries before this one the server no longer keeps. */
  dropped?: number;
}

export interface Response {
  result: Json;
  errors: ErrorObject[];
  /** The data of each extension. One of the protocol's is under its name, and any other under its URN. */
  extensions: Record<string, Json>;
  /** The milliseconds that the header `Retry-After` asks for. */
  retryAfter: number | undefined;
}

const STAGES = { pending: 0, processing: 1, completed: 2, failed: 2, cancelled: 2 };
const UNITS = new Map([
  ["millisecond", 1],
  ["second", 1000],
  ["minute", 60_000],
  ["hour", 3_600_000],
  ["day", 86_400_000],
]);

export function asyncFunction(name: string, given: object): Invocation {
  return { function: `urn:cline:forrst:ext:async:fn:${name}`, version: "1.0.0", arguments: given };
}

export const OPERATIONS = "urn:rust:forrst:ext:operations";

export function operationsFunction(name: string, given: object): Invocation {
  return { function: `${OPERATIONS}:fn:${name}`, version: "1.0.0", arguments: given };
}

/** The name in the URN of one of the protocol's extensions, in either spelling, or else the URN. */
export function nameOf(urn: string): string {
  return urn.replace(/^urn:(cline:)?forrst:ext:/, "").replace(/^atomicLock$/, "atomic-lock");
}

export function isFinal(status: Status): boolean {
  return STAGES[status] === 2;
}

/** Whether `record` is from before `other`, as one from a lagging replica is. */
export function isOlder(
  record: OperationRecord<unknown>,
  other: OperationRecord<unknown>,
): boolean {
  const isBehind = (record.revision ?? Number.NaN) < (other.revision ?? Number.NaN);
  return isBehind || STAGES[record.status] < STAGES[other.status];
}

export function duration(milliseconds: number): JsonObject {
  return { value: Math.ceil(milliseconds), unit: "millisecond" };
}

/** A duration in milliseconds. A bare number is in seconds. */
export function readDuration(given: Json | undefined): number | undefined {
  const { value, unit } = isObject(given) ? given : { value: given, unit: "second" };
  const length = UNITS.get(text(unit)?.replace(/s$/, "") ?? "");
  const isNumber = typeof value === "number" || typeof value === "bigint";
  return isNumber && length !== undefined && value >= 0 ? Number(value) * length : undefined;
}

/** The longest of the hints that are there. */
export function longest(...hints: (number | undefined)[]): number | undefined {
  const given = hints.filter((it) => it !== undefined);
  return given.length > 0 ? given.reduce((one, other) => Math.max(one, other)) : undefined;
}

export function readErrors(holder: Partial<JsonObject>): ErrorObject[] {
  const listed = items(holder.errors).length > 0 ? items(holder.errors) : [holder.error];
  return listed.filter(isObject).map((it) => ({
    ...it,
    code: typeof it.code === "number" ? `${it.code}` : (text(it.code) ?? "UNKNOWN"),
    message: text(it.message) ?? "",
  }));
}

export function readInvocation(given: Json | undefined): Invocation | undefined {
  return text(members(given).function) ? (given as unknown as Invocation) : undefined;
}

export function readRecord(given: Json | undefined): OperationRecord {
  // How to poll is the client's own business, and a change in it is no news.
  const { id, output, current_status, retry_after, poll, wait, ...rest } = members(given);
  const [operationId, status] = [text(rest.operation_id ?? id), rest.status ?? current_status];
  if (operationId === undefined || typeof status !== "string" || !Object.hasOwn(STAGES, status)) {
    throw new TransportError(
      "the server broke the protocol: a record has no id or no known status",
    );
  }
  const present = Object.entries(rest).filter(([, value]) => value !== null);
  return {
    ...Object.fromEntries(present),
    ...(status === "completed" && { result: rest.result ?? output ?? null }),
    operation_id: operationId,
    status,
    errors: readErrors(rest),
    steps: items(rest.steps),
    artifacts: items(rest.artifacts),
    labels: members(rest.labels),
  } as unknown as OperationRecord;
}

/** The record that the errors of `status` stand for, if they report a failed operation. */
export function readFailure(id: string, errors: ErrorObject[]): OperationRecord | undefined {
  const failure = errors.find((it) => it.code === "ASYNC_OPERATION_FAILED");
  if (failure === undefined) return undefined;
  const whole = members(members(failure.details).operation);
  const record = readRecord({ ...whole, operation_id: id, status: "failed" } as JsonObject);
  return record.errors.length > 0 ? record : { ...record, errors };
}

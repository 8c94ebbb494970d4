// Following one operation by long polls and polls.

import { OperationCancelled, OperationFailed } from "./errors.js";
import { type Json, type JsonObject, members, stringifyJson } from "./json.js";
import { backoff, Fault, FLOOR, type Kind } from "./retry.js";
import { sleep } from "./stop.js";
import type { Declared, Transport } from "./transport.js";
import {
  asyncFunction,
  duration,
  type Invocation,
  isFinal,
  isOlder,
  longest,
  type OperationRecord,
  type Response,
  readDuration,
  readFailure,
  readInvocation,
  readRecord,
} from "./wire.js";

/** The longest that a server is asked to hold a long poll. Proxies often give up after 30 s. */
const HOLD = 20_000;

/** What a reader waits for: the record as it stands, the final one, or one after a revision. */
type Until = "now" | "end" | { after: number | undefined };

/** The result of an operation that has ended, or else the error for its end. */
export function outcome(record: OperationRecord): Json {
  if (record.status === "failed") throw new OperationFailed(record.operation_id, record.errors);
  if (record.status === "cancelled") throw new OperationCancelled(record.operation_id);
  return record.result ?? null;
}

export class Follower {
  /** The data of the answer that has accepted the operation. */
  extensions: Record<string, Json> = {};
  /** What each read declares, which is how the record is to be masked. */
  #view: Declared = {};
  #poll: Invocation;
  #wait: Invocation | undefined;
  #mayWait = true;
  /** The earliest times for the next poll and the next long poll. */
  #due = 0;
  #waitDue = 0;
  #hint = 0;
  #unhinted = 0;
  #end: OperationRecord | undefined;

  constructor(
    readonly transport: Transport,
    readonly id: string,
  ) {
    this.#poll = asyncFunction("status", { operation_id: id });
  }

  static accepted(
    transport: Transport,
    id: string,
    response: Response,
    declared: Declared,
  ): Follower {
    const [follower, data] = [new Follower(transport, id), members(response.extensions.async)];
    follower.extensions = response.extensions;
    if ("redact" in declared) follower.#view = { redact: declared.redact };
    follower.#poll = readInvocation(data.poll) ?? follower.#poll;
    follower.#wait = readInvocation(data.wait);
    const hint = longest(readDuration(data.retry_after), response.retryAfter);
    if (hint !== undefined || data.status === "pending" || data.status === "processing")
      follower.#plan(hint);
    // Every acceptance has a null result, even that of work which is done already.
    const { result, errors } = response;
    if (
      (data.status === "completed" && result !== null) ||
      (data.status === "failed" && errors.length > 0)
    ) {
      follower.#end = { ...readRecord({ operation_id: id, status: data.status, result }), errors };
    }
    return follower;
  }

  async result(signal: AbortSignal): Promise<Json> {
    for (;;) {
      const record = await this.next("end", signal);
      if (isFinal(record.status)) return outcome(record);
    }
  }

  /** The record each time that it has changed, up to the final one. */
  async *changes(signal: AbortSignal): AsyncGenerator<OperationRecord, void> {
    let shown: OperationRecord | undefined;
    while (shown === undefined || !isFinal(shown.status)) {
      const record = await this.next(shown ? { after: shown.revision } : "now", signal);
      const isStale = shown && !isFinal(record.status) && isOlder(record, shown);
      if (isStale || stringifyJson(record) === stringifyJson(shown)) continue;
      shown = record;
      yield record;
    }
  }

  /** The record, from a long poll or as soon as another poll is due. */
  async next(until: Until, signal: AbortSignal, longestHold = HOLD): Promise<OperationRecord> {
    const hold =
      until === "now" ? 0 : Math.min(longestHold, this.transport.wiring.requestTimeout / 2);
    for (;;) {
      if (this.#end) return this.#end;
      const call = this.#longPoll(until, hold);
      const began = performance.now();
      const left = (call ? this.#waitDue : this.#due) - began;
      if (left > 0) {
        await sleep(left, signal);
        continue;
      }
      if (call === undefined) return this.read("poll", signal);
      try {
        const record = await this.#look(call, signal);
        const isNews = typeof until === "object" && (record.revision ?? 0) > (until.after ?? 0);
        const wasHeld = isNews || performance.now() - began >= hold / 2;
        // A server that answers early with nothing new is asked no more often than it is polled.
        this.#waitDue = Math.max(this.#waitDue, wasHeld ? began + FLOOR : this.#due);
        return record;
      } catch (fault) {
        // A plain poll gets through a proxy that cuts held requests, so it is the retry.
        if (!(fault instanceof Fault && fault.verdict === "lasting"))
          return this.read("poll", signal, fault);
        this.#mayWait = false;
      }
    }
  }

  /** The record now. `failed` is the fault of a try that has just been made. */
  async read(kind: Kind, signal: AbortSignal, failed?: unknown): Promise<OperationRecord> {
    const retrier = this.transport.retrier(signal);
    for (let fault = failed; ; ) {
      if (fault instanceof Fault) {
        if (kind === "poll") fault.retryAfter ??= this.#hint;
        // A wait that begins after this one was aborted has to obey the hint too.
        this.#due = this.#waitDue = performance.now() + (fault.retryAfter ?? 0);
      }
      if (fault !== undefined) await retrier.after(fault, kind);
      try {
        return await this.#look(this.#poll, signal);
      } catch (thrown) {
        fault = thrown;
      }
    }
  }

  #longPoll(until: Until, hold: number): Invocation | undefined {
    if (!this.#wait || !this.#mayWait) return undefined;
    const given = {
      ...members(this.#wait.arguments as Json),
      timeout: duration(hold),
    } as JsonObject;
    if (typeof until === "object") {
      if (until.after === undefined) return undefined;
      given.after_revision = until.after;
    }
    return { ...this.#wait, arguments: given };
  }

  async #look(call: Invocation, signal: AbortSignal): Promise<OperationRecord> {
    const response = await this.transport.send(call, this.#view, signal);
    const failure = readFailure(this.id, response.errors);
    if (failure === undefined && response.errors.length > 0) throw Fault.of(response);
    const [record, sent] = [failure ?? readRecord(response.result), members(response.result)];
    const beside = readDuration(members(response.extensions.async).retry_after);
    this.#plan(longest(readDuration(sent.retry_after), beside, response.retryAfter));
    this.#wait = readInvocation(sent.wait) ?? this.#wait;
    if (isFinal(record.status)) this.#end = record;
    return record;
  }

  #plan(hint: number | undefined): void {
    if (hint !== undefined) [this.#hint, this.#unhinted] = [Math.max(hint, FLOOR), 0];
    // Most servers give their hint once, in the acceptance, and mean it for every poll.
    const own = hint === undefined ? backoff(this.#unhinted++) : 0;
    this.#due = performance.now() + Math.max(own, this.#hint);
  }
}

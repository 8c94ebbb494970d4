// The handle of an operation.

import { Download } from "./download.js";
import { ServerError } from "./errors.js";
import { Follower } from "./follow.js";
import { type Json, members, unique } from "./json.js";
import { type LogOptions, logs } from "./logs.js";
import { Routes } from "./routes.js";
import { type Bounds, bounded, boundedStream, checkMilliseconds } from "./stop.js";
import {
  asyncFunction,
  duration,
  type LogEntry,
  type OperationRecord,
  operationsFunction,
  readRecord,
} from "./wire.js";

/** A token that opens one operation, and nothing else, to whoever has it. */
export interface Share {
  token: string;
  expires_at: string;
  /** The operation's address with the token, for `<forrst-operation>` or `SharedOperation`. */
  url: string;
}

/** One operation on the server. Iterating over it gives its record at each change, up to the final one. */
export class Operation<Result = Json> implements AsyncIterable<OperationRecord<Result>> {
  /** Keep it to `attach` from another process or page. */
  readonly id: string;
  /** The data of the extensions in the answer that accepted it, by their names. */
  readonly extensions: Record<string, Json>;
  readonly #follower: Follower;

  /** @internal */
  constructor(follower: Follower) {
    this.id = follower.id;
    this.extensions = follower.extensions;
    this.#follower = follower;
  }

  /** Waits for the end. It rejects with `OperationFailed` or `OperationCancelled` if there is no result. */
  result(bounds: Bounds = {}): Promise<Result> {
    return bounded(bounds, this.id, (signal) => this.#follower.result(signal) as Promise<Result>);
  }

  /** The record now. That of a failed operation is a record like any other. */
  status(bounds: Bounds = {}): Promise<OperationRecord<Result>> {
    const read = (signal: AbortSignal) => this.#follower.read("repeatable", signal);
    return bounded(bounds, this.id, read) as Promise<OperationRecord<Result>>;
  }

  /** As iterating over the operation itself, within `bounds`. */
  updates(bounds: Bounds = {}): AsyncGenerator<OperationRecord<Result>, void> {
    const changes = boundedStream(bounds, this.id, (signal) => this.#follower.changes(signal));
    return changes as AsyncGenerator<OperationRecord<Result>, void>;
  }

  [Symbol.asyncIterator](): AsyncIterator<OperationRecord<Result>> {
    return this.updates();
  }

  /** One that has ended, or cannot be stopped, gives the code `ASYNC_CANNOT_CANCEL`. */
  cancel(bounds: Bounds = {}): Promise<void> {
    const { transport } = this.#follower;
    return bounded(bounds, this.id, async (signal) => {
      const retrier = transport.retrier(signal);
      await transport
        .ask(asyncFunction("cancel", { operation_id: this.id }), retrier)
        .catch((error) => {
          const { status, current_status } = members(
            error instanceof ServerError ? error.errors[0]?.details : null,
          );
          // The try whose answer was lost did the cancelling.
          if (!retrier.doubt || (status ?? current_status) !== "cancelled") throw error;
        });
    });
  }

  /** Puts a message into the mailbox, once. It gives the message's place there, from 1. */
  async send(type: string, body: unknown = null, bounds: Bounds = {}): Promise<number> {
    return Number(members(await this.#once("send", { type, body }, bounds)).seq);
  }

  /** Runs a failed or cancelled operation again as a new one, which keeps its finished steps. */
  async retry(bounds: Bounds = {}): Promise<Operation<Result>> {
    const { operation_id } = readRecord(await this.#once("retry", {}, bounds));
    return new Operation(new Follower(this.#follower.transport, operation_id));
  }

  /** The log, oldest first. */
  logs(options: LogOptions = {}): AsyncGenerator<LogEntry, void> {
    return boundedStream(options, this.id, (signal) => logs(this.#follower, options, signal));
  }

  /** Opens the artifact with this name. */
  async download(name: string, bounds: Bounds = {}): Promise<Download> {
    const { transport } = this.#follower;
    return Download.open(new Routes(transport, transport.route(this.id)), this.id, name, bounds);
  }

  /** Makes a token that lasts for `ttl` milliseconds, a day by default. With `cancel` it can cancel too. */
  share({
    ttl = 86_400_000,
    cancel = false,
    ...bounds
  }: Bounds & { ttl?: number; cancel?: boolean } = {}): Promise<Share> {
    const { transport } = this.#follower;
    return bounded(bounds, this.id, async (signal) => {
      checkMilliseconds("ttl", ttl);
      const call = operationsFunction("share", {
        operation_id: this.id,
        ttl: duration(ttl),
        cancel,
      });
      const share = (await transport.ask(call, transport.retrier(signal))) as unknown as Share;
      const url = transport.route(this.id);
      url.search = new URLSearchParams({ token: share.token }).toString();
      return { ...share, url: url.href };
    });
  }

  /** A key helps only where the server stores it with the effect: a crash between the two would let a repeat through. */
  #once(name: string, given: object, bounds: Bounds): Promise<Json> {
    const { transport } = this.#follower;
    return bounded(bounds, this.id, async (signal) => {
      const [call, retrier] = [
        operationsFunction(name, { operation_id: this.id, ...given }),
        transport.retrier(signal),
      ];
      return (await transport.features(signal)).atomicKeys
        ? transport.ask(call, retrier, "repeatable", { idempotency: { key: unique("key") } })
        : transport.ask(call, retrier, "unkeyed");
    });
  }
}

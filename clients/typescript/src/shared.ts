// An operation that is reached by a shared token.

import { Download } from "./download.js";
import { TransportError } from "./errors.js";
import { events } from "./events.js";
import { outcome } from "./follow.js";
import { below } from "./http.js";
import { type Json, parseJson } from "./json.js";
import { backoff, Fault } from "./retry.js";
import { Routes } from "./routes.js";
import { type Bounds, bounded, boundedStream, sleep } from "./stop.js";
import { type ClientOptions, Transport } from "./transport.js";
import { isFinal, isOlder, type OperationRecord, readRecord } from "./wire.js";

/** A browser has six connections to a server over HTTP/1.1, and the page needs some of its own. */
const MOST_STREAMS = 3;
/** The number of open streams, by origin. */
const streams = new Map<string, number>();

/** One operation, as far as a shared token opens it. Iterating over it gives its record at each change. */
export class SharedOperation<Result = Json> implements AsyncIterable<OperationRecord<Result>> {
  readonly id: string;
  readonly #routes: Routes;

  /** `url` is what `share` has given: the operation's address, with the token in its query. */
  constructor(
    url: string | URL,
    options: Pick<
      ClientOptions,
      "fetch" | "requestTimeout" | "retryWindow" | "maxResponseBytes"
    > = {},
  ) {
    const transport = new Transport(url, options);
    const id = /\/operations\/([^/]+)\/?$/.exec(transport.url.pathname)?.[1];
    if (id === undefined)
      throw new TypeError("the URL must be an operation's, which ends in /operations/ID");
    this.id = decodeURIComponent(id);
    this.#routes = new Routes(transport, transport.url);
  }

  /** As iterating over the operation itself, within `bounds`. */
  updates(bounds: Bounds = {}): AsyncGenerator<OperationRecord<Result>, void> {
    const changes = boundedStream(bounds, this.id, (signal) => this.#changes(signal));
    return changes as AsyncGenerator<OperationRecord<Result>, void>;
  }

  [Symbol.asyncIterator](): AsyncIterator<OperationRecord<Result>> {
    return this.updates();
  }

  /** Waits for the end. It rejects with `OperationFailed` or `OperationCancelled` if there is no result. */
  async result(bounds: Bounds = {}): Promise<Result> {
    let last: OperationRecord<unknown> | undefined;
    for await (const record of this.updates(bounds)) last = record;
    return outcome(last as OperationRecord) as Result;
  }

  /** It needs a token that was made with `cancel`. */
  async cancel(bounds: Bounds = {}): Promise<void> {
    await bounded(bounds, this.id, (signal) =>
      this.#routes.transport
        .retrier(signal)
        .run("unkeyed", () => this.#routes.json(["cancel"], signal, "")),
    );
  }

  download(name: string, bounds: Bounds = {}): Promise<Download> {
    return Download.open(this.#routes, this.id, name, bounds);
  }

  /** The address of an artifact, for a link. It has the token. */
  artifactUrl(name: string): string {
    return below(this.#routes.url, "artifacts", name).href;
  }

  /** Reads the record, and then its stream for as long as that lasts. Where there is none to be had, this polls. */
  async *#changes(signal: AbortSignal): AsyncGenerator<OperationRecord, void> {
    let shown: OperationRecord | undefined;
    for (let quiet = 0; ; quiet++) {
      for await (const record of this.#look(signal)) {
        const isStale = shown && (isOlder(record, shown) || record.revision === shown.revision);
        if (isStale && !isFinal(record.status)) continue;
        [shown, quiet] = [record, 0];
        yield record;
        if (isFinal(record.status)) return;
      }
      await sleep(backoff(quiet + 2), signal);
    }
  }

  async *#look(signal: AbortSignal): AsyncGenerator<OperationRecord, void> {
    const routes = this.#routes;
    yield await routes.transport.retrier(signal).run("poll", () => routes.record(signal));
    const count = (more: number) =>
      streams.set(routes.url.origin, (streams.get(routes.url.origin) ?? 0) + more);
    if (globalThis.document && (streams.get(routes.url.origin) ?? 0) >= MOST_STREAMS) return;
    count(1);
    try {
      yield* this.#stream(signal);
    } catch (fault) {
      // The next read of the record says whether anything is amiss.
      if (!(fault instanceof Fault)) throw fault;
      await sleep(fault.retryAfter ?? 0, signal);
    } finally {
      count(-1);
    }
  }

  async *#stream(signal: AbortSignal): AsyncGenerator<OperationRecord, void> {
    const reply = await this.#routes.open(["events"], signal, { accept: "text/event-stream" });
    try {
      for await (const data of events(
        () => reply.piece(),
        this.#routes.transport.wiring.maxResponseBytes,
      )) {
        let record: OperationRecord;
        try {
          record = readRecord(parseJson(data));
        } catch {
          throw new Fault(new TransportError("an event is no record"), "may have run");
        }
        yield record;
      }
    } finally {
      reply.close();
    }
  }
}

// An operation's log, page after page.

import { TransportError } from "./errors.js";
import type { Follower } from "./follow.js";
import type { Kind } from "./retry.js";
import { type Bounds, sleep } from "./stop.js";
import { isFinal, type LogEntry, operationsFunction } from "./wire.js";

export interface LogOptions extends Bounds {
  /** Waits for new entries until the operation has ended. */
  follow?: boolean;
  /** Begins this many entries before the end. */
  tail?: number;
  /** Only entries whose `seq` is past this. */
  after?: number;
}

/** The most that a server gives, so a shorter page is the log's end. */
const PAGE = 1000;
/** The longest pause between two looks at a quiet log. */
const PAUSE = 500;
/** A record is final as soon as it is cancelled, and does not say when its handler has stopped. */
const LAST_WORDS = 2000;

interface Page {
  entries: LogEntry[];
  next: number;
  dropped?: number;
}

export async function* logs(
  follower: Follower,
  options: LogOptions,
  signal: AbortSignal,
): AsyncGenerator<LogEntry, void> {
  const { transport, id } = follower;
  let { after = 0, tail } = options;
  // An outage is ridden out only once the server has answered, so a wrong URL fails soon.
  let kind: Kind = "repeatable";
  /** How much longer the log may stay quiet, once the operation has ended. */
  let patience = options.follow ? undefined : 0;
  for (;;) {
    const call = operationsFunction("logs", { operation_id: id, after, tail, limit: PAGE });
    const { entries, next, dropped } = (await transport.ask(
      call,
      transport.retrier(signal),
      kind,
    )) as unknown as Page;
    if (!Array.isArray(entries) || !(next > after || entries.length === 0)) {
      throw new TransportError("the server broke the protocol: the log does not advance");
    }
    yield* entries.map((entry, place) => (place === 0 && dropped ? { ...entry, dropped } : entry));
    [after, tail] = [next, undefined];
    if (options.follow) kind = "poll";
    if (entries.length === PAGE) continue;
    if (patience === 0) return;
    if (patience === undefined) {
      const { status } = await follower.next("end", signal, PAUSE);
      if (isFinal(status)) patience = status === "cancelled" ? LAST_WORDS : 0;
    } else {
      await sleep(PAUSE, signal);
      patience = entries.length > 0 ? LAST_WORDS : patience - PAUSE;
    }
  }
}

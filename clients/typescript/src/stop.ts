// Timeouts and signals.

import { Aborted, about, WaitTimeout } from "./errors.js";

/** Ways to stop waiting. Neither cancels an operation. */
export interface Bounds {
  /** In milliseconds. Without it there is no limit. */
  timeout?: number | undefined;
  signal?: AbortSignal | undefined;
}

/** A timer that is set for longer than this fires at once. */
const LONGEST_TIMER = 2 ** 31 - 1;

export function checkMilliseconds(name: string, value: number | undefined): void {
  if (value !== undefined && !(typeof value === "number" && value >= 0)) {
    throw new RangeError(`${name} is a number of milliseconds, 0 or more`);
  }
}

/** Calls `act` after any length of time, and returns the way to call that off. */
function after(milliseconds: number, act: () => void): () => void {
  let timer: ReturnType<typeof setTimeout>;
  const set = (left: number) => {
    const then = left > LONGEST_TIMER ? () => set(left - LONGEST_TIMER) : act;
    timer = setTimeout(then, Math.min(Math.ceil(left), LONGEST_TIMER));
  };
  set(milliseconds);
  return () => clearTimeout(timer);
}

export function sleep(milliseconds: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const stop = () => {
      clear();
      reject(signal.reason);
    };
    const clear = after(milliseconds, () => {
      signal.removeEventListener("abort", stop);
      resolve();
    });
    signal.addEventListener("abort", stop, { once: true });
  });
}

/** A signal that follows another one, and a timeout. It holds a timer until it is closed. */
export class Stop {
  readonly #controller = new AbortController();
  readonly #outer: AbortSignal | undefined;
  readonly #follow = () => this.#controller.abort(this.#outer?.reason);
  #clear = () => {};

  constructor({ timeout, signal }: Bounds) {
    checkMilliseconds("timeout", timeout);
    this.#outer = signal;
    if (signal?.aborted) this.#follow();
    signal?.addEventListener("abort", this.#follow, { once: true });
    this.restart(timeout);
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Counts the time anew, or not at all. */
  restart(timeout: number | undefined): void {
    this.#clear();
    if (timeout === undefined) return;
    const late = () => new DOMException(`nothing came within ${timeout} ms`, "TimeoutError");
    this.#clear = after(timeout, () => this.#controller.abort(late()));
  }

  /** Also ends whatever still runs under its signal. */
  close(): void {
    this.#clear();
    this.#outer?.removeEventListener("abort", this.#follow);
    this.#controller.abort();
  }

  /** What the caller is told of `error`. */
  explain(error: unknown, operationId: string | undefined): unknown {
    const { aborted, reason } = this.signal;
    if (!aborted || error !== reason) return about(error, operationId);
    const state = operationId ? `operation ${operationId} goes on` : "the server has not answered";
    const explained =
      reason?.name === "TimeoutError"
        ? new WaitTimeout(`the timeout ran out, and ${state}`, { cause: reason })
        : new Aborted(`the wait was aborted, and ${state}`, { cause: reason });
    return about(explained, operationId);
  }
}

/** Runs `work` within `bounds`. Its errors are about the operation `id`. */
export async function bounded<T>(
  bounds: Bounds,
  id: string | undefined,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const stop = new Stop(bounds);
  try {
    return await work(stop.signal);
  } catch (error) {
    throw stop.explain(error, id);
  } finally {
    stop.close();
  }
}

/** As `bounded`, for a stream. */
export async function* boundedStream<T>(
  bounds: Bounds,
  id: string | undefined,
  work: (signal: AbortSignal) => AsyncIterable<T>,
): AsyncGenerator<T, void> {
  const stop = new Stop(bounds);
  try {
    yield* work(stop.signal);
  } catch (error) {
    throw stop.explain(error, id);
  } finally {
    stop.close();
  }
}

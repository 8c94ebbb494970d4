// Whether and when to try a request again.

import { type ForrstError, ServerError } from "./errors.js";
import { members, text } from "./json.js";
import { sleep } from "./stop.js";
import { type ErrorObject, longest, type Response, readDuration } from "./wire.js";

/** The shortest pause, so that a hint of zero makes no busy loop. */
export const FLOOR = 50;

/** What a fault says about the request that has met it, from the best to the worst. */
const VERDICTS = ["in progress", "not run", "may have run", "lasting"] as const;
export type Verdict = (typeof VERDICTS)[number];

/**
 * What a second copy of a request would do. One that is `unkeyed` would take effect again. A `poll` does no
 * harm, and somebody waits for work that outlasts an outage, so its tries are not counted.
 */
export type Kind = "unkeyed" | "repeatable" | "poll";

const RETRYABLE = new Set([
  "DEADLINE_EXCEEDED",
  "DEPENDENCY_ERROR",
  "FUNCTION_DISABLED",
  "FUNCTION_MAINTENANCE",
  "IDEMPOTENCY_PROCESSING",
  "INTERNAL_ERROR",
  "RATE_LIMITED",
  "SERVER_MAINTENANCE",
  "UNAVAILABLE",
]);

/** One try that has failed. It never reaches the caller; its error does. */
export class Fault {
  isMaintenance = false;
  isExponential = false;
  maxAttempts = Number.POSITIVE_INFINITY;

  constructor(
    readonly error: ForrstError,
    readonly verdict: Verdict,
    public retryAfter?: number,
  ) {}

  /** The fault of a response that has errors. */
  static of({ errors, extensions, retryAfter }: Response): Fault {
    const [advice, lock] = [members(extensions.retry), members(extensions["atomic-lock"])];
    // A function may pass on such an error, but not the data.
    const isMaintenance =
      "maintenance" in extensions && errors.every((it) => it.code.endsWith("_MAINTENANCE"));
    const judge = ({ code, details }: ErrorObject): Verdict => {
      // A caller who wants to wait for a lock says for how long.
      if (advice.allowed === false || lock.acquired === false) return "lasting";
      const isRefusal = members(details).function_ran !== true;
      if (isRefusal && code === "IDEMPOTENCY_PROCESSING") return "in progress";
      if (isMaintenance || (isRefusal && code === "RATE_LIMITED")) return "not run";
      return RETRYABLE.has(code) || advice.allowed === true ? "may have run" : "lasting";
    };
    const verdicts = errors.map(judge);
    const error = new ServerError(errors);
    error.extensions = extensions;
    error.operationId = errors.map((it) => text(members(it.details).operation_id)).find(Boolean);
    const hints = errors.map((it) => readDuration(members(it.details).retry_after));
    const fault = new Fault(
      error,
      VERDICTS.filter((it) => verdicts.includes(it)).at(-1) ?? "lasting",
      longest(
        retryAfter,
        readDuration(advice.after),
        hints.reduce((a, b) => longest(a, b)),
      ),
    );
    fault.isMaintenance = isMaintenance;
    fault.isExponential = advice.strategy === "exponential";
    if (typeof advice.max_attempts === "number") fault.maxAttempts = advice.max_attempts;
    return fault;
  }
}

/** The pause after `earlier` others. Chance takes up to half off, so that clients drift apart. */
export function backoff(earlier: number): number {
  return Math.min(200 * 2 ** earlier, 5000) * (1 - Math.random() / 2);
}

export interface Patience {
  maxRetries: number;
  retryWindow: number;
}

/** Applies the rules to the tries of one request. */
export class Retrier {
  /** The error of the latest try that the server may have run. */
  doubt: ForrstError | undefined;
  #retries = 0;
  #firstFault: number | undefined;

  constructor(
    readonly patience: Patience,
    readonly signal: AbortSignal,
  ) {}

  /** Waits until the next try is due, or throws what the caller is to be told. */
  async after(fault: unknown, kind: Kind): Promise<void> {
    if (!(fault instanceof Fault)) throw fault;
    const pause = this.#pause(fault, kind);
    if (pause === undefined) {
      // This error promises that nothing ran, which an earlier try may belie.
      throw (fault.verdict === "not run" && kind !== "poll" && this.doubt) || fault.error;
    }
    this.#retries += 1;
    if (fault.verdict !== "not run") this.doubt = fault.error;
    await sleep(pause, this.signal);
  }

  /** Tries `attempt` until it succeeds. */
  async run<T>(kind: Kind, attempt: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await attempt();
      } catch (fault) {
        await this.after(fault, kind);
      }
    }
  }

  #pause(fault: Fault, kind: Kind): number | undefined {
    const { verdict, retryAfter = 0, maxAttempts } = fault;
    if (verdict === "lasting" || (verdict === "may have run" && kind === "unkeyed"))
      return undefined;
    const { maxRetries, retryWindow } = this.patience;
    // A window is no outage: the server is there, and has said that it will answer again.
    if (kind === "poll" && fault.isMaintenance) {
      this.#firstFault = undefined;
      return Math.max(retryAfter, backoff(this.#retries));
    }
    this.#firstFault ??= performance.now();
    const elapsed = performance.now() - this.#firstFault;
    const doublings = fault.isExponential ? Math.min(this.#retries, maxAttempts - 2, 8) : 0;
    const pause = Math.max(retryAfter * 2 ** Math.max(doublings, 0), backoff(this.#retries));
    if (kind === "poll") return elapsed < retryWindow ? pause : undefined;
    const hasTries =
      verdict === "in progress"
        ? maxRetries > 0
        : this.#retries < Math.min(maxRetries, maxAttempts - 1);
    return hasTries && elapsed + pause <= retryWindow ? pause : undefined;
  }
}

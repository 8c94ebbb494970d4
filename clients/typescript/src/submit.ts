// Getting one call to the server: its extensions, its key, its retries and its fallbacks.

import { TransportError } from "./errors.js";
import { Follower } from "./follow.js";
import { items, members, parseJson, stringifyJson, text, unique } from "./json.js";
import { Fault } from "./retry.js";
import { type Bounds, checkMilliseconds } from "./stop.js";
import type { Declared, Transport } from "./transport.js";
import { duration, type ErrorObject, type Invocation, nameOf, type Response } from "./wire.js";

export interface CallOptions extends Bounds {
  /** The function's exact version. Without it, the server chooses. */
  version?: string;
  /**
   * Names the work, so that it runs once however often it is submitted: 1 to 255 bytes. By default the client
   * makes one up. With `false` there is none, and a call that may have arrived is not sent again.
   */
  key?: string | false | undefined;
  /** Pairs by which `search` finds the operation. */
  labels?: Record<string, string> | undefined;
  /** Starts the operation no sooner than this many milliseconds after its acceptance. */
  delay?: number | undefined;
  /** Starts the operation no earlier than this. */
  runAt?: Date | undefined;
  priority?: "critical" | "high" | "normal" | "low" | "bulk";
  /** Where the server posts the outcome. */
  callbackUrl?: string;
  /** The options of other extensions, under a name such as `"locale"` or under a vendor's URN. */
  extensions?: Record<string, object>;
}

const SUBMIT = "urn:rust:forrst:ext:submit";
const OPTIONS =
  "timeout signal version key labels delay runAt priority callbackUrl extensions".split(" ");
/** A server that ignored one of these would run the call for real, or without its lock. */
const SAFEGUARDS = ["dry-run", "simulation", "atomic-lock"];
/** A tool may call any number of functions. Forgetting a refusal costs a round trip. */
const MOST_REFUSALS = 1024;

/** One call on its way to the server. Making it checks the options, and sends nothing. */
export class Submit {
  readonly #call: Invocation<unknown>;
  readonly #declared: Declared = {};
  /** The extensions that the caller has not asked for, and that a server may refuse. */
  #optional: string[] = [];
  /** Those that are sent only to a server which lists them. */
  readonly #vital: string[];

  constructor(
    readonly transport: Transport,
    call: Invocation<unknown>,
    options: CallOptions,
    needsOperation: boolean,
  ) {
    check(call, options);
    const { version = call.version, key, labels, delay, runAt, priority, callbackUrl } = options;
    // Every try has to have the same arguments, whatever the caller does with its object meanwhile.
    this.#call = { ...call, version, arguments: parseJson(stringifyJson(call.arguments ?? {})) };
    const offers = (name: string) => {
      const isRefused = [name, `${name} ${call.function}`].some((it) => transport.refusals.has(it));
      if (!isRefused) this.#optional.push(name);
      return !isRefused;
    };
    const declared = this.#declared;
    if (needsOperation || callbackUrl !== undefined || offers("async")) {
      declared.async = { preferred: true, callback_url: callbackUrl };
    }
    if (key !== false && (key !== undefined || offers("idempotency"))) {
      declared.idempotency = { key: key ?? unique("key") };
    }
    if (priority !== undefined) declared.priority = { level: priority };
    const isLater = delay !== undefined || runAt !== undefined;
    if (isLater || Object.keys(labels ?? {}).length > 0) {
      declared[SUBMIT] = {
        labels,
        run_at: runAt,
        delay: delay === undefined ? delay : duration(delay),
      };
    }
    const others = Object.entries(options.extensions ?? {}).map(
      ([urn, it]) => [nameOf(urn), it] as const,
    );
    Object.assign(declared, Object.fromEntries(others));
    this.#optional = this.#optional.filter((name) => others.every((it) => it[0] !== name));
    this.#vital = [...SAFEGUARDS.filter((it) => it in declared), ...(isLater ? [SUBMIT] : [])];
  }

  get key(): string | undefined {
    return (this.#declared.idempotency as { key?: string } | undefined)?.key;
  }

  /** The response, and the operation that it announces. */
  async send(signal: AbortSignal): Promise<[Response, Follower | undefined]> {
    for (const name of this.#vital) {
      if (!(await this.transport.features(signal)).extensions.includes(name)) {
        throw new TypeError(
          `the server's capabilities do not list ${name}, so the call was not sent`,
        );
      }
    }
    const retrier = this.transport.retrier(signal);
    const learned: string[] = [];
    for (;;) {
      try {
        const outcome = this.#read(await this.transport.send(this.#call, this.#declared, signal));
        // Only a call that has got through without an extension shows that it was the one.
        if (this.transport.refusals.size >= MOST_REFUSALS) this.transport.refusals.clear();
        for (const refusal of learned) this.transport.refusals.add(refusal);
        return outcome;
      } catch (fault) {
        const refused = fault instanceof Fault ? this.#refused(fault.error.errors) : [];
        if (refused.length === 0) {
          await retrier.after(fault, this.key === undefined ? "unkeyed" : "repeatable");
          continue;
        }
        // Another node may have taken an earlier try, which only the key would find again.
        if (refused.includes("idempotency") && retrier.doubt) throw retrier.doubt;
        const isGeneral = (fault as Fault).error.code === "EXTENSION_NOT_SUPPORTED";
        learned.push(...refused.map((it) => (isGeneral ? it : `${it} ${this.#call.function}`)));
        this.#optional = this.#optional.filter((it) => !refused.includes(it));
        for (const name of refused) delete this.#declared[name];
      }
    }
  }

  /** An answer that names an operation is never a fault, so a failed one is never sent again. */
  #read(response: Response): [Response, Follower | undefined] {
    const data = members(response.extensions.async);
    const id = text(data.operation_id ?? data.id);
    if (id !== undefined)
      return [response, Follower.accepted(this.transport, id, response, this.#declared)];
    if (response.errors.length > 0) throw Fault.of(response);
    if (data.status === "pending" || data.status === "processing") {
      throw new TransportError(
        "the server broke the protocol: it accepted the call and gave no id",
      );
    }
    return [response, undefined];
  }

  /** The extensions to leave out of the next try, if `errors` refuse only optional ones. */
  #refused(errors: ErrorObject[]): string[] {
    if (
      errors.length === 0 ||
      !errors.every((it) => /^EXTENSION_NOT_(SUPPORTED|APPLICABLE)$/.test(it.code))
    ) {
      return [];
    }
    const named = errors.flatMap(({ details, source }) => {
      const { unsupported, extension, urn } = members(details);
      const place = /^\/extensions\/(\d+)/.exec(source?.pointer ?? "")?.[1];
      const single =
        text(unsupported ?? extension ?? urn) ?? Object.keys(this.#declared)[Number(place)];
      const all = Array.isArray(unsupported) ? items(unsupported).map(text) : [single];
      return all.filter((it) => it !== undefined).map(nameOf);
    });
    if (named.length === 0) return this.#optional.slice(-1);
    return named.every((it) => this.#optional.includes(it)) ? named : [];
  }
}

function check(call: Invocation<unknown>, options: CallOptions): void {
  const { key, delay, runAt } = options;
  // A misspelt `delay` would start the work at once.
  const unknown = Object.keys(options).find((it) => !OPTIONS.includes(it));
  if (unknown !== undefined) {
    throw new TypeError(`there is no option ${unknown}; the options are ${OPTIONS.join(", ")}`);
  }
  if (typeof call?.function !== "string") throw new TypeError("the function's name is missing");
  if (typeof (call.arguments ?? {}) !== "object") {
    throw new TypeError(`the arguments of ${call.function} must be an object`);
  }
  const bytes = typeof key === "string" ? new TextEncoder().encode(key).length : 0;
  if (key !== undefined && key !== false && (bytes < 1 || bytes > 255)) {
    throw new RangeError("an idempotency key is a string of 1 to 255 bytes");
  }
  checkMilliseconds("delay", delay);
  if (runAt !== undefined && !(runAt instanceof Date && Number.isFinite(runAt.getTime()))) {
    throw new TypeError("runAt is a valid Date");
  }
  if (runAt !== undefined && delay !== undefined) throw new TypeError("give either delay or runAt");
}

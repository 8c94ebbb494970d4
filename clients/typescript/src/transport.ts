// The way to one server: its settings, its envelopes, and what it is known to have.

import { ServerError } from "./errors.js";
import { below, checkUrl, Reply, type Wiring } from "./http.js";
import { items, type Json, type JsonObject, members, stringifyJson, text, unique } from "./json.js";
import { Fault, type Kind, type Patience, Retrier } from "./retry.js";
import { checkMilliseconds } from "./stop.js";
import { type Invocation, nameOf, OPERATIONS, type Response } from "./wire.js";

export interface ClientOptions {
  /** A bearer token, or a function that gives the current one before each request. */
  token?: string | (() => string | Promise<string>) | undefined;
  headers?: Record<string, string>;
  /** Sent with every request, such as `{ caller: "billing" }`. */
  context?: JsonObject;
  /** `"cline"` writes `urn:cline:forrst:ext:…`, which the PHP server needs. */
  spelling?: "forrst" | "cline";
  /** The milliseconds for one request, in which an inline function has to answer; 60,000 by default. */
  requestTimeout?: number;
  /** How often a request other than a poll is tried again; 4 by default. */
  maxRetries?: number;
  /** The milliseconds of the longest outage that is ridden out; 120,000 by default. */
  retryWindow?: number;
  /** 32 MiB by default. */
  maxResponseBytes?: number;
  /** `"include"` sends cookies to another origin. */
  credentials?: "omit" | "same-origin" | "include";
  fetch?: typeof fetch;
}

/** Each extension's options, under its name if it is the protocol's, and otherwise under its URN. */
export type Declared = Record<string, unknown>;

export interface Features {
  /** Named as in `Declared`. */
  extensions: string[];
  /** Whether a key and the effect of `send` or `retry` are stored in one write. */
  atomicKeys: boolean;
}

/** A client outlives the upgrades of its server. */
const FEATURES_KEPT = 60_000;

export class Transport {
  readonly url: URL;
  readonly wiring: Wiring;
  readonly patience: Patience;
  /** The extensions that the server has refused, as `NAME`, or as `NAME FUNCTION` for one function. */
  readonly refusals = new Set<string>();
  readonly #options: ClientOptions;
  #features: { known: Features; since: number } | undefined;

  constructor(url: string | URL, options: ClientOptions) {
    const { requestTimeout = 60_000, retryWindow = 120_000, maxRetries = 4, credentials } = options;
    const { fetch = (...all) => globalThis.fetch(...all), maxResponseBytes = 32 << 20 } = options;
    checkMilliseconds("requestTimeout", requestTimeout);
    checkMilliseconds("retryWindow", retryWindow);
    this.url = checkUrl(url);
    this.wiring = { fetch, requestTimeout, maxResponseBytes, credentials };
    this.patience = { maxRetries, retryWindow };
    this.#options = options;
  }

  /** The address of an operation's plain routes. */
  route(id: string): URL {
    return below(this.url, "operations", id);
  }

  async open(
    url: URL,
    signal: AbortSignal,
    own: Record<string, string>,
    body?: string,
  ): Promise<Reply> {
    const { token, headers: given } = this.#options;
    const bearer = (typeof token === "function" ? await token() : token)?.trim();
    const headers = new Headers(own);
    const all = { ...given, ...(bearer && { authorization: `Bearer ${bearer}` }) };
    for (const [name, value] of Object.entries(all)) {
      try {
        headers.set(name, value);
      } catch {
        // The platform's own message would show the value.
        throw new TypeError(
          `the header ${JSON.stringify(name)} has a name or value that HTTP forbids`,
        );
      }
    }
    const init = body === undefined ? { headers } : { method: "POST", headers, body };
    return Reply.open(this.wiring, url, init, signal);
  }

  /** Makes one try, under an id of its own. A response with errors is an answer like any other. */
  async send(
    call: Invocation<unknown>,
    declared: Declared,
    signal: AbortSignal,
  ): Promise<Response> {
    const prefix = this.#options.spelling === "cline" ? "urn:cline:forrst:ext:" : "urn:forrst:ext:";
    const extensions = Object.entries(declared).map(([name, options]) => ({
      urn: name.startsWith("urn:") ? name : prefix + name,
      options,
    }));
    const id = unique("req");
    const body = stringifyJson({
      protocol: { name: "forrst", version: "0.1.0" },
      id,
      call: { ...call, arguments: call.arguments ?? {} },
      context: this.#options.context,
      extensions: extensions.length > 0 ? extensions : undefined,
    });
    const headers = { "content-type": "application/json", accept: "application/json" };
    return (await this.open(this.url, signal, headers, body)).envelope(id);
  }

  retrier(signal: AbortSignal): Retrier {
    return new Retrier(this.patience, signal);
  }

  /** The result of one of the server's own functions, which is tried again as far as `kind` allows. */
  ask(
    call: Invocation,
    retrier: Retrier,
    kind: Kind = "repeatable",
    declared: Declared = {},
  ): Promise<Json> {
    return retrier.run(kind, async () => {
      const response = await this.send(call, declared, retrier.signal);
      if (response.errors.length > 0) throw Fault.of(response);
      return response.result;
    });
  }

  /** Asks the server, unless it has answered lately. One without `capabilities` has no features. */
  async features(signal: AbortSignal): Promise<Features> {
    if (this.#features && performance.now() - this.#features.since < FEATURES_KEPT) {
      return this.#features.known;
    }
    const call = { function: "urn:cline:forrst:fn:capabilities", version: "1.0.0" };
    const result = await this.ask(call, this.retrier(signal)).catch((error) => {
      const isLacking =
        error instanceof ServerError &&
        ["FUNCTION_NOT_FOUND", "FORBIDDEN"].includes(error.code ?? "");
      if (!isLacking) throw error;
      return null;
    });
    const served = items(members(result).extensions);
    const ours = members(served.find((it) => members(it).urn === OPERATIONS));
    const known = {
      extensions: served.map((it) => nameOf(text(it) ?? text(members(it).urn) ?? "")),
      atomicKeys: items(ours.features).includes("atomic_keys"),
    };
    this.#features = { known, since: performance.now() };
    return known;
  }
}

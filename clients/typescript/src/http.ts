// One HTTP exchange, and what its failures mean.

import { TransportError } from "./errors.js";
import { isObject, items, type Json, members, parseJson, text } from "./json.js";
import { Fault, type Verdict } from "./retry.js";
import { Stop } from "./stop.js";
import { nameOf, type Response, readErrors } from "./wire.js";

/** Node names these causes, by which no connection was made. A browser names none. */
const UNREACHED = ["ECONNREFUSED", "ENOTFOUND", "EAI_AGAIN", "UND_ERR_CONNECT_TIMEOUT"];

export interface Wiring {
  fetch: typeof fetch;
  requestTimeout: number;
  maxResponseBytes: number;
  credentials?: RequestCredentials | undefined;
}

/** A URL for `fetch`. No message has its text, which may hold a password or a token. */
export function checkUrl(given: string | URL): URL {
  let url: URL | undefined;
  try {
    url = new URL(given, globalThis.location?.href);
  } catch {}
  if (url === undefined || !["http:", "https:"].includes(url.protocol)) {
    throw new TypeError("the URL must begin with http:// or https://");
  }
  if (url.username || url.password) {
    throw new TypeError("the URL has a user or a password; give those in the option headers");
  }
  return url;
}

/** `url`, with more segments at the end of its path. */
export function below(url: URL, ...segments: string[]): URL {
  const odd = segments.find((it) => ["", ".", ".."].includes(it));
  if (odd !== undefined) throw new TypeError(`"${odd}" cannot be a part of a URL's path`);
  const longer = new URL(url);
  longer.pathname = [url.pathname.replace(/\/$/, ""), ...segments.map(encodeURIComponent)].join(
    "/",
  );
  return longer;
}

/** A response whose body has yet to be read. Whoever opens one closes it. */
export class Reply {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;

  private constructor(
    readonly response: globalThis.Response,
    private readonly wiring: Wiring,
    private readonly stop: Stop,
    private readonly explain: (error: unknown) => unknown,
  ) {
    this.#reader = response.body?.getReader();
  }

  /** Throws a `Fault`, or the reason of `signal`. */
  static async open(
    wiring: Wiring,
    url: URL,
    init: RequestInit,
    signal: AbortSignal,
  ): Promise<Reply> {
    const stop = new Stop({ timeout: wiring.requestTimeout, signal });
    const explain = (error: unknown) => (signal.aborted ? signal.reason : broken(url, error));
    const { fetch, credentials = "same-origin" } = wiring;
    try {
      // A redirect would turn a POST into a GET, or take the credentials elsewhere.
      const response = await fetch(url, {
        ...init,
        credentials,
        redirect: "manual",
        signal: stop.signal,
      });
      return new Reply(response, wiring, stop, explain);
    } catch (error) {
      stop.close();
      throw explain(error);
    }
  }

  close(): void {
    this.stop.close();
  }

  /** The next piece of a long body. The time for a request counts for each piece anew. */
  async piece(): Promise<Uint8Array | undefined> {
    this.stop.restart(this.wiring.requestTimeout);
    const piece = await this.#read();
    this.stop.restart(undefined);
    return piece;
  }

  async #read(): Promise<Uint8Array | undefined> {
    try {
      return (await this.#reader?.read())?.value;
    } catch (error) {
      throw this.explain(error);
    }
  }

  /** The whole body, or undefined if it is not JSON. This closes the reply. */
  async json(): Promise<Json | undefined> {
    const [decoder, limit] = [new TextDecoder(), this.wiring.maxResponseBytes];
    let [body, size] = ["", 0];
    try {
      for (let piece = await this.#read(); piece; piece = await this.#read()) {
        size += piece.length;
        if (size > limit) {
          const why = `the response is larger than ${limit} bytes; raise maxResponseBytes`;
          throw new Fault(new TransportError(why, this.response.status), "lasting");
        }
        body += decoder.decode(piece, { stream: true });
      }
    } finally {
      this.close();
    }
    try {
      return parseJson(body);
    } catch {
      return undefined;
    }
  }

  /** The body as the response to the request `id`. This closes the reply. */
  async envelope(id?: string): Promise<Response> {
    const body = await this.json();
    const [root, retryAfter] = [members(body), this.#retryAfter()];
    const errors = readErrors(root);
    const isAnswer = errors.length > 0 || (this.response.ok && id !== undefined && root.id === id);
    if (!isObject(body) || root.protocol === undefined || !isAnswer) throw this.foreign();
    const replies = items(root.extensions).map(members);
    const named = replies.map((it) => [nameOf(text(it.urn) ?? ""), it.data ?? null]);
    return {
      result: root.result ?? null,
      errors,
      extensions: Object.fromEntries(named),
      retryAfter,
    };
  }

  /** The fault for an answer that is not from a Forrst server, such as a proxy's. */
  foreign(): Fault {
    const { status, type } = this.response;
    const mayPass = [408, 500, 502, 503, 504].includes(status) || status >= 520;
    const verdict: Verdict = status === 429 ? "not run" : mayPass ? "may have run" : "lasting";
    const why =
      type === "opaqueredirect" || (status >= 300 && status < 400)
        ? "the server redirects, and the client does not follow; use the final URL"
        : `the answer, with HTTP status ${status}, is no Forrst response to the request`;
    return new Fault(new TransportError(why, status), verdict, this.#retryAfter());
  }

  /** A date counts from the response's own, so the two clocks may differ. */
  #retryAfter(): number | undefined {
    const { headers } = this.response;
    const asked = headers.get("retry-after")?.trim() ?? "";
    if (/^\d+(\.\d+)?$/.test(asked)) return Number(asked) * 1000;
    const wait = Date.parse(asked) - (Date.parse(headers.get("date") ?? "") || Date.now());
    return Number.isNaN(wait) ? undefined : Math.max(wait, 0);
  }
}

function broken(url: URL, error: unknown): Fault {
  const { message, cause } = error as Error & { cause?: Error & { code?: string } };
  const isUnreached = UNREACHED.includes(cause?.code ?? "");
  const what = isUnreached ? "no server reached at" : "no answer from";
  const why = `${what} ${url.origin}${url.pathname}: ${cause?.message || cause?.code || message}`;
  return new Fault(
    new TransportError(why, undefined, error),
    isUnreached ? "not run" : "may have run",
  );
}

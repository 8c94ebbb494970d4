// Verifies and reads the callbacks and webhooks that a server posts.

import { CallbackError } from "./errors.js";
import { outcome } from "./follow.js";
import { type Json, members, parseJson, text } from "./json.js";
import { checkMilliseconds } from "./stop.js";
import { type OperationRecord, readRecord } from "./wire.js";

/** The end of an operation. It can arrive more than once, and its `operation_id` tells a repeat. */
export interface Callback<Result = Json> extends OperationRecord<Result> {
  original_request_id?: string;
  /** The result. It throws `OperationFailed` or `OperationCancelled` if there is none. */
  outcome(): Result;
}

export interface WebhookEvent<Result = Json> {
  /** Such as `forrst.operation.completed`, or one of the function's own. */
  type: string;
  timestamp: string;
  /** An event of the function's own has a `body`. */
  data: OperationRecord<Result> & { body?: Json };
}

/** A `Headers`, or the headers of a request in Node. */
type Fields = Headers | Record<string, string | string[] | undefined>;
type Body = string | Uint8Array | ArrayBuffer;
type Bytes = Uint8Array<ArrayBuffer>;

/** Each signature costs a pass over the body, and anybody can send them. */
const MOST_SIGNATURES = 8;
const HMAC = { name: "HMAC", hash: "SHA-256" };
const encoder = new TextEncoder();

/** Checks that a callback is recent, and comes from a server that knows a secret. */
export class CallbackVerifier {
  readonly #keys: { version: "v1" | "v1a"; bytes: Bytes }[];
  readonly #tolerance: number;
  readonly #allowUntimed: boolean;

  /**
   * A secret is `whsec_` and base64, or any other text. One that begins with `whpk_` is a server's public key.
   * `tolerance` is how many milliseconds the two clocks may differ, 5 minutes by default. `allowUntimed` also
   * accepts `X-Forrst-Signature` alone, as other servers send it, which anybody who has seen it can send again.
   */
  constructor(secrets: string | string[], { tolerance = 300_000, allowUntimed = false } = {}) {
    checkMilliseconds("tolerance", tolerance);
    this.#keys = [secrets].flat().map((secret) => {
      const [, prefix, encoded] = /^(whsec|whpk)_(.*)$/s.exec(secret) ?? [];
      const bytes = encoded === undefined ? encoder.encode(secret) : fromBase64(encoded);
      if (typeof secret !== "string" || secret.trim() === "" || !bytes?.length) {
        throw new TypeError("a secret is missing or empty, or is not base64 after its prefix");
      }
      return { version: prefix === "whpk" ? "v1a" : "v1", bytes };
    });
    this.#tolerance = tolerance;
    this.#allowUntimed = allowUntimed;
  }

  /** `body` must be the bytes as they came, and not JSON that was parsed. It rejects with `CallbackError`. */
  async verify<Result = Json>(headers: Fields, body: Body): Promise<Callback<Result>> {
    const record = read(members(await this.#checked(headers, body)).callback);
    return { ...record, outcome: () => outcome(record) } as Callback<Result>;
  }

  /** As `verify`, for an event of the webhook extension. The header `webhook-id` tells a repeat. */
  async verifyWebhook<Result = Json>(headers: Fields, body: Body): Promise<WebhookEvent<Result>> {
    const { type, timestamp, data } = members(await this.#checked(headers, body));
    if (text(type) === undefined) throw new CallbackError("the signed body is not a webhook's");
    return { type, timestamp, data: read(data) } as WebhookEvent<Result>;
  }

  async #checked(headers: Fields, body: Body): Promise<Json> {
    if (typeof body !== "string" && !ArrayBuffer.isView(body) && !(body instanceof ArrayBuffer)) {
      throw new TypeError(
        "the body must be the request's bytes or text, and not JSON that was parsed",
      );
    }
    const bytes =
      typeof body === "string" ? encoder.encode(body) : new Uint8Array(body as ArrayBuffer);
    const [id, time, signatures] = ["id", "timestamp", "signature"].map((it) =>
      header(headers, `webhook-${it}`),
    );
    if (id === undefined && time === undefined && signatures === undefined) {
      await this.#checkUntimed(header(headers, "x-forrst-signature"), bytes);
    } else {
      // With a dot in the id, the same bytes would stand for another id and time.
      if (!id || id.includes(".") || !/^\d{1,15}$/.test(time ?? "") || !signatures) {
        throw new CallbackError(
          "one of the headers webhook-id, -timestamp and -signature is missing or malformed",
        );
      }
      const signed = new Uint8Array(await new Blob([`${id}.${time}.`, bytes]).arrayBuffer());
      const tags = signatures.split(" ", MOST_SIGNATURES).map((it) => it.split(","));
      await this.#check(
        tags.map(([version, tag = ""]) => [version, fromBase64(tag)]),
        signed,
      );
      if (Math.abs(Date.now() - Number(time) * 1000) > this.#tolerance) {
        throw new CallbackError(
          "the timestamp is too far from this clock; it is a replay, or a clock is wrong",
        );
      }
    }
    try {
      return parseJson(new TextDecoder().decode(bytes));
    } catch {
      throw new CallbackError("the signed body is not JSON");
    }
  }

  async #checkUntimed(signature: string | undefined, body: Bytes): Promise<void> {
    if (signature === undefined) throw new CallbackError("the request has no signature");
    if (!this.#allowUntimed) {
      throw new CallbackError(
        "X-Forrst-Signature does not show its age; set allowUntimed if the server sends no other",
      );
    }
    const pairs = /^sha256=([0-9a-f]{64})$/i.exec(signature)?.[1]?.match(/../g) ?? [];
    await this.#check([["v1", Uint8Array.from(pairs, (it) => Number.parseInt(it, 16))]], body);
  }

  async #check(tags: [string | undefined, Bytes | undefined][], signed: Bytes): Promise<void> {
    for (const { version, bytes } of this.#keys) {
      const algorithm = version === "v1" ? HMAC : { name: "Ed25519" };
      const key = await crypto.subtle.importKey("raw", bytes, algorithm, false, ["verify"]);
      for (const [named, tag] of tags) {
        if (named === version && tag && (await crypto.subtle.verify(algorithm, key, tag, signed)))
          return;
      }
    }
    throw new CallbackError(
      "the signature matches no secret; check the secret, and pass the body as it came",
    );
  }
}

function read(given: Json | undefined): OperationRecord {
  try {
    return readRecord(given);
  } catch {
    throw new CallbackError("the signed body names no operation");
  }
}

function header(headers: Fields, name: string): string | undefined {
  if (typeof headers.get === "function") return (headers as Headers).get(name) ?? undefined;
  const value = Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1];
  return Array.isArray(value) ? value.join(" ") : value;
}

function fromBase64(encoded: string): Bytes | undefined {
  try {
    return Uint8Array.from(atob(encoded), (it) => it.charCodeAt(0));
  } catch {
    return undefined;
  }
}

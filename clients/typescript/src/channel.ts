// The program's end of the channel to its attempt.

/// <reference types="node" />

import { AsyncLocalStorage } from "node:async_hooks";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { setTimeout as pause } from "node:timers/promises";
import { type Json, type JsonObject, members, parseJson, stringifyJson } from "./json.ts";

/**
 * An attempt that closes a connection is killing its program. To throw before that would let the
 * program take a wait for a failure.
 */
const DOOM_MS = 10_000;

/** An error with a code. If it ends `run`, the operation fails with it. */
export class OpError extends Error {
  override name = "OpError";
  readonly code: string;
  readonly details: Json | undefined;

  constructor(code: string, message: string, details?: Json, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
    this.details = details;
  }
}

/** What the program is run for. */
export interface Info {
  id: string;
  attempt: number;
  caller: string | undefined;
  tenant: string | undefined;
  stateDir: string;
  arguments: JsonObject;
}

export interface Channel {
  info(): Info;
  /** The answer's value. `work` gives the line to send each time that a step is due. */
  ask(verb: string, body: unknown, work?: () => Promise<JsonObject>): Promise<Json>;
  fetch(operationId: string, name: string): AsyncIterable<Uint8Array>;
}

/** The requests that only wait. Once the result is given, they must not keep the program alive. */
const waiting = new Set<Connection>();

class Connection {
  readonly #socket = connect(path());
  readonly #pieces: AsyncIterator<Buffer> = this.#socket[Symbol.asyncIterator]();
  #rest: Buffer | undefined;
  #isClosed = false;

  constructor() {
    // Reading reports it.
    this.#socket.on("error", () => {});
  }

  send(value: unknown): void {
    this.#socket.write(`${stringifyJson(value)}\n`);
  }

  async piece(): Promise<Buffer> {
    const rest = this.#rest;
    this.#rest = undefined;
    if (rest?.length) return rest;
    const next = await this.#pieces.next().catch((cause: NodeJS.ErrnoException) => {
      if (cause.syscall !== "connect") return undefined;
      throw new Error("the attempt that started this process is over", { cause });
    });
    if (next?.value) return next.value;
    await (this.#isClosed ? new Promise(() => {}) : pause(DOOM_MS));
    throw new Error("the attempt has closed its channel");
  }

  async answer(): Promise<Partial<JsonObject>> {
    const line: Buffer[] = [];
    for (let end = -1; end < 0; ) {
      const piece = await this.piece();
      end = piece.indexOf("\n");
      line.push(end < 0 ? piece : piece.subarray(0, end));
      if (end >= 0) this.#rest = piece.subarray(end + 1);
    }
    const answer = members(parseJson(Buffer.concat(line).toString()));
    if (!answer.error) return answer;
    const { code, message, details } = members(answer.error);
    throw new OpError(String(code), String(message), details);
  }

  close(): void {
    this.#isClosed = true;
    waiting.delete(this);
    this.#socket.destroy();
  }
}

function path(): string {
  if (process.env.FORRST_CHANNEL) return process.env.FORRST_CHANNEL;
  throw new Error(
    process.env.FORRST_OPERATION_ID
      ? "this command is no workflow; add `workflow = true` to its table in the config file"
      : "forrst/op works only in a program that `forrst serve` runs as a command with " +
          "`workflow = true`; start that with `forrst call`, or test it with forrst/testing",
  );
}

const socket: Channel = {
  info() {
    path();
    const { env } = process;
    return {
      id: String(env.FORRST_OPERATION_ID),
      attempt: Number(env.FORRST_ATTEMPT),
      caller: env.FORRST_CALLER || undefined,
      tenant: env.FORRST_TENANT || undefined,
      stateDir: String(env.FORRST_STATE_DIR),
      arguments: parseJson(readFileSync(String(env.FORRST_ARGUMENTS), "utf8")) as JsonObject,
    };
  },

  async ask(verb, body, work) {
    if (verb === "result") for (const abandoned of waiting) abandoned.close();
    const connection = new Connection();
    if (["wait", "sleep", "call", "map"].includes(verb)) waiting.add(connection);
    try {
      connection.send({ [verb]: body ?? null });
      for (;;) {
        const answer = await connection.answer();
        if (!answer.run || !work) return answer.value ?? null;
        connection.send(await work());
      }
    } finally {
      connection.close();
    }
  },

  async *fetch(operationId, name) {
    const connection = new Connection();
    try {
      connection.send({ fetch: { operation_id: operationId, name } });
      for (let left = Number(members((await connection.answer()).value).size); left > 0; ) {
        const piece = await connection.piece();
        left -= piece.length;
        yield piece;
      }
    } finally {
      connection.close();
    }
  },
};

/** Holds the channel of a test. */
export const replacement: AsyncLocalStorage<Channel> = new AsyncLocalStorage();

export function channel(): Channel {
  return replacement.getStore() ?? socket;
}

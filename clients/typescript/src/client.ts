// The client.

import { AnsweredInline, ForrstError, TransportError } from "./errors.js";
import { Follower } from "./follow.js";
import { type Json, members, text } from "./json.js";
import { Operation } from "./operation.js";
import { type Bounds, boundedStream, Stop } from "./stop.js";
import { type CallOptions, Submit } from "./submit.js";
import { type ClientOptions, Transport } from "./transport.js";
import {
  asyncFunction,
  type Invocation,
  type OperationRecord,
  operationsFunction,
  type Response,
  readRecord,
  type Status,
} from "./wire.js";

export interface Filter {
  status?: Status | Status[];
  function?: string;
  /** How many operations one request asks for. It does not bound their number in all. */
  pageSize?: number;
}

export interface SearchFilter extends Filter {
  /** An operation has to have all of these. */
  labels?: Record<string, string>;
  parent_id?: string;
  caller?: string;
  tenant?: string;
  idempotency_key?: string;
  error_code?: string;
  created_after?: Date;
  created_before?: Date;
}

/** A result, and the data of the extensions by their names. */
export interface Answer<Result = Json> {
  result: Result;
  extensions: Record<string, Json>;
}

/** A function's name and its arguments, or what a generated function has returned. */
type Call<Result> =
  | [name: string, arguments?: object, options?: CallOptions]
  | [call: Invocation<Result>, options?: CallOptions];

/** Calls the functions of one server. */
export class Client {
  readonly #transport: Transport;

  /** `url` is the server's endpoint, such as `https://jobs.example.com/forrst`. */
  constructor(url: string | URL, options: ClientOptions = {}) {
    this.#transport = new Transport(url, options);
  }

  /** Calls a function and gives its result. An operation is followed to its end, however long that takes. */
  async call<Result = Json>(...call: Call<Result>): Promise<Result> {
    return (await this.answer(...call)).result;
  }

  /** As `call`, with the data of the extensions too. */
  answer<Result = Json>(...call: Call<Result>): Promise<Answer<Result>> {
    return this.#submit(call, false, async ({ result, extensions }, follower, signal) => ({
      result: (follower ? await follower.result(signal) : result) as Result,
      extensions,
    }));
  }

  /** Starts an operation, without waiting for its work. A key that was used before gives the earlier one. */
  start<Result = Json>(...call: Call<Result>): Promise<Operation<Result>> {
    return this.#submit(call, true, async ({ result }, follower) => {
      if (follower === undefined) throw new AnsweredInline(result);
      return new Operation(follower);
    });
  }

  /** The operation with this id, whoever has started it. Nothing is sent yet. */
  attach<Result = Json>(id: string): Operation<Result> {
    if (text(id) === undefined) throw new TypeError("an operation's id is a string");
    return new Operation(new Follower(this.#transport, id));
  }

  /** The caller's operations, newest first and without their results. It fetches page after page. */
  list(filter: Filter = {}, bounds: Bounds = {}): AsyncGenerator<OperationRecord<never>, void> {
    return this.#pages((page) => asyncFunction("list", page), filter, bounds);
  }

  /** As `list`, with more filters, and with children and undos. */
  search(filter: SearchFilter, bounds: Bounds = {}): AsyncGenerator<OperationRecord<never>, void> {
    return this.#pages((page) => operationsFunction("search", page), filter, bounds);
  }

  async #submit<T>(
    given: Call<unknown>,
    needsOperation: boolean,
    then: (response: Response, follower: Follower | undefined, signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const [first, second, third] = given;
    const isNamed = typeof first === "string";
    const options: CallOptions = (isNamed ? third : second) ?? {};
    const call = isNamed ? { function: first, arguments: second } : first;
    const [submit, stop] = [
      new Submit(this.#transport, call, options, needsOperation),
      new Stop(options),
    ];
    let id: string | undefined;
    try {
      const [response, follower] = await submit.send(stop.signal);
      id = follower?.id;
      return await then(response, follower, stop.signal);
    } catch (thrown) {
      const error = stop.explain(thrown, id);
      if (error instanceof ForrstError) error.key = submit.key;
      throw error;
    } finally {
      stop.close();
    }
  }

  #pages(call: (page: object) => Invocation, { pageSize, ...filter }: Filter, bounds: Bounds) {
    const transport = this.#transport;
    return boundedStream(bounds, undefined, async function* (signal) {
      const seen = new Set<string | undefined>();
      let cursor: string | undefined;
      do {
        seen.add(cursor);
        const asked = call({ ...filter, limit: pageSize, cursor });
        const { operations, next_cursor } = members(
          await transport.ask(asked, transport.retrier(signal)),
        );
        cursor = text(next_cursor);
        if (!Array.isArray(operations) || (cursor !== undefined && seen.has(cursor))) {
          throw new TransportError(
            "the server broke the protocol: a page has no list, or leads back",
          );
        }
        for (const item of operations) {
          const { result, ...record } = readRecord(item);
          yield record;
        }
      } while (cursor !== undefined);
    });
  }
}

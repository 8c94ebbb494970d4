// The plain HTTP routes of one operation.

import { below, type Reply } from "./http.js";
import type { Json } from "./json.js";
import { Fault } from "./retry.js";
import type { Transport } from "./transport.js";
import { type OperationRecord, readRecord } from "./wire.js";

export class Routes {
  constructor(
    readonly transport: Transport,
    readonly url: URL,
  ) {}

  /** Makes one try. The reply has a status of success. */
  async open(
    path: string[],
    signal: AbortSignal,
    headers: Record<string, string> = {},
    body?: string,
  ): Promise<Reply> {
    const reply = await this.transport.open(below(this.url, ...path), signal, headers, body);
    if (!reply.response.ok) throw Fault.of(await reply.envelope());
    return reply;
  }

  async json(path: string[], signal: AbortSignal, body?: string): Promise<Json> {
    const reply = await this.open(path, signal, {}, body);
    const document = await reply.json();
    if (document === undefined) throw reply.foreign();
    return document;
  }

  async record(signal: AbortSignal): Promise<OperationRecord> {
    return readRecord(await this.json([], signal));
  }
}

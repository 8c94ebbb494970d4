// What can go wrong. A mistake in the caller's own arguments is a TypeError or a RangeError.

import type { Json } from "./json.js";
import type { ErrorObject } from "./wire.js";

/** Only `OperationFailed` and `OperationCancelled` say that an operation has ended without a result. */
export class ForrstError extends Error {
  override name = "ForrstError";
  /** The operation that it is about. `client.attach` takes that up again. */
  operationId: string | undefined;
  /** The idempotency key of a call that may have arrived. Sending the call again with it is safe. */
  key: string | undefined;
  /** The errors that the server has sent. */
  errors: ErrorObject[] = [];
  /** The data of the response's extensions, by their names. */
  extensions: Record<string, Json> = {};

  /** The code of the first error that the server has sent. */
  get code(): string | undefined {
    return this.errors[0]?.code;
  }
}

function joined(errors: ErrorObject[]): string {
  return errors.map((it) => `${it.code}: ${it.message}`).join("; ") || "no reason was given";
}

/** The server has refused a request, or an inline function has failed. */
export class ServerError extends ForrstError {
  override name = "ServerError";

  constructor(errors: ErrorObject[]) {
    super(joined(errors));
    this.errors = errors;
  }
}

/** The operation has ended with errors. */
export class OperationFailed extends ForrstError {
  override name = "OperationFailed";

  constructor(operationId: string, errors: ErrorObject[]) {
    super(`operation ${operationId} failed: ${joined(errors)}`);
    this.operationId = operationId;
    this.errors = errors;
  }
}

/** The operation was cancelled. */
export class OperationCancelled extends ForrstError {
  override name = "OperationCancelled";

  constructor(operationId: string) {
    super(`operation ${operationId} was cancelled`);
    this.operationId = operationId;
    this.errors = [{ code: "CANCELLED", message: "the operation was cancelled" }];
  }
}

/** The caller's own timeout has run out. The operation goes on. */
export class WaitTimeout extends ForrstError {
  override name = "TimeoutError";
}

/** The caller's signal has stopped the waiting. The operation goes on. */
export class Aborted extends ForrstError {
  override name = "AbortError";
}

/** No answer came, or one that is not Forrst. An operation may be going on. */
export class TransportError extends ForrstError {
  override name = "TransportError";

  constructor(
    message: string,
    /** The HTTP status, if one came. */
    readonly status?: number,
    cause?: unknown,
  ) {
    super(message, cause === undefined ? undefined : { cause });
  }
}

/** `start` has got a result and no operation: the function has run already. */
export class AnsweredInline extends ForrstError {
  override name = "AnsweredInline";

  constructor(readonly result: Json) {
    super("the function answered directly, so there is no operation to follow; use call");
  }
}

/** A download's bytes are not those of the artifact. Discard what it has given. */
export class ArtifactError extends ForrstError {
  override name = "ArtifactError";
}

/** A request is not a callback from a server that knows the secret. */
export class CallbackError extends ForrstError {
  override name = "CallbackError";
}

/** Says which operation an error is about, unless it knows. */
export function about(error: unknown, operationId: string | undefined): unknown {
  if (error instanceof ForrstError) error.operationId ??= operationId;
  return error;
}

export { type Callback, CallbackVerifier, type WebhookEvent } from "./callback.js";
export { type Answer, Client, type Filter, type SearchFilter } from "./client.js";
export type { Download } from "./download.js";
export {
  Aborted,
  AnsweredInline,
  ArtifactError,
  CallbackError,
  ForrstError,
  OperationCancelled,
  OperationFailed,
  ServerError,
  TransportError,
  WaitTimeout,
} from "./errors.js";
export { type Json, type JsonObject, parseJson, stringifyJson } from "./json.js";
export type { LogOptions } from "./logs.js";
export type { Operation, Share } from "./operation.js";
export { SharedOperation } from "./shared.js";
export type { Bounds } from "./stop.js";
export type { CallOptions } from "./submit.js";
export type { ClientOptions } from "./transport.js";
export type {
  Artifact,
  ErrorObject,
  Invocation,
  LogEntry,
  OperationRecord,
  Status,
  Step,
} from "./wire.js";

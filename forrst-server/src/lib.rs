//! A Forrst server whose long-running functions are durable: a call returns an operation's id at
//! once, the work goes on in the background and survives a crash, and the client polls, waits,
//! cancels or gets a callback.
//!
//! ```
//! use forrst_server::{Error, Function, Operation, Service, Store};
//!
//! #[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
//! struct Text {
//!     text: String,
//! }
//!
//! const COUNT: Function<Text, usize> = Function::new("words.count", "1.0.0");
//!
//! async fn count(op: Operation, input: Text) -> Result<usize, Error> {
//!     op.progress(0.1, "Counting");
//!     // A step's value is saved, and the step does not run again after a crash.
//!     op.step("count", || async { Ok(input.text.split_whitespace().count()) }).await
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let service = Service::builder("words")
//!     .operation(COUNT, count)
//!     .store(Store::memory()) // or Store::sqlite("words.db")
//!     .start()
//!     .await?;
//!
//! // `service.serve("127.0.0.1:8080").await?` would answer over HTTP. This needs no socket:
//! assert_eq!(service.call(COUNT, &Text { text: "one two".into() }).await?, 2);
//! # Ok(())
//! # }
//! ```
//!
//! [`Builder`] registers functions and holds the settings. An operation's handler gets an
//! [`Operation`], and an inline function's a [`Call`]. [`Service`] listens, mounts in an axum router
//! or is called directly.
//!
//! # Cargo features
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `sqlite` | on | `Store::sqlite`, `Store::memory` and the `testing` module. SQLite is compiled in. |
//! | `postgres` | off | `Store::postgres`, which any number of nodes can share. |
//! | `jsonrpc` | off | JSON-RPC 2.0 over HTTP and WebSocket, and `Service::rpc_module` for a jsonrpsee server. |
//! | `slop` | off | Operations as a live SLOP state tree over WebSocket. |
//! | `commands` | off | `Command`, which runs a program as an operation. |
//! | `tls` | off | `Tls` and `Server::tls`, with which the built-in listener speaks HTTPS. |
//! | `opentelemetry` | off | `Builder::opentelemetry`, which records calls, attempts and steps as spans. |
//!
//! With neither store, a service has inline functions only.
//!
//! # Other crates in the API
//!
//! Arguments and results implement serde's traits and `JsonSchema` of schemars 1, and the routes are
//! those of axum 0.8. `axum`, `http`, `jsonrpsee`, `schemars` and `serde_json` are re-exported, and
//! the rest of the wire types are in [`forrst_core`].

// Without a store's feature a service has inline functions only, and the engine is never started.
#![cfg_attr(not(feature = "sqlite"), allow(dead_code, unused_imports, unreachable_code))]

mod engine;
pub mod extension;
mod extensions;
mod functions;
mod model;
mod pipeline;
mod service;
mod store;
#[cfg(feature = "sqlite")]
pub mod testing;
mod transport;

pub use axum;
pub use bytes::Bytes;
pub use forrst_core::{
    self, Artifact, Context, ErrorCode, ErrorObject, Function, Invocation, MessageType,
    OperationId, RawJson, Record, Request, Response, Status, Timestamp,
    extension::{Preview, Priority, QuotaKind, QuotaPeriod, Trace},
    operations::{LogLevel, Missed, Overlap},
    system::{Component, Health, HealthStatus, ToolKind},
};
pub use http;
#[cfg(feature = "jsonrpc")]
pub use jsonrpsee;
pub use schemars;
pub use serde_json;
pub use tokio_util::sync::CancellationToken;

#[cfg(feature = "postgres")]
pub use self::engine::Postgres;
#[cfg(feature = "commands")]
pub use self::functions::command::{Command, CommandError};
#[cfg(feature = "tls")]
pub use self::transport::Tls;
/// What the `forrst` command needs for its bridge.
#[cfg(feature = "mcp")]
#[doc(hidden)]
pub use self::transport::mcp;
#[cfg(feature = "jsonrpc")]
pub use self::transport::{RpcLayer, RpcMiddleware};
#[cfg(unix)]
pub use self::transport::{UnixPeer, UnixSocket};
pub use self::{
    engine::{
        ArtifactWriter, Child, ChildError, Download, Map, Message, Operation, Policy, Received,
        StartChild, StepName, StepPolicy, StopReason, Store, WaitFor, Winner,
    },
    extensions::{
        caching::Caching,
        deprecation::Deprecation,
        query::QueryRules,
        quota::{Quota, QuotaLimit},
        rate_limit::RateLimit,
        redact::Redaction,
        simulation::Scenario,
    },
    functions::{AllFunctions, Call, Selector},
    model::{Caller, Counts, Error, Limits, Position, Query, StartError},
    pipeline::{Action, ActionKind, Ruling},
    service::{Builder, LocalCall, Schedule, Service},
    transport::{Delivered, Delivery, QueueReply, Server, Settlement},
};
/// What the dashboard needs for its pages.
#[doc(hidden)]
pub use self::{
    functions::{FunctionInfo, PolicyInfo, ThrottleInfo},
    model::{Activity, History, Period},
    transport::SharedOperation,
};

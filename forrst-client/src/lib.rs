//! A Forrst client that follows long-running operations to their end.
//!
//! ```no_run
//! use forrst_client::{Client, Function};
//! use futures_util::TryStreamExt;
//!
//! #[derive(serde::Serialize)]
//! struct Year {
//!     year: u16,
//! }
//!
//! const GENERATE: Function<Year, String> = Function::new("reports.generate", "1.0.0");
//!
//! # async fn run() -> Result<(), forrst_client::Error> {
//! let client = Client::new("http://127.0.0.1:8080/forrst")?;
//!
//! // The result, however long the work takes.
//! let report = client.call(GENERATE, &Year { year: 2024 }).await?;
//!
//! // Or a handle, to show progress, to cancel, or to come back later.
//! let handle = client.start(GENERATE, &Year { year: 2025 }).idempotency_key("2025").await?;
//! let mut updates = handle.updates();
//! while let Some(record) = updates.try_next().await? {
//!     println!("{} {:?}", record.status, record.progress);
//! }
//! let report = client.attach(GENERATE, handle.id()).wait().await?;
//! # Ok(())
//! # }
//! ```
//!
//! Operations are followed by long polls or subscriptions where the server offers them. Otherwise
//! polls never come earlier than the server asks. Faults that may pass are ridden out within
//! bounds, and a submit that may have arrived is repeated only under an idempotency key.
//! [`ClientBuilder`] has the settings, and [`Error`] the ways to fail.
//!
//! # Cargo features
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `jsonrpc` | off | JSON-RPC 2.0: `ws://` and `wss://` URLs, and `ClientBuilder::jsonrpc` for HTTP. |
//!
//! # Other crates in the API
//!
//! The client runs on tokio. [`ClientBuilder::http_client`] takes a client of the re-exported
//! [`reqwest`], a [`Download`] gives [`Bytes`], and the rest of the wire types are in
//! [`forrst_core`].

mod answered;
mod builder;
mod call;
mod callback;
mod client;
mod download;
mod error;
mod fallback;
mod features;
mod follow;
mod handle;
mod list;
mod logs;
mod operator;
mod retry;
mod schedule;
mod share;
mod submit;
mod transport;
mod watch;

pub use answered::{Answered, Replies};
pub use builder::ClientBuilder;
pub use bytes::Bytes;
pub use call::{Call, Start};
pub use callback::{CallbackError, CallbackVerifier, VerifiedCallback};
pub use client::Client;
pub use download::Download;
pub use error::Error;
pub use forrst_core::{
    self, Artifact, Context, ErrorCode, ErrorObject, Function, Invocation, MessageType,
    OperationId, RawJson, Record, Status, Timestamp, Version,
    extension::{self, Cancellation, Declaration, ListItem, Priority, Spelling, Trace},
    operations::{
        BulkAction, BulkArguments, BulkResult, Filter, Inspection, LogEntry, LogLevel, LogPage,
        LogSource, NodeList, ScheduleDefinition, ScheduleList, ScheduleState, Sent, Shared, Stats,
    },
    query,
    system::{Capabilities, Description},
};
pub use handle::{Handle, Updates, Wait};
pub use http::HeaderMap;
pub use list::List;
pub use logs::{LogItem, Logs};
pub use operator::Schedules;
pub use reqwest;
pub use share::Share;
pub use submit::Submitted;

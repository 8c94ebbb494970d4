//! The wire types of Forrst 0.1, a JSON RPC protocol, and the typed [`Function`] contract that a
//! server and its clients share. This crate does no I/O, needs no async runtime, and has no
//! cargo features.
//!
//! Each type writes one exact form and reads every form that is known to be in use.
//!
//! ```
//! use forrst_core::{Function, Request};
//!
//! /// One constant names the function, its version, and its argument and result types.
//! const SQUARE: Function<Square, u64> = Function::new("math.square", "1.0.0");
//!
//! #[derive(serde::Deserialize)]
//! struct Square {
//!     side: u64,
//! }
//!
//! let request = Request::parse(
//!     br#"{"protocol": "forrst/0.1", "id": "r1",
//!          "call": {"function": "math.square", "arguments": {"side": 7}}}"#,
//! )?;
//! assert_eq!(request.call.function, SQUARE.name());
//! assert_eq!(request.call.arguments.parse::<Square>()?.side, 7);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod artifact;
pub mod callback;
mod canonical;
#[doc(hidden)]
pub mod channel;
mod context;
mod duration;
mod error;
pub mod extension;
mod function;
#[cfg(test)]
mod fuzz;
mod json;
mod members;
pub mod operations;
mod parse;
pub mod query;
mod record;
mod request;
#[doc(hidden)]
pub mod reserved;
mod response;
mod retry_after;
#[doc(hidden)]
pub mod spelling;
mod status;
pub mod system;
mod timestamp;
mod version;
mod workflow;

pub use artifact::Artifact;
pub use context::Context;
pub use duration::{TimeUnit, WireDuration};
pub use error::{ErrorCode, ErrorObject, Source};
pub use function::Function;
pub use json::{JsonObject, RawJson};
pub use parse::ParseError;
pub use record::{CallbackState, CallbackStatus, OperationId, Record, Step};
pub use request::{Invocation, Protocol, Rejection, Request};
pub use response::Response;
pub use status::Status;
pub use timestamp::Timestamp;
pub use version::Version;
pub use workflow::{Labels, MessageType, Question, StepKind, UndoState, WaitReason, Waiting};

#[doc(hidden)]
pub use duration::spoken;
#[doc(hidden)]
pub use retry_after::read_retry_after;

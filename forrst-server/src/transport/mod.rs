//! Bytes to calls and back, and nothing else. Each transport calls the service's one dispatcher.

mod cors;
mod document;
mod guard;
mod http;
#[cfg(feature = "jsonrpc")]
mod jsonrpc;
mod listener;
#[cfg(feature = "mcp")]
#[doc(hidden)]
pub mod mcp;
mod plain;
mod queue;
mod router;
#[cfg(feature = "slop")]
mod slop;
#[cfg(unix)]
mod unix;
#[cfg(any(feature = "jsonrpc", feature = "slop"))]
mod websocket;

#[cfg(feature = "jsonrpc")]
pub use jsonrpc::{RpcLayer, RpcMiddleware};
pub use listener::Server;
#[cfg(feature = "tls")]
pub use listener::Tls;
pub use plain::SharedOperation;
pub use queue::{Delivered, Delivery, QueueReply, Settlement};
#[cfg(unix)]
pub use unix::{UnixPeer, UnixSocket};

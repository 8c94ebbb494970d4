//! Bytes to calls and back, and nothing else. Each transport calls the service's one dispatcher.

mod connection;
mod guard;
mod http;
#[cfg(feature = "jsonrpc")]
mod jsonrpc;
mod listener;
mod post;
#[cfg(feature = "slop")]
mod slop;
mod sse;
mod unsent;
#[cfg(any(feature = "jsonrpc", feature = "slop"))]
mod websocket;

#[cfg(feature = "jsonrpc")]
pub use jsonrpc::{RpcLayer, RpcMiddleware};
pub use listener::Server;

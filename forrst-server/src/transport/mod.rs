//! Bytes to calls and back, and nothing else. Each transport calls the service's one dispatcher.

mod connection;
mod guard;
mod http;
mod listener;
mod sse;
#[cfg(any(feature = "jsonrpc", feature = "slop"))]
mod websocket;

pub use listener::Server;

//! JSON-RPC 2.0 through jsonrpsee: at `/jsonrpc`, or merged into an application's own server.

mod endpoint;
mod error;
mod methods;
mod rules;
mod sender;
mod subscribe;

pub(super) use endpoint::endpoint;
pub use sender::{RpcLayer, RpcMiddleware};

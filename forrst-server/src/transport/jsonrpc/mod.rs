//! JSON-RPC 2.0: one set of methods, at `/jsonrpc` or merged into an application's jsonrpsee server.

mod endpoint;
mod error;
mod frame;
mod methods;
mod module;
mod responder;
mod sender;
mod socket;
mod subscribe;

pub(super) use endpoint::endpoint;
pub use sender::{RpcLayer, RpcMiddleware};

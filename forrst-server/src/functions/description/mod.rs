//! One model of the service's functions, and the documents that are made of it.

mod components;
mod discovery;
#[cfg(feature = "jsonrpc")]
mod openrpc;
mod signature;

pub(crate) use self::discovery::DiscoveryDocument;
#[cfg(feature = "jsonrpc")]
pub(crate) use self::openrpc::openrpc;

//! Forrst over HTTP, and what the other transports share of it.

mod answer;
mod endpoint;
mod head;
mod post;
mod sse;

#[cfg(any(feature = "jsonrpc", feature = "mcp"))]
pub(super) use self::post::read_post;
pub(super) use self::{
    answer::{counted, refusal, respond},
    endpoint::endpoint,
    head::{inbound, share_of},
};

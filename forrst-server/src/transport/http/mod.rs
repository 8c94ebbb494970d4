//! Forrst over HTTP, and what the other transports share of it.

mod answer;
mod endpoint;
mod head;
mod post;
mod sse;

#[cfg(any(feature = "jsonrpc", feature = "slop"))]
pub(super) use self::head::inbound;
#[cfg(feature = "jsonrpc")]
pub(super) use self::{answer::counted, head::share_of, post::read_post};
pub(super) use self::{
    answer::{refusal, respond},
    endpoint::endpoint,
};

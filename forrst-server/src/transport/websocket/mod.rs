//! What the transports over WebSockets share: who may open one, and how it is read and written.

mod cutter;
mod handshake;
mod intake;
mod socket;
mod upgrade;

#[cfg(feature = "jsonrpc")]
pub(super) use self::handshake::{Handshake, judge};
pub(super) use self::{
    handshake::handshake,
    socket::{End, Inbox, Outbox},
    upgrade::Upgrade,
};

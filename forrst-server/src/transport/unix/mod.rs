//! Forrst over a Unix socket. Each message is a 4-byte big-endian length, and then that much JSON.

mod connection;
mod file;
mod socket;

pub use self::{connection::UnixPeer, socket::UnixSocket};

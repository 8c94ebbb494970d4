//! Bytes to calls and back, and nothing else. Each transport calls the service's one dispatcher.

mod connection;
mod guard;
mod http;
mod listener;

pub use listener::Server;

//! The built-in listener.

mod connection;
mod server;

pub use self::server::Server;

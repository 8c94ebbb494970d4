//! The built-in listener.

mod connection;
#[cfg(feature = "tls")]
mod handshake;
mod server;
mod signals;
#[cfg(feature = "tls")]
mod tls;

pub use self::server::Server;
#[cfg(feature = "tls")]
pub use self::tls::Tls;

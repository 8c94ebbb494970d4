//! The databases.

#[cfg(feature = "postgres")]
pub(super) mod postgres;
#[cfg(feature = "sqlite")]
pub(super) mod sqlite;

#[cfg(feature = "postgres")]
pub use self::postgres::Postgres;

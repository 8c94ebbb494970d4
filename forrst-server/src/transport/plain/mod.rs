//! Plain HTTP routes for one operation, which a browser or curl can use with no envelope.

mod access;
mod events;
mod files;
mod pages;
mod routes;

pub use self::pages::SharedOperation;
pub(super) use self::routes::router;

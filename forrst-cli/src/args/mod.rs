//! The flags and arguments that several commands share.

pub(crate) mod arguments;
pub(crate) mod connection;
pub(crate) mod duration;
pub(crate) mod expand;
pub(crate) mod filter;
#[cfg(test)]
mod fuzz;
pub(crate) mod label;
pub(crate) mod size;
pub(crate) mod store;
pub(crate) mod targets;
pub(crate) mod time;

//! The types and rules that every other part shares.

pub(crate) mod decode;
pub(crate) mod error;
pub(crate) mod monitor;
pub(crate) mod settings;
pub(crate) mod text;

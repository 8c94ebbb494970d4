//! The functions of a service: their registry, their arguments and their descriptions.

pub(crate) mod arguments;
pub(crate) mod call;
#[cfg(feature = "commands")]
pub(crate) mod command;
pub(crate) mod description;
pub(crate) mod registry;

//! The forms that visitors fill in. Each file draws one and reads what comes back.

pub(crate) mod arguments;
pub(crate) mod filter;
pub(crate) mod message;
pub(crate) mod schedule;
pub(crate) mod sign_in;
pub(crate) mod start;
mod values;
mod verb;

pub(crate) use self::verb::Verb;
pub(crate) use crate::view::{Fields, Stamp};

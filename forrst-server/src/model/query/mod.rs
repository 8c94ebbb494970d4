//! A query that has been checked against its function's rules, as the handler gets it.

mod checked;
mod compare;
mod page;
mod run;

pub use self::checked::{Position, Query};

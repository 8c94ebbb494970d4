//! The query extension: a request's filters, sorts and page are checked against the function's rules, and
//! handed to its handler.

mod check;
#[cfg(test)]
mod fuzz;
mod rules;
mod turn;

pub use self::rules::QueryRules;
pub(super) use self::turn::Queries;

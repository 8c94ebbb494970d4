//! Statements, transactions and the writer, apart from any database.

pub(crate) mod driver;
pub(crate) mod template;
pub(crate) mod writer;

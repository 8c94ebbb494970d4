//! Statements, transactions and the writer, apart from any database.

mod batch;
mod db;
mod driver;
mod error;
mod format;
mod rows;
mod statement;
mod thread;
mod value;
mod write;
mod writer;

#[cfg(all(test, feature = "sqlite", feature = "postgres"))]
pub(crate) use self::statement::Listed;
pub(crate) use self::{
    db::{Db, ReadPermits},
    driver::{Closing, Cost, Driver, Horizon, Need, Patience, Route, Transaction},
    error::{Outage, Result, Retries, StoreError},
    format::{FORMAT, check_oldest},
    rows::{Cell, Cells, Damaged, Decode, OrDefault, State, columns, decode_all, within_room},
    statement::{Moment, Parsed, Piece, Place, Sql, sql},
    thread::{Thread, no_thread},
    value::{Param, Value, millis, numbers, outcome_text, params, to_json},
    write::{Effects, Order, Tx, Weight, Write, one_by_one},
    writer::{Listener, Pulse, Writer},
};

//! What a database has to provide: statements, transactions and a clock.

use std::{future::ready, time::Duration};

use futures_util::future::BoxFuture;

use crate::store::changes::feed::Horizon;

/// Why the store did not do something. The text is for the log, and holds no credentials.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum StoreError {
    /// The database cannot be reached or is locked. A write may have been committed all the same.
    #[error("{0}")]
    Unreachable(String),
    /// The database refused a statement, and the transaction was rolled back.
    #[error("{0}")]
    Refused(String),
    /// Another session holds a lock that a statement needs, and the transaction was rolled back.
    #[error("another session of the database holds a lock that is needed")]
    Locked,
}

impl StoreError {
    pub(crate) fn damaged(what: impl std::fmt::Display) -> Self {
        Self::Refused(format!("the store holds a value that cannot be read: {what}"))
    }

    /// The format of a store, unless it is past the `known` ones.
    pub(crate) fn known_format(found: i64, known: usize) -> Result<usize> {
        usize::try_from(found).ok().filter(|found| *found <= known).ok_or_else(|| {
            Self::Refused(format!(
                "it has format {found}, from a newer release, and this one reads formats up to \
                 {known}; upgrade this program"
            ))
        })
    }
}

pub(crate) type Result<T, E = StoreError> = std::result::Result<T, E>;

/// A statement in the syntax of [`super::template`].
pub(crate) type Sql = &'static str;

/// A parameter. A null has a type too, because PostgreSQL wants one.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Value<'a> {
    Int(Option<i64>),
    Text(Option<&'a str>),
    Blob(Option<&'a [u8]>),
}

pub(crate) type Param<'a> = (&'static str, Value<'a>);

/// The values of `:now` and `:tx`.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub(crate) now: i64,
    pub(crate) tx: i64,
}

macro_rules! values {
    ($($type:ty => $variant:ident($convert:expr),)*) => {$(
        impl<'a> From<$type> for Value<'a> {
            fn from(value: $type) -> Self {
                Some(value).into()
            }
        }

        impl<'a> From<Option<$type>> for Value<'a> {
            fn from(value: Option<$type>) -> Self {
                Self::$variant(value.map($convert))
            }
        }
    )*};
}

values! {
    i64 => Int(|number| number),
    u32 => Int(i64::from),
    bool => Int(i64::from),
    usize => Int(|number| i64::try_from(number).unwrap_or(i64::MAX)),
    Duration => Int(millis),
    crate::store::Token => Int(|token| token.0),
    &'a str => Text(|text| text),
    &'a String => Text(String::as_str),
    &'a crate::store::OpId => Blob(|key| &key.0[..]),
    &'a crate::store::IdempotencyKey => Blob(|key| &key.0[..]),
}

/// Milliseconds, cut to a thousand years so that adding them to a time cannot overflow.
pub(crate) fn millis(duration: Duration) -> i64 {
    duration.as_millis().min(1000 * 365 * 86_400_000) as i64
}

/// `params![id: &key, limit: 5]` names the values for `:id` and `:limit`.
macro_rules! params {
    ($($name:ident: $value:expr),* $(,)?) => {
        [$((stringify!($name), $crate::store::sql::driver::Value::from($value))),*]
    };
}
pub(crate) use params;

/// One column of a result.
#[derive(Debug)]
pub(crate) enum Cell {
    Null,
    Int(i64),
    Text(String),
    Blob(Vec<u8>),
}

/// A row of a result, read from left to right.
#[derive(Debug)]
pub(crate) struct Row(std::vec::IntoIter<Cell>);

impl Row {
    pub(crate) fn new(cells: Vec<Cell>) -> Self {
        Self(cells.into_iter())
    }

    pub(crate) fn next<T: FromCell>(&mut self) -> Result<T> {
        let cell = self.0.next().ok_or_else(|| StoreError::damaged("a column is missing"))?;
        T::from_cell(cell).ok_or_else(|| StoreError::damaged(std::any::type_name::<T>()))
    }

    /// A column of JSON text, or null.
    pub(crate) fn json<T: serde::de::DeserializeOwned>(&mut self) -> Result<Option<T>> {
        let text = self.next::<Option<String>>()?;
        text.map(|text| serde_json::from_str(&text).map_err(StoreError::damaged)).transpose()
    }

    /// As [`Row::json`], for a column that its row is still of use without.
    pub(crate) fn json_or_default<T: serde::de::DeserializeOwned + Default>(&mut self) -> T {
        self.json().ok().flatten().unwrap_or_default()
    }

    /// A column that holds the name of a variant.
    pub(crate) fn word<T: serde::de::DeserializeOwned>(&mut self) -> Result<T> {
        use serde::de::{IntoDeserializer, value::Error};
        T::deserialize(self.next::<String>()?.into_deserializer())
            .map_err(|error: Error| StoreError::damaged(error))
    }
}

/// The one value that a query returned, if it returned a row.
pub(crate) fn single<T: FromCell>(mut rows: Vec<Row>) -> Result<Option<T>> {
    Ok(rows.pop().map(|mut row| row.next::<Option<T>>()).transpose()?.flatten())
}

pub(crate) fn to_json(value: &impl serde::Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|error| StoreError::Refused(error.to_string()))
}

pub(crate) trait FromCell: Sized {
    fn from_cell(cell: Cell) -> Option<Self>;
}

macro_rules! cells {
    ($($type:ty: $variant:ident($value:ident) => $convert:expr,)*) => {$(
        impl FromCell for $type {
            fn from_cell(cell: Cell) -> Option<Self> {
                match cell { Cell::$variant($value) => $convert, _ => None }
            }
        }
    )*};
}

cells! {
    i64: Int(number) => Some(number),
    u32: Int(number) => number.try_into().ok(),
    u64: Int(number) => number.try_into().ok(),
    usize: Int(number) => number.try_into().ok(),
    bool: Int(number) => Some(number != 0),
    crate::store::Token: Int(number) => Some(crate::store::Token(number)),
    forrst_core::Timestamp: Int(number) => Some(Self::from_unix_millis(number)),
    String: Text(text) => Some(text),
    forrst_core::RawJson: Text(text) => Self::from_string(text).ok(),
    forrst_core::Version: Text(text) => text.parse().ok(),
    crate::store::OpId: Blob(bytes) => bytes.try_into().ok().map(crate::store::OpId),
}

impl<T: FromCell> FromCell for Option<T> {
    fn from_cell(cell: Cell) -> Option<Self> {
        match cell {
            Cell::Null => Some(None),
            cell => T::from_cell(cell).map(Some),
        }
    }
}

/// How long a read may take, which decides the thread that an embedded database runs it on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cost {
    /// A few rows, found by an index.
    Point,
    /// Anything more.
    Scan,
}

/// Which connection of a database server a transaction takes, and how long it waits for a lock.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Route {
    /// The writer's connection. It waits briefly, since all other writes wait with it.
    Batch,
    /// The same, for a part of a batch that failed. It waits for a locked table, which no write can
    /// get past, and hardly at all for a row.
    Part,
    /// Any connection, waiting for [`Driver::patience`].
    Alone,
    /// A connection that does nothing else. Its commit need not survive a crash.
    Renewal,
}

pub(crate) trait Driver: Send + Sync + 'static {
    /// Runs one statement outside any transaction. `:now` is [`Driver::now`].
    fn read<'a>(
        &'a self,
        sql: Sql,
        params: &'a [Param<'a>],
        cost: Cost,
    ) -> BoxFuture<'a, Result<Vec<Row>>>;

    fn begin(&self, route: Route) -> BoxFuture<'_, Result<Box<dyn Transaction + '_>>>;

    /// The longest that a statement waits for a lock.
    fn patience(&self) -> Duration;

    /// Which transactions have ended.
    fn horizon(&self) -> BoxFuture<'_, Result<Horizon>>;

    /// The database's time in milliseconds since 1970, as well as it is known without asking.
    fn now(&self) -> i64;

    /// Whether the database is a server. Its transactions run side by side and lock rows, and so could
    /// deadlock, and applications can submit operations to it in SQL.
    fn is_server(&self) -> bool;

    /// Tells other nodes, if there is a way, of a commit, and whether it may have made `work` for them.
    fn announce(&self, _work: bool) {}

    /// Closes the store's files, if it has any, and from now on opens them for each use only.
    fn release_files(&self) -> BoxFuture<'_, ()> {
        Box::pin(ready(()))
    }
}

/// A write transaction, in whose statements `:now` and `:tx` are set. Dropping it rolls it back.
pub(crate) trait Transaction: Send {
    /// The database's time when the transaction began.
    fn now(&self) -> i64;

    fn query<'a>(
        &'a mut self,
        sql: Sql,
        params: &'a [Param<'a>],
    ) -> BoxFuture<'a, Result<Vec<Row>>>;

    /// Runs an `INSERT` or `UPDATE` for each list of parameters, and says which changed a row.
    ///
    /// The statement has `{from}` where a `FROM` clause would stand, and the parameter `:id`. All
    /// lists have the same names in the same order, and no two of them change the same row.
    fn each<'a>(
        &'a mut self,
        sql: Sql,
        rows: &'a [&'a [Param<'a>]],
    ) -> BoxFuture<'a, Result<Vec<bool>>>;

    /// Keeps other transactions that ask for `name` waiting until this one ends.
    fn lock<'a>(&'a mut self, name: &'a str) -> BoxFuture<'a, Result<()>>;

    /// Spares the connection, where a transaction that is only dropped would take it along.
    fn roll_back(&mut self) -> BoxFuture<'_, ()> {
        Box::pin(ready(()))
    }

    /// `announce` says that `:tx` was used, or that other nodes may have new work.
    fn commit<'a>(self: Box<Self>, announce: bool) -> BoxFuture<'a, Result<()>>
    where
        Self: 'a;
}

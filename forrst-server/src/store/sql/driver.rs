//! What a database has to provide: statements, transactions and a clock.

use std::{future::ready, ops::Range, time::Duration};

use futures_util::future::BoxFuture;

use super::{error::Result, rows::Cells, statement::Sql, value::Param};

/// How long a read may take. Each class has permits of its own, so none waits for a slower one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cost {
    /// A few rows, found by an index.
    Point,
    /// A bounded range of an index.
    Page,
    /// It grows with the store.
    Scan,
}

/// Which of a node's writers takes a write. An embedded database has one writer for all three.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Route {
    Main,
    /// For what passes over locked rows, and what no call waits for.
    Upkeep,
    /// It shares neither a thread nor a connection. Its commit need not survive a crash.
    Heartbeat,
}

/// How long a transaction waits for a lock.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Patience {
    /// Briefly, since all other writes wait with it.
    Batch,
    /// For a part of a batch that failed. It waits for a locked table, which no write can get past,
    /// and hardly at all for a row.
    Part,
    /// For [`Driver::patience`], on a connection that no batch needs.
    Full,
}

/// What a write needs of a statement's answer. A server is spared a round trip by any but the first.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    Answer,
    /// The statement nearly always has the same answer, or changes all its rows. A driver may give that
    /// at once. If it turns out wrong, the transaction fails as [misjudged](super::error::Outage::Misjudged),
    /// and is made again without any such guess.
    Likely,
    /// The answer means nothing. An error may come with a later statement, or with the commit.
    Nothing,
}

/// What a commit has to know.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Closing {
    /// It may be refused, to leave room for work that is under way.
    pub(crate) is_dispensable: bool,
    /// Its writer will begin another transaction at once.
    #[cfg_attr(not(feature = "postgres"), expect(dead_code))]
    pub(crate) is_followed: bool,
}

/// Transactions below `next` have ended, but for those in `open`.
#[derive(Debug, Clone, Default)]
pub(crate) struct Horizon {
    /// It changes when the database may have begun to use numbers again.
    pub(crate) epoch: u64,
    pub(crate) next: i64,
    pub(crate) open: Vec<i64>,
    /// The latest unbroken run of transactions that this node is known to have committed.
    pub(crate) own: Range<i64>,
}

pub(crate) trait Driver: Send + Sync + 'static {
    /// Runs one statement outside any transaction. `:now` is [`Driver::now`]. Dropping the future
    /// stops the statement.
    fn read<'a>(
        &'a self,
        sql: &'static Sql,
        params: &'a [Param<'a>],
        cost: Cost,
    ) -> BoxFuture<'a, Result<Vec<Cells>>>;

    fn begin(
        &self,
        route: Route,
        patience: Patience,
    ) -> BoxFuture<'_, Result<Box<dyn Transaction + '_>>>;

    /// The longest that a statement waits for a lock.
    fn patience(&self) -> Duration;

    /// Which transactions have ended.
    fn horizon(&self) -> BoxFuture<'_, Result<Horizon>>;

    /// The database's time in milliseconds since 1970, as well as it is known without asking.
    fn now(&self) -> i64;

    /// Whether the database is a server. Its transactions run side by side and lock rows, and
    /// applications can submit operations to it in SQL.
    fn is_server(&self) -> bool;

    /// Whether no other node can use the database.
    fn is_private(&self) -> bool {
        false
    }

    /// Tells other nodes, if there is a way, of a commit, and whether it may have made `work` for them.
    fn announce(&self, _work: bool) {}

    /// Frees what room it can, after a write has found none.
    fn make_room(&self) -> BoxFuture<'_, ()> {
        Box::pin(ready(()))
    }

    /// Closes the store's files, if it has any, and from now on opens them for each use only.
    fn release_files(&self) -> BoxFuture<'_, ()> {
        Box::pin(ready(()))
    }
}

/// A write transaction. Dropping it rolls it back.
pub(crate) trait Transaction: Send {
    /// The database's time when the transaction began.
    fn now(&self) -> i64;

    fn query<'a>(
        &'a mut self,
        sql: &'static Sql,
        params: &'a [Param<'a>],
        need: Need,
    ) -> BoxFuture<'a, Result<Vec<Cells>>>;

    /// Runs a query for each list of parameters in turn, all in one round trip.
    fn queries<'a>(
        &'a mut self,
        sql: &'static Sql,
        lists: &'a [&'a [Param<'a>]],
    ) -> BoxFuture<'a, Result<Vec<Vec<Cells>>>>;

    /// Runs a statement with `{each}` for each list of parameters, and says which changed a row.
    ///
    /// All lists have the same names in the same order, and no two of them change the same row. An
    /// insert tells its rows apart by `:id`, and says nothing of use without one.
    fn each<'a>(
        &'a mut self,
        sql: &'static Sql,
        rows: &'a [&'a [Param<'a>]],
        need: Need,
    ) -> BoxFuture<'a, Result<Vec<bool>>>;

    /// Keeps other transactions that ask for `name` waiting until this one ends.
    fn lock<'a>(&'a mut self, name: &'a str) -> BoxFuture<'a, Result<()>>;

    /// Spares the connection, where a transaction that is only dropped would take it along.
    fn roll_back(&mut self) -> BoxFuture<'_, ()> {
        Box::pin(ready(()))
    }

    fn commit<'a>(self: Box<Self>, closing: Closing) -> BoxFuture<'a, Result<()>>
    where
        Self: 'a;
}

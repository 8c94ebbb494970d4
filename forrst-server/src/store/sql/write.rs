//! What a kind of write is, and the transaction that it is applied to.

/// How much a write changes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Weight {
    pub(crate) rows: usize,
    pub(crate) bytes: usize,
}

impl Weight {
    /// The most that a small write has. Anything more is bulk work, and waits for the small ones.
    pub(crate) const SMALL: Self = Self { rows: 64, bytes: 64 << 10 };
    /// The most that a transaction has. Only a single value that is larger, up to its own limit, goes
    /// past it, and then has its transaction to itself.
    pub(crate) const MOST: Self = Self { rows: 1000, bytes: 1 << 20 };

    pub(crate) const fn row(bytes: usize) -> Self {
        Self { rows: 1, bytes }
    }

    pub(crate) fn fits(self, bound: Self) -> bool {
        self.rows <= bound.rows && self.bytes <= bound.bytes
    }

    /// How many of the first `weights` fit into `self` together, and their sum. The first always counts.
    pub(crate) fn fill(self, weights: impl IntoIterator<Item = Self>) -> (usize, Self) {
        let (mut count, mut sum) = (0, Self::default());
        for weight in weights {
            if count > 0 && !(sum + weight).fits(self) {
                break;
            }
            (count, sum) = (count + 1, sum + weight);
        }
        (count, sum)
    }
}

impl std::ops::Add for Weight {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { rows: self.rows + other.rows, bytes: self.bytes + other.bytes }
    }
}

/// The place of a kind of write within a transaction.
///
/// Every node takes its locks in this order, and within a kind by id. It also keeps an attempt's writes
/// in their order, and lets a claim see the operations that the same transaction adds or ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Order {
    Heartbeat,
    SettleKey,
    Count,
    Accept,
    Spawn,
    Attempt,
    Finish,
    Control,
    Upkeep,
    Claim,
}

/// A kind of write. All that are waiting are applied together, so that they can share statements.
pub(crate) trait Write: Sized + Send + Sync + 'static {
    type Output: Send + 'static;
    const ORDER: Order;
    const ROUTE: Route = Route::Main;

    /// A loop's write, of which a node has one at a time, may keep the default and bound itself.
    fn weight(&self) -> Weight {
        Weight::row(0)
    }

    /// The operation whose attempt makes this write. Such writes do not overtake each other.
    fn attempt(&self) -> Option<OpId> {
        None
    }

    /// Returns one output for each write. It may be called again after a rollback.
    fn apply(
        writes: &[Self],
        tx: &mut Tx<'_>,
    ) -> impl Future<Output = Result<Vec<Self::Output>>> + Send;
}

/// The method [`Write::apply`] of a type whose own `apply_one` handles a single write. They are applied
/// in the order of their keys, if there is a function for that.
macro_rules! one_by_one {
    () => {
        one_by_one!(|_| 0);
    };
    ($key:expr) => {
        async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<Self::Output>> {
            let (mut places, mut outputs) = (Vec::from_iter(0..writes.len()), Vec::new());
            let key: fn(&Self) -> _ = $key;
            places.sort_by_key(|place| key(&writes[*place]));
            for place in places {
                outputs.push((place, writes[place].apply_one(tx).await?));
            }
            outputs.sort_by_key(|(place, _)| *place);
            Ok(outputs.into_iter().map(|(_, output)| output).collect())
        }
    };
}
use std::sync::Arc;

pub(crate) use one_by_one;

use super::{
    driver::{Need, Route, Transaction},
    error::Result,
    rows::{Decode, decode_all},
    statement::{Sql, sql},
    value::{Param, params, to_json},
};
use crate::model::{Lease, Occurrence, OpId, Tallies};

/// What follows from a transaction once it is committed.
#[derive(Default)]
pub(crate) struct Effects {
    /// The operations whose records changed.
    pub(crate) changed: Vec<OpId>,
    /// The leases that it gives to this node.
    pub(crate) claimed: Vec<Lease>,
    /// Whether an operation may have become able to start.
    pub(crate) work: bool,
    /// The earliest end of a wait that it began.
    pub(crate) wake_at: Option<i64>,
    /// Whether an operation may have been left a follow-up.
    pub(crate) follow_ups: bool,
    /// Whether a callback became due.
    pub(crate) callbacks: bool,
    /// What the metrics count, by function.
    pub(crate) counted: Vec<(Arc<str>, Occurrence)>,
}

impl Effects {
    pub(crate) fn wake(&mut self, at: Option<i64>) {
        self.wake_at = self.wake_at.into_iter().chain(at).min();
    }
}

/// A transaction.
pub(crate) struct Tx<'a> {
    pub(super) inner: Box<dyn Transaction + 'a>,
    pub(crate) effects: Effects,
    /// What it changes in the stored counts.
    pub(crate) tallies: Tallies,
    /// Whether it adds what can be refused when room is short: new work, a message or a log.
    pub(crate) is_dispensable: bool,
}

impl Tx<'_> {
    pub(crate) fn now(&self) -> i64 {
        self.inner.now()
    }

    pub(crate) async fn all<T: Decode>(
        &mut self,
        sql: &'static Sql,
        params: &[Param<'_>],
    ) -> Result<Vec<T>> {
        decode_all(self.inner.query(sql, params, Need::Answer).await?)
    }

    /// The same for a statement whose answer seldom changes; see [`Need::Likely`].
    pub(crate) async fn all_as_usual<T: Decode>(
        &mut self,
        sql: &'static Sql,
        params: &[Param<'_>],
    ) -> Result<Vec<T>> {
        decode_all(self.inner.query(sql, params, Need::Likely).await?)
    }

    /// What [`Tx::one`] gives for each list of parameters.
    pub(crate) async fn one_for_each<T: Decode, const N: usize>(
        &mut self,
        sql: &'static Sql,
        lists: Vec<[Param<'_>; N]>,
    ) -> Result<Vec<Option<T>>> {
        let lists = Vec::from_iter(lists.iter().map(|list| &list[..]));
        let answers = self.inner.queries(sql, &lists).await?;
        answers.into_iter().map(|rows| Ok(decode_all(rows)?.pop())).collect()
    }

    pub(crate) async fn one<T: Decode>(
        &mut self,
        sql: &'static Sql,
        params: &[Param<'_>],
    ) -> Result<Option<T>> {
        Ok(self.all(sql, params).await?.pop())
    }

    /// Runs a statement, and says how many rows it returned.
    pub(crate) async fn run(&mut self, sql: &'static Sql, params: &[Param<'_>]) -> Result<usize> {
        Ok(self.inner.query(sql, params, Need::Answer).await?.len())
    }

    /// Runs a statement whose answer means nothing.
    pub(crate) async fn send(&mut self, sql: &'static Sql, params: &[Param<'_>]) -> Result<()> {
        self.inner.query(sql, params, Need::Nothing).await.map(drop)
    }

    /// See [`Transaction::each`].
    pub(crate) async fn each<const N: usize>(
        &mut self,
        sql: &'static Sql,
        rows: Vec<[Param<'_>; N]>,
    ) -> Result<Vec<bool>> {
        self.each_for(Need::Answer, sql, rows).await
    }

    /// The same for a statement that nearly always changes all its rows; see [`Need::Likely`].
    pub(crate) async fn each_as_usual<const N: usize>(
        &mut self,
        sql: &'static Sql,
        rows: Vec<[Param<'_>; N]>,
    ) -> Result<Vec<bool>> {
        self.each_for(Need::Likely, sql, rows).await
    }

    /// The same where it does not matter which rows have changed.
    pub(crate) async fn send_each<const N: usize>(
        &mut self,
        sql: &'static Sql,
        rows: Vec<[Param<'_>; N]>,
    ) -> Result<()> {
        self.each_for(Need::Nothing, sql, rows).await.map(drop)
    }

    async fn each_for<const N: usize>(
        &mut self,
        need: Need,
        sql: &'static Sql,
        rows: Vec<[Param<'_>; N]>,
    ) -> Result<Vec<bool>> {
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        self.inner.each(sql, &Vec::from_iter(rows.iter().map(|row| &row[..])), need).await
    }

    /// Stores its tallies. It is the last thing before the commit.
    pub(super) async fn note(&mut self) -> Result<()> {
        sql!(NOTE = "{insert notes} (at, body) VALUES (:now, :body)");
        let body = Some(self.tallies.noted()).filter(|it| !it.is_empty()).map(|it| to_json(&it));
        match body.transpose()? {
            Some(body) => self.send(&NOTE, &params![body: &body]).await,
            None => Ok(()),
        }
    }

    pub(crate) async fn lock(&mut self, name: &str) -> Result<()> {
        self.inner.lock(name).await
    }
}

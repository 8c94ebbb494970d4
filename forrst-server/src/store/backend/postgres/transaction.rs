//! A write transaction on PostgreSQL. It waits for an answer only where it cannot go on without one.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio_postgres::{Row, SimpleQueryMessage};

use super::{
    begin::Begin,
    error::patiently,
    habits::{Gist, Habits},
    pool::{Pooled, Usage},
    session::Sent,
    statement::{Bound, Changes, Statements, cells},
};
use crate::store::sql::{
    Cell, Cells, Closing, Moment, Need, Outage, Param, Patience, Result, Route, Sql, StoreError,
    Transaction, params, sql,
};

/// How long a connection that cannot write is kept, before another is tried.
const READ_ONLY_RETRY: Duration = Duration::from_secs(2);

/// What all transactions of a node have in common.
pub(super) struct Common {
    pub(super) statements: Statements,
    pub(super) begin: Begin,
    pub(super) habits: Habits,
}

/// The main writer's next batch, which was begun together with the commit of its last, at that time.
pub(super) type Next = Mutex<Option<(Pooled, Instant, Sent<Vec<SimpleQueryMessage>>)>>;

pub(super) struct Writing<'a> {
    common: &'a Common,
    pooled: Pooled,
    at: Moment,
    /// Only a whole batch that calls wait for has this. Any other makes no guesses either.
    next: Option<&'a Next>,
    /// The statements whose answers have not been read, in their order.
    unread: VecDeque<(Sent<Vec<Row>>, Option<Guess>)>,
}

/// An answer that the transaction has taken for granted.
struct Guess {
    statement: usize,
    gist: Gist,
    /// For a change of many rows.
    changes: Option<Changes>,
}

fn gist_of_changes(changed: &[bool]) -> Gist {
    let unchanged = (0..).zip(changed).filter(|(_, is_changed)| !**is_changed);
    unchanged.map(|(place, _)| vec![Cell::Int(place)]).collect()
}

impl<'a> Writing<'a> {
    pub(super) fn new(
        common: &'a Common,
        pooled: Pooled,
        at: Moment,
        next: Option<&'a Next>,
    ) -> Self {
        Self { common, pooled, at, next, unread: VecDeque::new() }
    }

    /// Ends a transaction that cannot write. A new session may be able to, on this host or another.
    pub(super) async fn refuse(mut self) -> StoreError {
        self.roll_back().await;
        if self.pooled.age() > READ_ONLY_RETRY {
            self.pooled.usage = Usage::Spent;
        }
        StoreError::Transient(Outage::ReadOnly, "PostgreSQL: the database is read-only".into())
    }

    async fn send(&mut self, bound: Bound) -> Result<Sent<Vec<Row>>> {
        if self.pooled.session()?.lacks(&bound) {
            self.catch_up().await?;
            self.pooled.session()?.prepare(&bound).await?;
        }
        Ok(self.pooled.session()?.send(bound))
    }

    /// Reads the answers so far. The first error is the cause of any later one.
    async fn catch_up(&mut self) -> Result<()> {
        while let Some((sent, guess)) = self.unread.pop_front() {
            let rows = patiently(sent).await?;
            let Some(Guess { statement, gist, changes }) = guess else { continue };
            let found = match changes {
                Some(changes) => gist_of_changes(&changes.read(&rows)?),
                None => cells(&rows)?,
            };
            self.common.habits.learn(statement, &found);
            if found != gist {
                let why = "a statement had another answer than usual";
                return Err(StoreError::Transient(Outage::Misjudged, why.into()));
            }
        }
        Ok(())
    }

    async fn answer(&mut self, sent: Sent<Vec<Row>>) -> Result<Vec<Row>> {
        self.catch_up().await?;
        patiently(sent).await
    }

    fn guess(&self, statement: usize, need: Need) -> Option<Gist> {
        (self.next.is_some() && need == Need::Likely)
            .then(|| self.common.habits.guess(statement))?
    }

    fn learn(&self, statement: usize, need: Need, gist: &Gist) {
        if need == Need::Likely {
            self.common.habits.learn(statement, gist);
        }
    }

    async fn finish(mut self, is_followed: bool) -> Result<()> {
        if self.unread.iter().any(|(_, guess)| guess.is_some())
            && let Err(error) = self.catch_up().await
        {
            if !error.is(Outage::Unreachable) {
                self.roll_back().await;
            }
            return Err(error);
        }
        self.pooled.usage = Usage::Spent;
        let session = self.pooled.session()?;
        let commit = session.send_script("COMMIT");
        let begin = || self.common.begin.on(Route::Main, Patience::Batch, session);
        let next = self
            .next
            .filter(|_| is_followed)
            .map(|it| (it, Instant::now(), session.send_script(begin())));
        // After a statement's error, a commit rolls back and says nothing of it.
        let before = self.catch_up().await;
        if before.as_ref().is_err_and(|error| error.is(Outage::Unreachable)) {
            return before;
        }
        self.unread.clear();
        patiently(commit).await?;
        self.pooled.usage = if next.is_some() { Usage::Stuck } else { Usage::Idle };
        if let Some((next, asked, begun)) = next {
            *next.lock() = Some((self.pooled, asked, begun));
        }
        before
    }
}

impl Transaction for Writing<'_> {
    fn now(&self) -> i64 {
        self.at.now
    }

    fn query<'a>(
        &'a mut self,
        sql: &'static Sql,
        params: &'a [Param<'a>],
        need: Need,
    ) -> BoxFuture<'a, Result<Vec<Cells>>> {
        Box::pin(async move {
            let statement = sql.parsed().number;
            let sent = self.send(self.common.statements.one(sql, params, self.at)?).await?;
            let rows = match self.guess(statement, need) {
                Some(gist) => {
                    let guess = Guess { statement, gist: gist.clone(), changes: None };
                    self.unread.push_back((sent, Some(guess)));
                    gist
                }
                None if need == Need::Nothing => {
                    self.unread.push_back((sent, None));
                    Vec::new()
                }
                None => {
                    let rows = cells(&self.answer(sent).await?)?;
                    self.learn(statement, need, &rows);
                    rows
                }
            };
            Ok(rows.into_iter().map(Vec::into_iter).collect())
        })
    }

    fn queries<'a>(
        &'a mut self,
        sql: &'static Sql,
        lists: &'a [&'a [Param<'a>]],
    ) -> BoxFuture<'a, Result<Vec<Vec<Cells>>>> {
        Box::pin(async move {
            let (mut all, mut answers) = (Vec::new(), Vec::new());
            for params in lists {
                all.push(self.send(self.common.statements.one(sql, params, self.at)?).await?);
            }
            for sent in all {
                let rows = cells(&self.answer(sent).await?)?;
                answers.push(rows.into_iter().map(Vec::into_iter).collect());
            }
            Ok(answers)
        })
    }

    fn each<'a>(
        &'a mut self,
        sql: &'static Sql,
        rows: &'a [&'a [Param<'a>]],
        need: Need,
    ) -> BoxFuture<'a, Result<Vec<bool>>> {
        Box::pin(async move {
            let statement = sql.parsed().number;
            let sent = self.send(self.common.statements.each(sql, rows, self.at)?).await?;
            let guess = match self.guess(statement, need).filter(Vec::is_empty) {
                Some(gist) => {
                    Some(Guess { statement, gist, changes: Some(Changes::of(sql, rows)) })
                }
                None if need == Need::Nothing => None,
                None => {
                    let changed = Changes::of(sql, rows).read(&self.answer(sent).await?)?;
                    self.learn(statement, need, &gist_of_changes(&changed));
                    return Ok(changed);
                }
            };
            self.unread.push_back((sent, guess));
            Ok(vec![true; rows.len()])
        })
    }

    fn lock<'a>(&'a mut self, name: &'a str) -> BoxFuture<'a, Result<()>> {
        sql!(LOCK = "SELECT 1 FROM pg_advisory_xact_lock(hashtextextended(:name, 0))");
        Box::pin(async move {
            let name = format!("{} {name}", self.common.statements.schema);
            self.query(&LOCK, &params![name: &name], Need::Nothing).await.map(drop)
        })
    }

    fn roll_back(&mut self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            self.unread.clear();
            self.pooled.usage = Usage::Spent;
            let Ok(session) = self.pooled.session() else { return };
            if patiently(session.send_script("ROLLBACK")).await.is_ok() {
                self.pooled.usage = Usage::Idle;
            }
        })
    }

    fn commit<'a>(self: Box<Self>, closing: Closing) -> BoxFuture<'a, Result<()>>
    where
        Self: 'a,
    {
        Box::pin(self.finish(closing.is_followed))
    }
}

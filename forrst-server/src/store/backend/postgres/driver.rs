//! Reads and transactions on PostgreSQL.

use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use super::{
    begin::{Begin, CLOCK},
    error::{patiently, unreachable},
    notify::Channel,
    pool::{Pool, Pooled, Usage},
    schema,
    statement::Statements,
};
use crate::store::sql::{
    Cells, Cost, Driver, Horizon, Moment, Outage, Param, Patience, Result, Route, Sql, StoreError,
    Transaction, decode_all, millis, params, sql,
};

/// How long a connection that cannot write is kept, before another is tried.
const READ_ONLY_RETRY: Duration = Duration::from_secs(2);

pub(super) struct Pools {
    /// The main writer's own connection, so that it waits for no reader.
    pub(super) main: Arc<Pool>,
    pub(super) heartbeat: Arc<Pool>,
    pub(super) shared: Arc<Pool>,
}

pub(super) struct Server {
    pools: Pools,
    statements: Statements,
    channel: Arc<Channel>,
    schema: String,
    begin: Begin,
    opened: Instant,
    /// The database's time at `opened`, corrected by every transaction. This node's wall clock is
    /// never read.
    opened_at: AtomicI64,
    timeline: Mutex<Timeline>,
}

/// Tells when the database may have gone back in time, after a failover or a crash.
#[derive(Clone, Copy, Default)]
struct Timeline {
    epoch: u64,
    /// When the server was started, which differs between a primary and its replicas.
    started: Option<i64>,
    /// The highest `next` of a horizon so far.
    reached: i64,
}

impl Server {
    pub(super) async fn new(
        pools: Pools,
        channel: Arc<Channel>,
        schema: String,
        lease: Duration,
    ) -> Result<Self> {
        let [now] =
            schema::numbers(pools.shared.get().await?.client()?, &format!("SELECT {CLOCK}"))
                .await?;
        let (statements, begin) = (Statements::new(schema.clone()), Begin::new(&schema, lease));
        let (opened, opened_at, timeline) = (Instant::now(), now.into(), Mutex::default());
        Ok(Self { pools, statements, channel, schema, begin, opened, opened_at, timeline })
    }
}

impl Driver for Server {
    fn read<'a>(
        &'a self,
        sql: &'static Sql,
        params: &'a [Param<'a>],
        _: Cost,
    ) -> BoxFuture<'a, Result<Vec<Cells>>> {
        Box::pin(async move {
            let (mut pooled, at) =
                (self.pools.shared.get().await?, Moment { now: self.now(), tx: 0 });
            pooled.usage = Usage::Reading;
            let rows = self.statements.query(pooled.client()?, sql, params, at).await;
            let is_stuck = rows.as_ref().is_err_and(|error| error.is(Outage::Unreachable));
            pooled.usage = if is_stuck { Usage::Stuck } else { Usage::Idle };
            rows
        })
    }

    fn begin(
        &self,
        route: Route,
        patience: Patience,
    ) -> BoxFuture<'_, Result<Box<dyn Transaction + '_>>> {
        Box::pin(async move {
            let pool = match (route, patience) {
                (Route::Heartbeat, _) => &self.pools.heartbeat,
                (Route::Main, Patience::Batch | Patience::Part) => &self.pools.main,
                _ => &self.pools.shared,
            };
            let mut pooled = pool.get().await?;
            pooled.usage = Usage::Stuck;
            let [now, tx, is_read_only] =
                match schema::numbers(pooled.client()?, self.begin.on(route, patience)).await {
                    Err(error) if error.is(Outage::Locked) => {
                        Err(unreachable("another session keeps a table locked"))
                    }
                    begun => begun,
                }?;
            self.opened_at.store(now - millis(self.opened.elapsed()), Ordering::Relaxed);
            let writing = Writing { server: self, pooled, at: Moment { now, tx } };
            if is_read_only == 1 {
                return Err(writing.refuse().await);
            }
            Ok(Box::new(writing) as Box<dyn Transaction>)
        })
    }

    fn patience(&self) -> Duration {
        self.begin.patience
    }

    fn horizon(&self) -> BoxFuture<'_, Result<Horizon>> {
        sql!(
            SNAPSHOT = "SELECT CAST(pg_current_snapshot() AS text),
            CAST(extract(epoch FROM pg_postmaster_start_time()) * 1000000 AS bigint)"
        );
        Box::pin(async {
            let before = *self.timeline.lock();
            let (snapshot, started): (String, i64) =
                decode_all(self.read(&SNAPSHOT, &[], Cost::Point).await?)?
                    .pop()
                    .unwrap_or_default();
            // The form is `xmin:xmax:open,open,…`.
            let numbers = snapshot.split([':', ',']).skip(1).filter(|number| !number.is_empty());
            let numbers = numbers.map(str::parse).collect::<Result<Vec<i64>, _>>();
            let Ok([next, open @ ..]) = numbers.as_deref() else {
                return Err(StoreError::Corrupt("cannot read a snapshot".into()));
            };
            let mut timeline = self.timeline.lock();
            let went_back = before.epoch == timeline.epoch && *next < before.reached;
            if timeline.started.replace(started).is_some_and(|it| it != started) || went_back {
                (timeline.epoch, timeline.reached) = (timeline.epoch + 1, 0);
            }
            timeline.reached = timeline.reached.max(*next);
            Ok(Horizon { epoch: timeline.epoch, next: *next, open: open.to_vec(), own: 0..0 })
        })
    }

    fn now(&self) -> i64 {
        self.opened_at.load(Ordering::Relaxed) + millis(self.opened.elapsed())
    }

    fn is_server(&self) -> bool {
        true
    }

    fn announce(&self, work: bool) {
        self.channel.announce(work);
    }
}

struct Writing<'a> {
    server: &'a Server,
    pooled: Pooled,
    at: Moment,
}

impl Writing<'_> {
    /// Ends a transaction that cannot write. A new session may be able to, on this host or another.
    async fn refuse(mut self) -> StoreError {
        if self.end("ROLLBACK").await.is_ok() && self.pooled.age() > READ_ONLY_RETRY {
            self.pooled.usage = Usage::Spent;
        }
        StoreError::Transient(Outage::ReadOnly, "PostgreSQL: the database is read-only".into())
    }

    async fn end(&mut self, sql: &str) -> Result<()> {
        self.pooled.usage = Usage::Spent;
        patiently(self.pooled.client()?.batch_execute(sql)).await?;
        self.pooled.usage = Usage::Idle;
        Ok(())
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
    ) -> BoxFuture<'a, Result<Vec<Cells>>> {
        Box::pin(async move {
            self.server.statements.query(self.pooled.client()?, sql, params, self.at).await
        })
    }

    fn each<'a>(
        &'a mut self,
        sql: &'static Sql,
        rows: &'a [&'a [Param<'a>]],
    ) -> BoxFuture<'a, Result<Vec<bool>>> {
        Box::pin(async move {
            self.server.statements.each(self.pooled.client()?, sql, rows, self.at).await
        })
    }

    fn lock<'a>(&'a mut self, name: &'a str) -> BoxFuture<'a, Result<()>> {
        sql!(LOCK = "SELECT 1 FROM pg_advisory_xact_lock(hashtextextended(:name, 0))");
        Box::pin(async move {
            let name = format!("{} {name}", self.server.schema);
            self.query(&LOCK, &params![name: &name]).await.map(drop)
        })
    }

    fn roll_back(&mut self) -> BoxFuture<'_, ()> {
        Box::pin(async { drop(self.end("ROLLBACK").await) })
    }

    fn commit<'a>(mut self: Box<Self>, _: bool) -> BoxFuture<'a, Result<()>>
    where
        Self: 'a,
    {
        Box::pin(async move { self.end("COMMIT").await })
    }
}

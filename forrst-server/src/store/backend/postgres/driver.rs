//! Reads and transactions on PostgreSQL.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;

use super::{
    begin::{Begin, CLOCK},
    clock::Clock,
    error::{patiently, unreachable},
    notify::Channel,
    pool::{Pool, Usage},
    schema,
    statement::{Statements, cells},
    transaction::{Common, Next, Writing},
};
use crate::store::sql::{
    Cells, Cost, Driver, Horizon, Moment, Outage, Param, Patience, Result, Route, Sql, StoreError,
    Transaction, decode_all, sql,
};

pub(super) struct Pools {
    /// The main writer's own connection, so that it waits for no reader.
    pub(super) main: Arc<Pool>,
    pub(super) heartbeat: Arc<Pool>,
    pub(super) shared: Arc<Pool>,
}

pub(super) struct Server {
    pools: Pools,
    common: Common,
    next: Next,
    channel: Arc<Channel>,
    /// Every transaction corrects it.
    clock: Clock,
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
        let (begin, (habits, next)) = (Begin::new(&schema, lease), Default::default());
        let common = Common { statements: Statements::new(schema), begin, habits };
        let (clock, timeline) = (Clock::new(now), Mutex::default());
        Ok(Self { pools, common, next, channel, clock, timeline })
    }
}

impl Driver for Server {
    fn read<'a>(
        &'a self,
        sql: &'static Sql,
        params: &'a [Param<'a>],
        cost: Cost,
    ) -> BoxFuture<'a, Result<Vec<Cells>>> {
        Box::pin(async move {
            let (mut pooled, at) =
                (self.pools.shared.get().await?, Moment { now: self.now(), tx: 0 });
            pooled.usage = Usage::Reading;
            let read = async {
                let (session, bound) =
                    (pooled.session()?, self.common.statements.one(sql, params, at)?);
                // The best plan for any other read depends on which of its conditions are given.
                if cost == Cost::Point {
                    session.prepare(&bound).await?;
                }
                let rows = cells(&patiently(session.send(bound)).await?)?;
                Ok(rows.into_iter().map(Vec::into_iter).collect())
            };
            let rows: Result<_> = read.await;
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
            let (pool, next) = match (route, patience) {
                (Route::Heartbeat, _) => (&self.pools.heartbeat, None),
                (Route::Main, Patience::Batch | Patience::Part) => {
                    (&self.pools.main, Some(&self.next))
                }
                _ => (&self.pools.shared, None),
            };
            let (pooled, asked, begun) = match next.and_then(|it| it.lock().take()) {
                Some(begun) if patience == Patience::Batch => begun,
                unwanted => {
                    let mut pooled = match unwanted {
                        Some((pooled, ..)) => {
                            drop(pooled.session()?.send_script("ROLLBACK"));
                            pooled
                        }
                        None => pool.get().await?,
                    };
                    pooled.usage = Usage::Stuck;
                    let (session, asked) = (pooled.session()?, Instant::now());
                    let begun = session.send_script(self.common.begin.on(route, patience, session));
                    (pooled, asked, begun)
                }
            };
            let [now, tx, is_read_only] =
                match patiently(begun).await.and_then(|answer| schema::numbers_in(&answer)) {
                    Err(error) if error.is(Outage::Locked) => {
                        Err(unreachable("another session keeps a table locked"))
                    }
                    begun => begun,
                }?;
            self.clock.correct(now, asked, Instant::now());
            let writing = Writing::new(
                &self.common,
                pooled,
                Moment { now, tx },
                next.filter(|_| patience == Patience::Batch),
            );
            if is_read_only == 1 {
                return Err(writing.refuse().await);
            }
            Ok(Box::new(writing) as Box<dyn Transaction>)
        })
    }

    fn patience(&self) -> Duration {
        self.common.begin.patience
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
        self.clock.at(Instant::now())
    }

    fn is_server(&self) -> bool {
        true
    }

    fn announce(&self, work: bool) {
        self.channel.announce(work);
    }
}

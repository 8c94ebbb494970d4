//! The PostgreSQL driver. The database's clock decides every lease and due time.

mod begin;
mod config;
mod notify;
mod pool;
mod schema;
mod statement;
mod tls;

use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;

pub use self::config::Postgres;
use self::{
    begin::{Begin, CLOCK},
    notify::Channel,
    pool::{Pool, Pooled, patiently, unreachable},
    statement::Statements,
};
use crate::store::{
    Db, StoreError,
    background::Background,
    changes::{feed::Horizon, signals::Signals},
    sql::{
        driver::{
            Cost, Driver, Moment, Param, Result, Route, Row, Sql, Transaction, millis, params,
            single,
        },
        writer::Writer,
    },
};

pub(crate) async fn open(options: Postgres, lease: Duration) -> Result<Db> {
    let (target, listening) = options.targets()?;
    let (target, background) = (Arc::new(target), Background::start()?);
    let pool = |size| Pool::new(target.clone(), background.handle.clone(), size);
    let driver = Server {
        batches: pool(1),
        renewals: pool(1),
        shared: Arc::new(pool(options.connections)),
        statements: Statements::new(options.schema.clone()),
        channel: Channel::new(options.schema.clone()),
        begin: Begin::new(&options.schema, lease),
        opened: Instant::now(),
        opened_at: AtomicI64::new(0),
        schema: options.schema,
    };
    schema::prepare(driver.shared.get().await?, &driver.schema, options.migrate).await?;
    let [now] =
        schema::numbers(driver.shared.get().await?.client()?, &format!("SELECT {CLOCK}")).await?;
    driver.set_clock(now);

    let signals = Arc::<Signals>::default();
    background.handle.spawn(driver.channel.clone().send(driver.shared.clone()));
    background.handle.spawn(driver.channel.clone().receive(listening, signals.clone()));
    let writer = Writer::new(driver, signals);
    background.handle.spawn(writer.clone().run());
    Ok(Db::new(writer, background, options.connections))
}

struct Server {
    /// The writer's own connection, so that it waits for no reader.
    batches: Pool,
    renewals: Pool,
    shared: Arc<Pool>,
    statements: Statements,
    channel: Arc<Channel>,
    schema: String,
    begin: Begin,
    opened: Instant,
    /// The database's time at `opened`, corrected by every transaction. This node's wall clock is
    /// never read.
    opened_at: AtomicI64,
}

impl Server {
    fn set_clock(&self, now: i64) {
        self.opened_at.store(now - millis(self.opened.elapsed()), Ordering::Relaxed);
    }

    async fn read_once(&self, sql: Sql, params: &[Param<'_>]) -> Result<Vec<Row>> {
        let (mut pooled, at) = (self.shared.get().await?, Moment { now: self.now(), tx: 0 });
        let rows = self.statements.query(pooled.client()?, sql, params, at).await;
        pooled.reusable = !matches!(rows, Err(StoreError::Unreachable(_)));
        rows
    }
}

impl Driver for Server {
    fn read<'a>(
        &'a self,
        sql: Sql,
        params: &'a [Param<'a>],
        _: Cost,
    ) -> BoxFuture<'a, Result<Vec<Row>>> {
        Box::pin(self.read_once(sql, params))
    }

    fn begin(&self, route: Route) -> BoxFuture<'_, Result<Box<dyn Transaction + '_>>> {
        Box::pin(async move {
            let pool = match route {
                Route::Batch | Route::Part => &self.batches,
                Route::Alone => &self.shared,
                Route::Renewal => &self.renewals,
            };
            let mut pooled = pool.get().await?;
            // Until the commit, dropping it closes the connection, and that rolls back.
            pooled.reusable = false;
            let [now, tx] = match schema::numbers(pooled.client()?, self.begin.on(route)).await {
                Err(StoreError::Locked) => Err(unreachable("another session keeps a table locked")),
                begun => begun,
            }?;
            self.set_clock(now);
            Ok(Box::new(Writing { server: self, pooled, at: Moment { now, tx } })
                as Box<dyn Transaction>)
        })
    }

    fn patience(&self) -> Duration {
        self.begin.patience
    }

    fn horizon(&self) -> BoxFuture<'_, Result<Horizon>> {
        Box::pin(async {
            let rows = self.read_once("SELECT CAST(pg_current_snapshot() AS text)", &[]).await?;
            let snapshot: String = single(rows)?.unwrap_or_default();
            // The form is `xmin:xmax:open,open,…`.
            let numbers = snapshot.split([':', ',']).skip(1).filter(|number| !number.is_empty());
            match numbers.map(str::parse).collect::<Result<Vec<i64>, _>>().as_deref() {
                Ok([next, open @ ..]) => {
                    Ok(Horizon { next: *next, open: open.to_vec(), own: 0..0 })
                }
                _ => Err(StoreError::damaged("a snapshot")),
            }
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
    pooled: Pooled<'a>,
    at: Moment,
}

impl Writing<'_> {
    async fn end(&mut self, sql: &str) -> Result<()> {
        patiently(self.pooled.client()?.batch_execute(sql)).await?;
        self.pooled.reusable = true;
        Ok(())
    }
}

impl Transaction for Writing<'_> {
    fn now(&self) -> i64 {
        self.at.now
    }

    fn query<'a>(
        &'a mut self,
        sql: Sql,
        params: &'a [Param<'a>],
    ) -> BoxFuture<'a, Result<Vec<Row>>> {
        Box::pin(async move {
            self.server.statements.query(self.pooled.client()?, sql, params, self.at).await
        })
    }

    fn each<'a>(
        &'a mut self,
        sql: Sql,
        rows: &'a [&'a [Param<'a>]],
    ) -> BoxFuture<'a, Result<Vec<bool>>> {
        Box::pin(async move {
            self.server.statements.each(self.pooled.client()?, sql, rows, self.at).await
        })
    }

    fn lock<'a>(&'a mut self, name: &'a str) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            const LOCK: &str = "SELECT 1 FROM pg_advisory_xact_lock(hashtextextended(:name, 0))";
            let name = format!("{} {name}", self.server.schema);
            self.query(LOCK, &params![name: &name]).await.map(drop)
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

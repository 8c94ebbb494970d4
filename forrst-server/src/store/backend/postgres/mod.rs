//! The PostgreSQL backend. The database's clock decides every lease and due time.

mod begin;
mod clock;
mod config;
mod connect;
mod driver;
mod error;
mod habits;
mod notify;
mod pool;
mod schema;
mod session;
mod statement;
mod transaction;

use std::{sync::Arc, time::Duration};

pub use self::config::Postgres;
use self::{
    driver::{Pools, Server},
    notify::Channel,
    pool::Pool,
};
use crate::store::{
    changes::Signals,
    sql::{Db, ReadPermits, Result, Route, Thread, Writer},
};

pub(crate) async fn open(options: Postgres, lease: Duration, signals: Arc<Signals>) -> Result<Db> {
    let (dialer, listening) = options.dialers()?;
    let (background, heartbeat) =
        (Thread::start("forrst-keeper")?, Thread::start("forrst-heartbeat")?);
    let pool = |thread: &Thread, size| Pool::new(dialer.clone(), thread.handle.clone(), size);
    let (shared, channel) =
        (pool(&background, options.connections), Channel::new(options.schema.clone()));
    schema::prepare(shared.get_in_any_time().await?, &options.schema, options.migrate).await?;
    let pools = Pools {
        main: pool(&background, 1),
        heartbeat: pool(&heartbeat, 1),
        shared: shared.clone(),
    };
    let driver = Server::new(pools, channel.clone(), options.schema, lease).await?;

    background.handle.spawn(channel.clone().send(shared.clone()));
    background.handle.spawn(channel.receive(listening, shared, signals.clone()));
    let writer = Writer::new(driver, signals);
    background.handle.spawn(writer.clone().run(Route::Main));
    background.handle.spawn(writer.clone().run(Route::Upkeep));
    heartbeat.handle.spawn(writer.clone().run(Route::Heartbeat));
    // Together they leave polls nearly half of the connections.
    let [pages, scans] = [3, 8].map(|part| (options.connections / part).max(1));
    Ok(Db::new(writer, background, heartbeat, ReadPermits { pages, scans }))
}

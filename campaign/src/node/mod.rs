//! One server process.

mod handler;

use std::{io::Read, net::SocketAddr, path::PathBuf, sync::Arc, time::Duration};

use forrst_server::{Policy, Service, Store};
use serde::{Deserialize, Serialize};

pub(crate) use self::handler::MESSAGE_WAIT;
use self::handler::{State, work};
use crate::{
    Database, Result,
    history::{Log, Process},
    plan::WORK,
    store::vfs,
};

pub(crate) const LEASE: Duration = Duration::from_secs(1);

/// The variable that makes this program a node. It holds a [`Config`] as JSON.
pub(crate) const VARIABLE: &str = "FORRST_CAMPAIGN_NODE";

/// Everything here is on loopback and thrown away.
pub(crate) const SECRET: &str = "the campaign's callbacks";

/// The last release's campaign reads the same, when it serves as a released node.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Config {
    pub(crate) process: Process,
    pub(crate) database: Database,
    /// The database's URL or path.
    pub(crate) location: String,
    pub(crate) history: PathBuf,
    pub(crate) receiver: SocketAddr,
}

/// The name under which a process's connections appear in PostgreSQL.
pub(crate) fn application_name(process: Process) -> String {
    format!("node-{}", process.0)
}

/// Prints its URL, and serves until SIGTERM or the end of its input.
pub(crate) async fn serve(config: Config) -> Result<()> {
    // The input ends however the campaign does.
    std::thread::spawn(|| {
        let _ = std::io::stdin().read(&mut [0]);
        std::process::exit(2);
    });
    let logger = tracing_subscriber::fmt().with_ansi(false).with_env_filter("warn");
    logger.with_writer(std::io::stderr).init();

    let Config { process, location, .. } = config;
    let store = match config.database {
        Database::Sqlite => vfs::install().map(|()| Store::sqlite(location))?,
        Database::Postgres => {
            Store::postgres(format!("{location}?application_name={}", application_name(process)))
        }
    };
    let state = State { log: Log::open(&config.history)?, process, runs: 0.into() };
    // No run of faults uses up these attempts, so a job fails only if its plan says so.
    let policy = Policy::new().attempts(1000).backoff(LEASE / 50, LEASE / 10);
    let service = Service::builder("campaign")
        .state(Arc::new(state))
        .operation_with(WORK, work, policy)
        .store(store)
        .lease(LEASE)
        .poll_period(LEASE / 10)
        .grace(LEASE / 10)
        .drain(LEASE / 5)
        .callback_secret(SECRET)
        .callback_allow(config.receiver.to_string())
        .callback_timeout(LEASE * 2)
        .start()
        .await?;
    let server = service.bind("127.0.0.1:0").await?;
    let (url, running) = (server.url(), server.run());
    println!("{url}");
    running.await;
    Ok(())
}

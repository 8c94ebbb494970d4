//! One server process, whose handler writes all that it does to the history.

use std::{
    io::Read,
    net::SocketAddr,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

use forrst_server::{Error, ErrorCode, Operation, OperationId, Policy, Service, Store};
use serde::{Deserialize, Serialize};
use tokio::time::sleep;

use crate::{
    Database, Result,
    history::{Event, Log, Part, Process, Run},
    plan::{Job, WORK},
};

pub(crate) const LEASE: Duration = Duration::from_secs(1);

/// The variable that makes this program a node. It holds a [`Config`] as JSON.
pub(crate) const VARIABLE: &str = "FORRST_CAMPAIGN_NODE";

/// Everything here is on loopback and thrown away.
pub(crate) const SECRET: &str = "the campaign's callbacks";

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

struct State {
    log: Log,
    process: Process,
    runs: AtomicU32,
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
        Database::Sqlite => Store::sqlite(location),
        Database::Postgres => {
            Store::postgres(format!("{location}?application_name={}", application_name(process)))
        }
    };
    let state = State { log: Log::open(&config.history)?, process, runs: AtomicU32::new(0) };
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

/// Records the end of a run, also when the handler is dropped.
struct Leaving<'a>(&'a Log, &'a OperationId, Run);

impl Drop for Leaving<'_> {
    fn drop(&mut self) {
        self.0.event(self.1, Event::Left(self.2));
    }
}

/// It never looks at its cancellation, so only the store keeps a stale run's writes out.
async fn work(op: Operation<Arc<State>>, job: Job) -> Result<Run, Error> {
    let (State { log, process, runs }, id) = (&**op.state(), op.id());
    let run = Run(process.0, runs.fetch_add(1, Ordering::Relaxed));
    log.event(id, Event::Began { run, job: job.number, attempt: op.attempt() });
    let _leaving = Leaving(log, id, run);
    let make = |part| async move {
        sleep(Duration::from_millis(job.work_ms)).await;
        log.event(id, Event::Made { run, part });
        Ok(run)
    };

    for step in 0..job.steps {
        let value = op.step(step.to_string(), || make(Part::Step(step))).await?;
        log.event(id, Event::Got { step, value });
        op.progress(f64::from(step) / f64::from(job.steps), "Working");
        if op.attempt() <= job.flaky {
            break;
        }
    }
    if op.attempt() <= job.flaky {
        return Err(Error::new(ErrorCode::Unavailable, "this attempt is planned to fail"));
    }
    if job.fails {
        return Err(Error::new("PLANNED", "this operation is planned to fail"));
    }
    make(Part::Result).await
}

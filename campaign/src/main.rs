//! The fault campaign: three server processes on one store, under load and faults, and a checker of
//! the history that they leave. `docs/campaign.md` has the rules.

mod artifact;
mod check;
mod fleet;
mod history;
mod load;
mod node;
mod plan;
mod receiver;
mod store;

use std::{
    fs::File,
    io::Write,
    path::{Path, PathBuf},
    process::ExitCode,
    sync::Arc,
    time::{Duration, Instant},
};

use clap::{Parser, ValueEnum, value_parser};
use serde::{Deserialize, Serialize};

use self::{
    fleet::Fleet,
    history::{Log, Process},
    load::Load,
    plan::Fault,
    receiver::Receiver,
    store::Store,
};

type Result<T, E = Box<dyn std::error::Error + Send + Sync>> = std::result::Result<T, E>;

/// The longest that an operation, a callback, or the start or stop of a process may take.
const PATIENCE: Duration = Duration::from_secs(120);

/// Runs three servers on one throwaway store under load and faults, and checks the guarantees.
///
/// Exits with 0 if they held, 1 after a violation, and 2 if the campaign could not be run to its end.
#[derive(Parser)]
struct Options {
    /// The store that the servers share.
    #[arg(long)]
    store: Database,
    /// Decides the jobs and the faults.
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How many operations to submit.
    #[arg(long, default_value_t = 2000, value_parser = value_parser!(u32).range(1..))]
    operations: u32,
    /// How many faults to inject.
    #[arg(long, default_value_t = 10, value_parser = value_parser!(u32).range(1..1_000_000))]
    faults: u32,
    /// How many operations are followed at once.
    #[arg(long, default_value_t = 256, value_parser = value_parser!(u16).range(1..))]
    clients: u16,
    /// The last release's campaign, whose nodes serve until the first fault upgrades them.
    #[arg(long)]
    released: Option<PathBuf>,
}

impl Options {
    /// How many jobs come before that many halves of a fault's share are over.
    fn jobs_by(&self, halves: u32) -> u32 {
        (u64::from(self.operations) * u64::from(halves) / (u64::from(self.faults) * 2)) as u32
    }
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
enum Database {
    Postgres,
    Sqlite,
}

#[tokio::main]
async fn main() -> ExitCode {
    let outcome = async {
        match std::env::var(node::VARIABLE) {
            Ok(config) => node::serve(serde_json::from_str(&config)?).await.map(|()| true),
            Err(_) => campaign(&Options::parse()).await,
        }
    };
    match outcome.await {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}

/// Whether the guarantees held. The folder is removed only then.
async fn campaign(options: &Options) -> Result<bool> {
    let folder = tempfile::Builder::new().prefix("forrst-campaign-").tempdir()?.keep();
    let (history, began) = (folder.join("history.jsonl"), Instant::now());
    println!("seed {}; the history and the nodes' logs are in {}", options.seed, folder.display());
    let ran = run(options, &folder, &history).await;

    let verdict = check::check(&history::read(&history)?);
    println!("{}seconds: {}", verdict.figures, began.elapsed().as_secs());
    for (violation, ids) in &verdict.violations {
        let first = Vec::from_iter(ids.iter().take(3).map(|id| id.as_str())).join(" ");
        println!("VIOLATION {violation:?} in {} operations {first}", ids.len());
    }
    // The clients stopped early, so what they left unfinished may be no fault of the servers.
    ran?;
    if verdict.violations.is_empty() {
        println!("no violation");
        std::fs::remove_dir_all(folder)?;
    }
    Ok(verdict.violations.is_empty())
}

async fn run(options: &Options, folder: &Path, history: &Path) -> Result<()> {
    let log = Arc::new(Log::open(history)?);
    let store = Store::start(options.store, folder).await?;
    let receiver = Receiver::start(log.clone()).await?;
    let config = node::Config {
        process: Process(1),
        database: options.store,
        location: store.location(0),
        history: history.into(),
        receiver: receiver.address,
    };
    let load = Arc::new(Load::new(log, receiver, options.clients.into())?);
    let mut fleet =
        Fleet::start(config, options.released.clone(), store, folder, load.clone()).await?;

    let plain = if options.released.is_some() { options.jobs_by(2) } else { 0 };
    let jobs = plan::jobs(options.seed, options.operations, plain).collect();
    // A task of its own keeps the clients going while a fault blocks this thread.
    let mut clients = tokio::task::JoinSet::new();
    clients.spawn(load.clone().run(jobs));
    let ended = async { clients.join_next().await.ok_or("the clients are gone")?? };
    let (operations, ()) = tokio::try_join!(ended, inject(options, &mut fleet, &load, folder))?;
    load.audit(&operations).await?;
    fleet.stop().await
}

/// Gives each fault an equal share of the jobs, and strikes when half of that share has started.
async fn inject(options: &Options, fleet: &mut Fleet, load: &Load, folder: &Path) -> Result<()> {
    let (began, mut faults_log) = (Instant::now(), File::create(folder.join("faults.log"))?);
    let upgrade = options.released.as_ref().map(|_| (Fault::Upgrade, 0));
    if upgrade.is_none() {
        load.start_schedule().await?;
    }
    let faults = upgrade.into_iter().chain(plan::faults(options.seed, options.store));
    for (index, (fault, place)) in (0..options.faults).zip(faults) {
        let middle = options.jobs_by(index * 2 + 1);
        load.pace.allowed.send_replace(options.jobs_by(index * 2 + 2));
        load.pace.started.subscribe().wait_for(|started| *started >= middle).await?;
        // Jobs that have just started are not running yet.
        tokio::time::sleep(node::LEASE / 20).await;
        let struck = began.elapsed();
        fleet.strike(fault, place).await.map_err(|why| format!("{fault:?}: {why}"))?;
        writeln!(faults_log, "{index} {fault:?} from {struck:.1?} to {:.1?}", began.elapsed())?;
        if fault == Fault::Upgrade {
            load.start_schedule().await?;
        }
    }
    Ok(())
}

//! Runs us and the peers in turn on the same work, and prints medians, spreads and ratios.

mod artifacts;
mod chart;
mod dashboard;
mod distance;
mod load;
mod names;
mod neighbours;
mod peers;
mod restate;
mod scale;
mod scripts;
mod search;
mod servers;
mod speed;
mod sustained;
mod table;
mod wire;
mod workflows;

use std::{path::PathBuf, time::Duration};

use clap::{Parser, ValueEnum};
use forrst_testkit::Cluster;

/// The one that the `forrst` binary has. The bare servers get it too.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

#[derive(Parser)]
struct Args {
    /// Run these parts only. Without it, all run but `huge-store`
    #[arg(long, value_delimiter = ',')]
    only: Vec<Part>,
    /// How often each figure is measured
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// The seconds of load for each figure
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u64).range(1..))]
    seconds: u64,
    /// The seconds that stand for a minute in the part `sustained`
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u64).range(1..))]
    minute: u64,
    /// Draw the rates into this SVG file
    #[arg(long)]
    chart: Option<PathBuf>,
    /// The last release's binary
    #[arg(long, default_value = "forrst", hide = true)]
    released: PathBuf,
    /// Where the peers were built
    #[arg(long, default_value = "target", hide = true)]
    target: PathBuf,
    #[arg(long, hide = true)]
    serve: Option<String>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    Calls,
    Operations,
    Released,
    Peers,
    Workflows,
    PeerWorkflows,
    LargeFanOut,
    Distance,
    Sustained,
    Neighbours,
    Artifacts,
    Scripts,
    Search,
    Dashboard,
    Stores,
    HugeStore,
    Waiting,
}

fn main() -> Fallible<()> {
    let args = Args::parse();
    match &args.serve {
        Some(kind) => {
            tokio::runtime::Runtime::new()?.block_on(servers::serve(serde_json::from_str(kind)?))
        }
        None => {
            tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(run(args))
        }
    }
}

fn cluster() -> Fallible<Cluster> {
    Ok(Cluster::start(&[]).ok_or("PostgreSQL is not installed")??)
}

async fn run(args: Args) -> Fallible<()> {
    let wants = |part| args.only.is_empty() || args.only.contains(&part);
    let (mut table, time) = (table::Table::default(), Duration::from_secs(args.seconds));
    for _ in 0..args.rounds {
        // A new cluster, so that no round pays for vacuuming the last.
        let cluster = cluster()?;
        if wants(Part::Calls) {
            speed::calls(&mut table, time).await?;
        }
        if wants(Part::Operations) {
            speed::operations(&mut table, &cluster.url(), time).await?;
        }
        if wants(Part::Released) {
            speed::released(&mut table, &args.released, &cluster.url(), time).await?;
        }
        if wants(Part::Peers) {
            peers::rates(&mut table, &args.target, &cluster.url(), time).await?;
        }
        if wants(Part::Distance) {
            distance::round(&mut table, &cluster, time).await?;
        }
        if wants(Part::Workflows) {
            workflows::round(&mut table, &cluster.url()).await?;
        }
        if wants(Part::PeerWorkflows) {
            peers::workflows(&mut table, &args.target, &cluster.url()).await?;
        }
        if wants(Part::LargeFanOut) {
            workflows::large_fan_outs(&mut table, &cluster.url()).await?;
        }
        if wants(Part::Artifacts) {
            artifacts::round(&mut table, &cluster.url()).await?;
        }
        if wants(Part::Scripts) {
            scripts::round(&mut table, &args.target).await?;
        }
        if wants(Part::Neighbours) {
            neighbours::round(&mut table, &cluster.url(), time).await?;
        }
    }
    if wants(Part::Stores) {
        scale::stores(&mut table, args.rounds, time).await?;
    }
    if args.only.contains(&Part::HugeStore) {
        scale::huge_store(&mut table, args.rounds, time).await?;
    }
    if wants(Part::Sustained) {
        sustained::run(&mut table, time, Duration::from_secs(args.minute)).await?;
    }
    if wants(Part::Search) {
        let cluster = cluster()?;
        search::run(&mut table, &cluster.url(), args.rounds).await?;
    }
    if wants(Part::Dashboard) {
        let cluster = cluster()?;
        dashboard::run(&mut table, &cluster.url(), args.rounds, time).await?;
    }
    if wants(Part::Waiting) {
        scale::waiting(&mut table, args.rounds, time).await?;
    }
    speed::targets(&mut table);
    workflows::targets(&mut table);
    distance::targets(&mut table);
    sustained::targets(&mut table);
    scale::targets(&mut table);
    artifacts::targets(&mut table);
    scripts::targets(&mut table);
    search::targets(&mut table);
    dashboard::targets(&mut table);
    neighbours::targets(&mut table);
    table.print();
    if let Some(file) = &args.chart {
        std::fs::write(file, chart::draw(&table)?)?;
    }
    Ok(())
}

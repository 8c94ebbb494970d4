//! Runs us and the peers in turn on the same work, and prints medians, spreads and ratios.

mod artifacts;
mod dashboard;
mod fan_out;
mod load;
mod neighbours;
mod peers;
mod scale;
mod scripts;
mod search;
mod servers;
mod speed;
mod table;
mod wire;

use std::{path::PathBuf, time::Duration};

use clap::{Parser, ValueEnum};

type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

#[derive(Parser)]
struct Args {
    /// Run these parts only
    #[arg(long, value_delimiter = ',')]
    only: Vec<Part>,
    /// How often each figure is measured
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// The seconds of load for each figure
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u64).range(1..))]
    seconds: u64,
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
    Peers,
    Neighbours,
    FanOut,
    Artifacts,
    Scripts,
    Search,
    Dashboard,
    Stores,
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

async fn run(args: Args) -> Fallible<()> {
    let wants = |part| args.only.is_empty() || args.only.contains(&part);
    let (mut table, time) = (table::Table::default(), Duration::from_secs(args.seconds));
    for _ in 0..args.rounds {
        // A new cluster, so that no round pays for vacuuming the last.
        let cluster =
            forrst_testkit::Cluster::start(&[]).ok_or("PostgreSQL is not installed")??;
        if wants(Part::Calls) {
            speed::calls(&mut table, time).await?;
        }
        if wants(Part::Operations) {
            speed::operations(&mut table, &cluster.url(), time).await?;
        }
        if wants(Part::Peers) {
            peers::round(&mut table, &args.target, &cluster.url(), time).await?;
        }
        if wants(Part::FanOut) {
            fan_out::round(&mut table, &cluster.url()).await?;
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
    if wants(Part::Search) {
        let cluster =
            forrst_testkit::Cluster::start(&[]).ok_or("PostgreSQL is not installed")??;
        search::run(&mut table, &cluster.url(), args.rounds).await?;
    }
    if wants(Part::Dashboard) {
        let cluster =
            forrst_testkit::Cluster::start(&[]).ok_or("PostgreSQL is not installed")??;
        dashboard::run(&mut table, &cluster.url(), args.rounds, time).await?;
    }
    if wants(Part::Waiting) {
        scale::waiting(&mut table, args.rounds, time).await?;
    }
    speed::targets(&mut table);
    scale::targets(&mut table);
    fan_out::targets(&mut table);
    artifacts::targets(&mut table);
    scripts::targets(&mut table);
    search::targets(&mut table);
    dashboard::targets(&mut table);
    neighbours::targets(&mut table);
    table.print();
    Ok(())
}

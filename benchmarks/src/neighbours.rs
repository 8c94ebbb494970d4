//! How long small calls wait beside bulk work, and beside an equal load that leaves the store alone.

use std::{
    future::pending,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use futures_util::future::try_join_all;
use tokio::time::{MissedTickBehavior, interval, sleep};

use crate::{
    Fallible,
    load::{Amount, Connection, flood},
    servers::{
        CHATTY, FAILING, INLINE, Kind, LINES, NOTHING, PRINTER, QUIET_PRINTER, STORES, Server,
    },
    table::{Table, Target},
    wire::{self, LOGS, SEND, STATS, STATUS},
};

const PROBES: [&str; 2] = ["Submit", "Poll"];
const NEIGHBOURS: usize = 32;

#[derive(Clone, Copy)]
enum Load {
    Printers,
    Expiry,
    Stats,
    LargeSubmits,
    BulkRetry,
}

impl Load {
    const ALL: [Self; 5] =
        [Self::Printers, Self::Expiry, Self::Stats, Self::LargeSubmits, Self::BulkRetry];

    /// Its name, and that of its control.
    fn names(self) -> [&'static str; 2] {
        match self {
            Self::Printers => ["printers", "printers to nowhere"],
            Self::Expiry => ["an expiry", "nothing"],
            Self::Stats => ["stats", "inline calls"],
            Self::LargeSubmits => ["large submits", "large inline calls"],
            Self::BulkRetry => ["a bulk retry", "as many inline calls"],
        }
    }

    /// Fills the store, and returns the operations that the load itself needs.
    async fn prepare(self, address: SocketAddr) -> Fallible<Vec<String>> {
        match self {
            Self::Stats => {
                let job = wire::submit(NOTHING.name(), &wire::job(""));
                flood(address, "/forrst", Amount::Requests(200_000), |_| job.clone()).await?;
                wire::drained(address).await.map(|()| Vec::new())
            }
            Self::BulkRetry => {
                let job = wire::submit_as("failing", FAILING.name(), &wire::job(""));
                flood(address, "/forrst", Amount::Requests(100_000), |_| job.clone()).await?;
                // It starts after all of them.
                wire::start(address, &wire::submit(NOTHING.name(), &wire::job(""))).await?;
                wire::drained(address).await.map(|()| Vec::new())
            }
            Self::Expiry => {
                let ids = start(address, CHATTY.name(), 200).await?;
                for id in &ids {
                    let last = wire::call(LOGS, &format!(r#"{{"operation_id":"{id}","tail":1}}"#));
                    while wire::ask(address, &last).await?["result"]["entries"][0]["seq"] != LINES {
                        sleep(Duration::from_millis(100)).await;
                    }
                }
                Ok(ids)
            }
            Self::Printers | Self::LargeSubmits => Ok(Vec::new()),
        }
    }

    /// Goes on until it is dropped or its work is done, and leaves in `ids` the operations that would outlast that.
    async fn run(
        self,
        address: SocketAddr,
        is_control: bool,
        ids: &mut Vec<String>,
    ) -> Fallible<()> {
        let large = || format!(r#"{{"padding":"{}"}}"#, "x".repeat(1_000_000));
        let body = match (self, is_control) {
            (Self::Printers, _) => {
                let function = if is_control { QUIET_PRINTER } else { PRINTER };
                *ids = start(address, function, NEIGHBOURS).await?;
                return pending().await;
            }
            (Self::Expiry, true) => return pending().await,
            (Self::Expiry, false) => {
                // They end at this message, and are kept for a millisecond.
                let end =
                    |id| wire::call(SEND, &format!(r#"{{"operation_id":"{id}","type":"end"}}"#));
                try_join_all(ids.drain(..).map(async |id| wire::ask(address, &end(id)).await))
                    .await?;
                return pending().await;
            }
            (Self::BulkRetry, false) => {
                let bulk =
                    wire::submit(wire::BULK, r#"{"action":"retry","filter":{"status":"failed"}}"#);
                let (began, id) = (Instant::now(), wire::start(address, &bulk).await?);
                let result = loop {
                    let mut answer = wire::ask(address, &wire::about(wire::WAIT, &id)).await?;
                    if answer["result"]["status"] != "processing" {
                        break answer["result"]["result"].take();
                    }
                };
                eprintln!("the bulk retry took {:.1} s: {result}", began.elapsed().as_secs_f64());
                return if result["done"].as_u64() >= Some(99_900) {
                    Ok(())
                } else {
                    Err("the bulk retry has failed".into())
                };
            }
            (Self::Stats | Self::BulkRetry, true) => wire::call(INLINE.name(), &wire::job("")),
            (Self::Stats, false) => wire::call(STATS, "{}"),
            (Self::LargeSubmits, true) => wire::call(INLINE.name(), &large()),
            (Self::LargeSubmits, false) => wire::submit(NOTHING.name(), &large()),
        };
        let callers = (0..NEIGHBOURS).map(async |_| -> Fallible<()> {
            let mut connection = Connection::open(address).await?;
            loop {
                connection.post("/forrst", &body).await?;
            }
        });
        try_join_all(callers).await.map(drop)
    }
}

async fn start(address: SocketAddr, function: &str, count: usize) -> Fallible<Vec<String>> {
    let body = wire::submit(function, "{}");
    try_join_all((0..count).map(|_| wire::start(address, &body))).await
}

/// The longest waits of a small submit and of a poll, in milliseconds, each made ten times a second.
async fn probe(address: SocketAddr, goes_on: impl Fn(Duration) -> bool) -> Fallible<Vec<f64>> {
    let submit = wire::submit_as("small", NOTHING.name(), &wire::job(""));
    let poll = wire::about(STATUS, &wire::start(address, &submit).await?);
    let worst = [submit, poll].map(async |body| {
        let (mut connection, began) = (Connection::open(address).await?, Instant::now());
        let (mut ticks, mut worst) = (interval(Duration::from_millis(100)), Duration::ZERO);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        while goes_on(began.elapsed()) {
            ticks.tick().await;
            let sent = Instant::now();
            connection.post("/forrst", &body).await?;
            worst = worst.max(sent.elapsed());
        }
        Ok(worst.as_secs_f64() * 1e3)
    });
    try_join_all(worst).await
}

/// The probes have a thread of their own, so that they do not wait for the load's.
async fn probe_apart(
    address: SocketAddr,
    goes_on: impl Fn(Duration) -> bool + Send + 'static,
) -> Fallible<Vec<f64>> {
    let probing = move || {
        let own = tokio::runtime::Builder::new_current_thread().enable_all().build();
        own.map_err(|it| it.to_string())?
            .block_on(probe(address, goes_on))
            .map_err(|it| it.to_string())
    };
    Ok(tokio::task::spawn_blocking(probing).await??)
}

fn name(probe: &str, neighbour: &str, store: &str) -> String {
    format!("{probe} beside {neighbour}, {store}")
}

/// Measures each load and its control for three times `time`, on a new store of each kind.
pub async fn round(table: &mut Table, url: &str, time: Duration) -> Fallible<()> {
    for (store, load) in STORES.into_iter().flat_map(|store| Load::ALL.map(|load| (store, load))) {
        let folder = tempfile::tempdir()?;
        let server = Server::start(Kind::Crowded(Box::new(match store {
            "SQLite" => Kind::Sqlite { path: folder.path().join("forrst.db"), workers: None },
            _ => Kind::Postgres { url: url.into(), schema: format!("near_{}", load as usize) },
        })))
        .await?;
        let (address, [own, control]) = (server.address, load.names());
        let mut ids = load.prepare(address).await?;
        for neighbour in [control, own] {
            // A load that ends by itself is measured until it does.
            let (is_finite, done) = (
                matches!(load, Load::BulkRetry) && neighbour == own,
                Arc::new(AtomicBool::new(false)),
            );
            let is_done = done.clone();
            let running = async {
                load.run(address, neighbour == control, &mut ids).await?;
                done.store(true, Relaxed);
                pending().await
            };
            let waits = tokio::select! {
                waits = probe_apart(address, move |spent| if is_finite { !is_done.load(Relaxed) } else { spent < 3 * time }) => waits?,
                failed = running => return failed,
            };
            for (probe, wait) in PROBES.into_iter().zip(waits) {
                table.add(&name(probe, neighbour, store), "ms", wait);
            }
            if let Load::Printers = load {
                for id in ids.drain(..) {
                    wire::ask(address, &wire::about(wire::KILL, &id)).await?;
                }
            }
        }
        server.stop().await?;
    }
    Ok(())
}

pub fn targets(table: &mut Table) {
    for (store, load) in STORES.into_iter().flat_map(|store| Load::ALL.map(|load| (store, load))) {
        for probe in PROBES {
            let [own, control] = load.names().map(|neighbour| name(probe, neighbour, store));
            table.target(&own, &[&control], Target::SmallOrAtMost { ratio: 5.0, figure: 200.0 });
        }
    }
}

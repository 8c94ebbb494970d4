//! What history, a backlog and waiting clients cost, on SQLite.

use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::{
    Fallible,
    load::{Amount, CONNECTIONS, Connection, Sent, flood, paced},
    servers::{KEYED, NOTHING, SLEEPER, Server},
    table::{Table, Target::*},
    wire,
};

const BASE: &str = "100,000 stored";
const HISTORY: &str = "1,000,000 stored";
const HUGE: &str = "10,000,000 stored";
const BACKLOG: &str = "100,000 behind one key";
const ASLEEP: &str = "1,000,000 asleep";
const P99_EMPTY: &str = "Accept p99, empty queue";
const P99_BUSY: &str = "Accept p99, workers busy and 100,000 waiting";
const PER_WAITER: &str = "Memory for each of 10,000 waiting clients";

/// How many operations a round accepts and then claims.
const ROUND: u64 = 10_000;

pub fn targets(table: &mut Table) {
    table.target(P99_BUSY, &[P99_EMPTY], AtMost(2.0));
    table.target(
        &format!("Idle processor time, {ASLEEP}"),
        &[&format!("Idle processor time, {BASE}")],
        SmallOrAtMost { ratio: 1.2, figure: 1.0 },
    );
    for (store, least) in [(HISTORY, 0.7), (HUGE, 0.7), (BACKLOG, 0.7), (ASLEEP, 0.8)] {
        for measure in ["Accept", "Claim", "Status", "List"] {
            table.target(
                &format!("{measure}, {store}"),
                &[&format!("{measure}, {BASE}")],
                AtLeast(least),
            );
        }
        table.target(&format!("Peak memory, {store}"), &[], AtMost(64.0));
    }
    table.target(PER_WAITER, &[], AtMost(32.0));
}

/// A store that has been filled through the server, and a sample of its ids.
struct Filled {
    name: &'static str,
    folder: TempDir,
    ids: Vec<String>,
}

async fn fill(name: &'static str, stored: u64, waiting: u64, asleep: u64) -> Fallible<Filled> {
    eprintln!("filling the store with {name}");
    let (folder, mut ids) = (tempfile::tempdir()?, Vec::new());
    let (server, body) =
        (Server::sqlite(folder.path(), None).await?, wire::submit(NOTHING.name(), &wire::job("")));
    for _ in 0..50 {
        flood(server.address, "/forrst", Amount::Requests(stored / 50 - 40), |_| body.clone())
            .await?;
        for _ in 0..40 {
            ids.push(wire::start(server.address, &body).await?);
        }
    }
    let held = wire::job(r#","key":"saturated","hold":true"#);
    let behind =
        |number: u64| wire::submit_as(&format!("backlog-{}", number % 2), KEYED.name(), &held);
    flood(server.address, "/forrst", Amount::Requests(waiting), behind).await?;
    let sleeper = |number: u64| {
        wire::submit_as(&format!("sleeper-{}", number % 20), SLEEPER.name(), &wire::job(""))
    };
    flood(server.address, "/forrst", Amount::Requests(asleep), sleeper).await?;
    // It starts after all that came before it.
    wire::start(server.address, &wire::submit(KEYED.name(), &wire::job(""))).await?;
    wire::drained(server.address).await?;
    // The last handlers go to sleep.
    tokio::time::sleep(Duration::from_secs(1)).await;
    server.stop().await?;
    Ok(Filled { name, folder, ids })
}

pub async fn stores(table: &mut Table, rounds: u32, time: Duration) -> Fallible<()> {
    let stores = [
        fill(BASE, 100_000, 0, 0).await?,
        fill(HISTORY, 1_000_000, 0, 0).await?,
        fill(BACKLOG, 100_000, 100_001, 0).await?,
        fill(ASLEEP, 100_000, 0, 1_000_000).await?,
    ];
    measure(table, &stores, rounds, time).await
}

pub async fn huge_store(table: &mut Table, rounds: u32, time: Duration) -> Fallible<()> {
    let stores = [fill(BASE, 100_000, 0, 0).await?, fill(HUGE, 10_000_000, 0, 0).await?];
    measure(table, &stores, rounds, time).await
}

async fn measure(
    table: &mut Table,
    stores: &[Filled],
    rounds: u32,
    time: Duration,
) -> Fallible<()> {
    for Filled { name, folder, ids } in (0..rounds).flat_map(|_| stores) {
        let mut add =
            |measure, unit, sample| table.add(&format!("{measure}, {name}"), unit, sample);
        // Every store gets the same work: operations of the limited function, each under its own key.
        let submit =
            |number| wire::submit(KEYED.name(), &wire::job(&format!(r#","key":"{number}""#)));
        let server = Server::sqlite(folder.path(), Some(0)).await?;
        add(
            "Accept",
            "/s",
            flood(server.address, "/forrst", Amount::Requests(ROUND), submit).await?.rate(),
        );
        let accepting = server.memory("VmHWM")?;
        server.stop().await?;

        let server = Server::sqlite(folder.path(), None).await?;
        let claims = Sent(ROUND, Instant::now());
        wire::drained(server.address).await?;
        add("Claim", "/s", claims.rate());
        let status = |number| wire::about(wire::STATUS, &ids[number as usize % ids.len()]);
        add(
            "Status",
            "/s",
            flood(server.address, "/forrst", Amount::For(time / 4), status).await?.rate(),
        );
        let list = |_| wire::call(wire::LIST, "{}");
        add(
            "List",
            "/s",
            flood(server.address, "/forrst", Amount::For(time / 4), list).await?.rate(),
        );
        let before = server.processor_time()?;
        tokio::time::sleep(time).await;
        add(
            "Idle processor time",
            "ms/s",
            server.processor_time()?.saturating_sub(before).div_duration_f64(time) * 1e3,
        );
        add("Peak memory", "MB", server.memory("VmHWM")?.max(accepting) / 1e6);
        server.stop().await?;
    }
    Ok(())
}

pub async fn waiting(table: &mut Table, rounds: u32, time: Duration) -> Fallible<()> {
    let folders = [tempfile::tempdir()?, tempfile::tempdir()?];
    let (empty, busy) = (
        Server::sqlite(folders[0].path(), None).await?,
        Server::sqlite(folders[1].path(), None).await?,
    );
    let held = |number: u64| {
        wire::submit_as(
            &format!("backlog-{}", number % 2),
            NOTHING.name(),
            &wire::job(r#","hold":true"#),
        )
    };
    flood(busy.address, "/forrst", Amount::Requests(100_000 + CONNECTIONS as u64), held).await?;
    let body = wire::submit(NOTHING.name(), &wire::job(""));
    for _ in 0..rounds {
        table.add(P99_EMPTY, "ms", paced(empty.address, time, &body).await?);
        table.add(P99_BUSY, "ms", paced(busy.address, time, &body).await?);
    }

    const WAITERS: usize = 10_000;
    let mut ids = Vec::new();
    let mut connection = Connection::open(busy.address).await?;
    for _ in 0..WAITERS {
        ids.push(wire::id_in(connection.post("/forrst", &body).await?)?);
    }
    let (before, mut waiters) = (busy.memory("VmRSS")?, Vec::new());
    for id in &ids {
        let mut waiter = Connection::open(busy.address).await?;
        waiter.send("/forrst", &wire::about(wire::WAIT, id)).await?;
        waiters.push(waiter);
    }
    tokio::time::sleep(Duration::from_secs(1)).await;
    table.add(PER_WAITER, "KB", (busy.memory("VmRSS")? - before) / WAITERS as f64 / 1e3);
    Ok(())
}

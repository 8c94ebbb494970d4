//! Rates and latency on a fresh store, beside bare servers.

use std::{path::Path, time::Duration};

use uuid::Uuid;

use crate::{
    Fallible,
    load::{Amount, flood, idle_time},
    names::{self, APALIS_POSTGRES, APALIS_SQLITE, BULLMQ, DBOS, RESTATE, with_steps},
    servers::{INLINE, Job, Kind, NOTHING, STORES, Server},
    table::{Table, Target::*},
    wire,
};

const AXUM: &str = "Bare axum";
const JSONRPSEE: &str = "Bare jsonrpsee";
const ORDERED_KEYS: &str = "On SQLite with UUIDv7 keys, as our client makes";
const RANDOM_KEYS: &str = "On SQLite with random keys";
const POLLS: &str = "Status polls";
const BY_FORRST: &str = "Inline calls, Forrst";
const BY_JSONRPC: &str = "Inline calls, JSON-RPC";

pub fn targets(table: &mut Table) {
    let ([sqlite, postgres], released) = (STORES.map(names::ours), STORES.map(names::released));
    let ratios: [(&str, &str, f64); 15] = [
        (&sqlite, &released[0], 1.4),
        (&sqlite, BULLMQ, 2.5),
        (&postgres, &released[1], 2.0),
        (&postgres, BULLMQ, 1.0),
        (&with_steps(&sqlite), &with_steps(RESTATE), 12.0),
        (&with_steps(&postgres), &with_steps(&released[1]), 2.5),
        (&with_steps(&postgres), &with_steps(DBOS), 12.0),
        (&sqlite, APALIS_SQLITE, 8.0),
        (&sqlite, AXUM, 0.25),
        (ORDERED_KEYS, &sqlite, 0.7),
        (RANDOM_KEYS, &sqlite, 0.7),
        (&postgres, APALIS_POSTGRES, 3.0),
        (POLLS, AXUM, 0.7),
        (BY_FORRST, JSONRPSEE, 0.8),
        (BY_JSONRPC, JSONRPSEE, 0.8),
    ];
    for (name, over, least) in ratios {
        table.target(name, &[over], AtLeast(least));
    }
    let idle = [BULLMQ, APALIS_SQLITE, APALIS_POSTGRES, RESTATE, DBOS].map(names::idle);
    table.target(&names::idle(&sqlite), &idle.each_ref().map(String::as_str), AtMost(0.5));
}

pub async fn calls(table: &mut Table, time: Duration) -> Fallible<()> {
    let (folder, job) = (tempfile::tempdir()?, wire::job(""));
    let rpc = format!(r#"{{"jsonrpc":"2.0","id":1,"method":"{}","params":{job}}}"#, INLINE.name());
    let (axum, jsonrpsee) =
        (Server::start(Kind::Axum).await?, Server::start(Kind::Jsonrpsee).await?);
    let ours = Server::sqlite(folder.path(), None).await?;
    let running =
        wire::start(ours.address, &wire::submit(NOTHING.name(), &wire::job(r#","hold":true"#)))
            .await?;
    let loads = [
        (AXUM, &axum, "/", job.clone()),
        (POLLS, &ours, "/forrst", wire::about(wire::STATUS, &running)),
        (BY_FORRST, &ours, "/forrst", wire::call(INLINE.name(), &job)),
        (JSONRPSEE, &jsonrpsee, "/", rpc.clone()),
        (BY_JSONRPC, &ours, "/jsonrpc", rpc),
    ];
    for (name, server, path, body) in loads {
        table.add(
            name,
            "/s",
            flood(server.address, path, Amount::For(time), |_| body.clone()).await?.rate(),
        );
    }
    Ok(())
}

pub async fn operations(table: &mut Table, postgres: &str, time: Duration) -> Fallible<()> {
    for store in STORES {
        let (folder, name) = (tempfile::tempdir()?, names::ours(store));
        let server = Server::on(store, folder.path(), postgres, "operations").await?;
        with_and_without_steps(table, &name, &server, NOTHING.name(), time).await?;
        let (client, job) = (server.client()?, Job { padding: "x".repeat(180), ..Job::default() });
        let rested = idle_time(async || Ok(client.call(NOTHING, &job).await?)).await?;
        table.add(&names::idle(&name), "ms", rested);
        server.stop().await?;
    }
    let random = || Uuid::from_u128(fastrand::u128(..));
    for (name, key) in [(ORDERED_KEYS, Uuid::now_v7 as fn() -> Uuid), (RANDOM_KEYS, random)] {
        let (folder, job) = (tempfile::tempdir()?, wire::job(""));
        let server = Server::sqlite(folder.path(), None).await?;
        let body = |_| wire::submit_keyed(NOTHING.name(), &job, key());
        table.add(name, "/s", completed(&server, time, body).await?);
        server.stop().await?;
    }
    Ok(())
}

/// The same work on the last release's binary.
pub async fn released(
    table: &mut Table,
    program: &Path,
    postgres: &str,
    time: Duration,
) -> Fallible<()> {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("forrst.db");
    for (store, location) in STORES.into_iter().zip([&*file.to_string_lossy(), postgres]) {
        let (server, name) = (Server::released(program, location).await?, names::released(store));
        with_and_without_steps(table, &name, &server, "conformance.work", time).await?;
        server.stop().await?;
    }
    Ok(())
}

async fn with_and_without_steps(
    table: &mut Table,
    name: &str,
    server: &Server,
    function: &str,
    time: Duration,
) -> Fallible<()> {
    for (name, job) in [(name, wire::job("")), (&with_steps(name), wire::job_with_steps(3))] {
        let body = wire::submit(function, &job);
        table.add(name, "/s", completed(server, time, |_| body.clone()).await?);
    }
    Ok(())
}

/// The operations that `server` completes in a second. Like the peers, it first gets a round that does not count.
async fn completed(server: &Server, time: Duration, body: impl Fn(u64) -> String) -> Fallible<f64> {
    flood(server.address, "/forrst", Amount::For(Duration::from_millis(500)), &body).await?;
    wire::drained(server.address).await?;
    let sent = flood(server.address, "/forrst", Amount::For(time), body).await?;
    wire::drained(server.address).await.map(|()| sent.rate())
}

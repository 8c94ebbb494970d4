//! Rates and latency on a fresh store, beside bare servers.

use std::time::{Duration, Instant};

use uuid::Uuid;

use crate::{
    Fallible,
    load::{Amount, flood},
    peers::{self, APALIS_POSTGRES, APALIS_SQLITE, BULLMQ},
    servers::{INLINE, Job, Kind, NOTHING, Server},
    table::{Table, Target::*, quantile},
    wire,
};

const AXUM: &str = "Bare axum";
const JSONRPSEE: &str = "Bare jsonrpsee";
const SQLITE: &str = "Operations, SQLite";
const ORDERED_KEYS: &str = "The same with UUIDv7 keys, as our client makes";
const RANDOM_KEYS: &str = "The same with random keys";
const POSTGRES: &str = "Operations, PostgreSQL";
const POLLS: &str = "Status polls";
const BY_FORRST: &str = "Inline calls, Forrst";
const BY_JSONRPC: &str = "Inline calls, JSON-RPC";
const IDLE: &str = "Idle, ours on SQLite";

pub fn targets(table: &mut Table) {
    let ratios = [
        (SQLITE, BULLMQ, 2.0),
        (SQLITE, APALIS_SQLITE, 8.0),
        (SQLITE, AXUM, 0.25),
        (ORDERED_KEYS, SQLITE, 0.7),
        (RANDOM_KEYS, SQLITE, 0.7),
        (POSTGRES, APALIS_POSTGRES, 3.0),
        (POLLS, AXUM, 0.6),
        (BY_FORRST, JSONRPSEE, 0.8),
        (BY_JSONRPC, JSONRPSEE, 0.8),
    ];
    for (name, over, least) in ratios {
        table.target(name, &[over], AtLeast(least));
    }
    let idle = [BULLMQ, APALIS_SQLITE, APALIS_POSTGRES].map(peers::idle);
    table.target(IDLE, &idle.each_ref().map(String::as_str), AtMost(0.5));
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
    let job = wire::job("");
    let plain = wire::submit(NOTHING.name(), &job);
    let keyed = |key| wire::submit_keyed(NOTHING.name(), &job, key);
    let loads: [(_, &dyn Fn(u64) -> String); 4] = [
        (SQLITE, &|_| plain.clone()),
        (ORDERED_KEYS, &|_| keyed(Uuid::now_v7())),
        (RANDOM_KEYS, &|_| keyed(Uuid::from_u128(fastrand::u128(..)))),
        (POSTGRES, &|_| plain.clone()),
    ];
    for (name, body) in loads {
        let folder = tempfile::tempdir()?;
        let server = match name {
            POSTGRES => {
                Server::start(Kind::Postgres {
                    url: postgres.into(),
                    schema: format!("run_{}", fastrand::u32(..)),
                })
                .await?
            }
            _ => Server::sqlite(folder.path(), None).await?,
        };
        // The peers get a first round that does not count, too.
        flood(server.address, "/forrst", Amount::For(Duration::from_millis(500)), body).await?;
        wire::drained(server.address).await?;
        if name == SQLITE {
            table.add(IDLE, "ms", idle(&server).await?);
        }
        let sent = flood(server.address, "/forrst", Amount::For(time), body).await?;
        wire::drained(server.address).await?;
        table.add(name, "/s", sent.rate());
        server.stop().await?;
    }
    Ok(())
}

/// The median milliseconds from submit until our client holds the result.
async fn idle(server: &Server) -> Fallible<f64> {
    let client = forrst_client::Client::new(format!("http://{}/forrst", server.address))?;
    let (job, mut times) = (Job { padding: "x".repeat(180), ..Job::default() }, Vec::new());
    for _ in 0..100 {
        tokio::time::sleep(Duration::from_millis(5)).await;
        let began = Instant::now();
        client.call(NOTHING, &job).await?;
        times.push(began.elapsed().as_secs_f64() * 1e3);
    }
    Ok(quantile(&times, 0.5))
}

//! What the dashboard's pages cost with 1,000,000 stored, and what open tabs take from the throughput.

use std::time::{Duration, Instant};

use forrst_server::forrst_core::operations::{SHARE, ShareArguments};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    task::JoinSet,
};

use crate::{
    Fallible,
    load::{Amount, Connection, Sent, flood},
    servers::{FAN_OUT, FILL, NOTHING, STORES, Server, Width},
    table::{Table, Target::*, quantile},
    wire,
};

const PAGES: [&str; 9] = [
    "Overview",
    "Overview of a week",
    "The list of operations",
    "A parent of 100,000",
    "Functions",
    "One function",
    "Schedules",
    "Nodes",
    "Shared view",
];
const LIST: &str = "A list call beside the pages";
const ALONE: &str = "Operations with no tab open";
const WATCHED: &str = "Operations with ten tabs open";

/// How often each round takes the two throughputs in turn, since single figures drift by more than the target.
const TURNS: usize = 4;

fn name(what: &str, store: &str) -> String {
    format!("{what}, {store}")
}

pub fn targets(table: &mut Table) {
    for store in STORES {
        for page in PAGES {
            table.target(&name(page, store), &[&name(LIST, store)], AtMost(20.0));
        }
        table.target(&name(WATCHED, store), &[&name(ALONE, store)], AtLeast(0.95));
    }
}

/// Fills the store, and returns the address of each of [`PAGES`].
async fn fill(server: &Server) -> Fallible<[String; 9]> {
    wire::ask(server.address, &wire::call(FILL.name(), r#"{"size":900000}"#)).await?;
    let client = server.client()?;
    let parent = client.start(FAN_OUT, &Width { children: 100_000 }).await?;
    parent.wait().await?;
    let share = ShareArguments::new(parent.id().clone(), Duration::from_secs(86_400));
    let token = client.call(SHARE, &share).await?.token;
    for number in 0..25 {
        let schedule = serde_json::json!({
            "name": format!("schedule-{number}"), "function": NOTHING.name(), "arguments": {"padding": ""},
            "cron": "30 2 1 1 *", "timezone": "Europe/Berlin",
        });
        let run = serde_json::json!({"name": schedule["name"]});
        for (function, arguments) in [("set-schedule", schedule), ("run-schedule", run)] {
            let function = format!("urn:rust:forrst:ext:operations:fn:{function}");
            wire::ask(server.address, &wire::call(&function, &arguments.to_string())).await?;
        }
    }
    let (operation, shared) =
        (format!("operation?id={}", parent.id()), format!("shared?token={token}"));
    let pages = [
        "",
        "?period=7d",
        "operations",
        &operation,
        "functions",
        "function?name=bench.nothing",
        "schedules",
        "nodes",
        &shared,
    ];
    Ok(pages.map(|page| format!("/forrst/ui/{page}")))
}

async fn median_time(mut ask: impl AsyncFnMut() -> Fallible<()>) -> Fallible<f64> {
    let mut times = Vec::new();
    for _ in 0..21 {
        let began = Instant::now();
        ask().await?;
        times.push(began.elapsed().as_secs_f64() * 1e3);
    }
    Ok(quantile(&times, 0.5))
}

/// Ten pages that follow their events, each in a browser of its own, until the set is dropped.
async fn open_tabs(server: &Server, pages: &[String]) -> Fallible<JoinSet<()>> {
    let mut tabs = JoinSet::new();
    for page in pages.iter().cycle().take(10) {
        let (mut stream, mut buffer) =
            (TcpStream::connect(server.address).await?, vec![0; 1 << 16]);
        let request =
            format!("GET {page} HTTP/1.1\r\nhost: localhost\r\naccept: text/event-stream\r\n\r\n");
        stream.write_all(request.as_bytes()).await?;
        let read = stream.read(&mut buffer).await?;
        if !String::from_utf8_lossy(&buffer[..read]).contains("text/event-stream") {
            return Err(format!("{page} gives no events").into());
        }
        tabs.spawn(
            async move { while stream.read(&mut buffer).await.is_ok_and(|read| read > 0) {} },
        );
    }
    Ok(tabs)
}

async fn throughput(server: &Server, time: Duration) -> Fallible<f64> {
    let body = wire::submit(NOTHING.name(), &wire::job(""));
    let sent: Sent = flood(server.address, "/forrst", Amount::For(time), |_| body.clone()).await?;
    wire::drained(server.address).await?;
    Ok(sent.rate())
}

pub async fn run(table: &mut Table, url: &str, rounds: u32, time: Duration) -> Fallible<()> {
    for store in STORES {
        eprintln!("filling {store} with 1,000,000");
        let folder = tempfile::tempdir()?;
        let server = Server::on(store, folder.path(), url, "dashboard").await?;
        let (pages, list) = (fill(&server).await?, wire::call(wire::LIST, "{}"));
        for _ in 0..rounds {
            let mut connection = Connection::open(server.address).await?;
            let took =
                median_time(async || Ok(connection.post("/forrst", &list).await.map(drop)?));
            table.add(&name(LIST, store), "ms", took.await?);
            for (what, page) in PAGES.iter().zip(&pages) {
                let took = median_time(async || Ok(connection.get(page).await.map(drop)?));
                table.add(&name(what, store), "ms", took.await?);
            }
        }
        for turn in 0..rounds as usize * TURNS {
            for is_watched in [turn % 2 == 0, turn % 2 == 1] {
                let _tabs =
                    if is_watched { open_tabs(&server, &pages).await? } else { JoinSet::new() };
                table.add(
                    &name(if is_watched { WATCHED } else { ALONE }, store),
                    "/s",
                    throughput(&server, time).await?,
                );
            }
        }
        server.stop().await?;
    }
    Ok(())
}

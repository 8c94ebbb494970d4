//! The other durable queues. Each is a program that prints its rate and its idle time.

use std::{path::Path, process::Stdio, time::Duration};

use tokio::{net::TcpStream, process::Command};

use crate::{Fallible, table::Table};

pub const BULLMQ: &str = "BullMQ on Redis";
pub const APALIS_SQLITE: &str = "apalis on SQLite";
pub const APALIS_POSTGRES: &str = "apalis on PostgreSQL";

pub fn idle(name: &str) -> String {
    format!("Idle, {name}")
}

pub async fn round(
    table: &mut Table,
    target: &Path,
    postgres: &str,
    time: Duration,
) -> Fallible<()> {
    let (folder, port) = (tempfile::tempdir()?, forrst_testkit::free_port()?);
    let mut redis = Command::new("redis-server");
    redis.args([
        "--bind",
        "127.0.0.1",
        "--port",
        &port.to_string(),
        "--save",
        "",
        "--appendonly",
        "yes",
    ]);
    redis
        .args(["--appendfsync", "always", "--auto-aof-rewrite-percentage", "0"])
        .current_dir(&folder);
    let mut redis = redis
        .stdout(Stdio::null())
        .kill_on_drop(true)
        .spawn()
        .map_err(|why| format!("redis-server: {why}"))?;
    while TcpStream::connect(("127.0.0.1", port)).await.is_err() && redis.try_wait()?.is_none() {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    measure(
        table,
        BULLMQ,
        Command::new("node").arg(target.join("bullmq/measure.js")).arg(port.to_string()),
        time,
    )
    .await?;
    redis.kill().await?;

    let sqlite = format!("sqlite://{}/apalis.db", folder.path().display());
    for (name, store) in [(APALIS_SQLITE, &*sqlite), (APALIS_POSTGRES, postgres)] {
        let mut apalis = Command::new(target.join("release/apalis-benchmark"));
        measure(table, name, apalis.arg(store), time).await?;
    }
    Ok(())
}

async fn measure(
    table: &mut Table,
    name: &str,
    command: &mut Command,
    time: Duration,
) -> Fallible<()> {
    let output = command.arg(time.as_secs_f64().to_string()).kill_on_drop(true).output();
    let output = tokio::time::timeout(time * 3 + Duration::from_secs(10), output).await;
    let output = output.map_err(|_| format!("{name} did not finish"))??;
    let figures = str::from_utf8(&output.stdout)?.trim().split_once(' ');
    let (rate, time) =
        figures.ok_or_else(|| format!("{name}: {}", String::from_utf8_lossy(&output.stderr)))?;
    table.add(name, "/s", rate.parse()?);
    table.add(&idle(name), "ms", time.parse()?);
    Ok(())
}

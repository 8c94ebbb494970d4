//! The other queues and workflow engines. One that is a library has a program that prints its figures.

use std::{path::Path, process::Stdio, time::Duration};

use tokio::{net::TcpStream, process::Command};

use crate::{
    Fallible,
    names::{self, APALIS_POSTGRES, APALIS_SQLITE, BULLMQ, DBOS, MANY},
    restate,
    table::Table,
};

pub async fn rates(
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
    let seconds = time.as_secs().to_string();
    let plain = |name: &str| vec![(name.to_owned(), "/s"), (names::idle(name), "ms")];
    measure(table, &plain(BULLMQ), node(target, "bullmq.js").args([&port.to_string(), &seconds]))
        .await?;
    redis.kill().await?;

    let sqlite = format!("sqlite://{}/apalis.db", folder.path().display());
    for (name, store) in [(APALIS_SQLITE, &*sqlite), (APALIS_POSTGRES, postgres)] {
        let mut apalis = Command::new(target.join("release/apalis-benchmark"));
        measure(table, &plain(name), apalis.args([store, &seconds])).await?;
    }
    let figures = [plain(DBOS), vec![(names::with_steps(DBOS), "/s")]].concat();
    measure(table, &figures, node(target, "dbos.js").args([postgres, "rates", &seconds])).await?;
    restate::rates(table, &target.join("peers"), time).await
}

pub async fn workflows(table: &mut Table, target: &Path, postgres: &str) -> Fallible<()> {
    let figures = [names::fan_out, names::messages].map(|name| (name(DBOS), "s"));
    let arguments = [postgres, "workflows", &MANY.to_string()];
    measure(table, &figures, node(target, "dbos.js").args(arguments)).await?;
    restate::workflows(table, &target.join("peers")).await
}

fn node(target: &Path, script: &str) -> Command {
    let mut command = Command::new("node");
    command.arg(target.join("peers").join(script));
    command
}

/// Runs a program whose last line has those figures, which are given as names and units.
async fn measure(
    table: &mut Table,
    figures: &[(String, &'static str)],
    command: &mut Command,
) -> Fallible<()> {
    let (name, output) = (&figures[0].0, command.kill_on_drop(true).output());
    let output = tokio::time::timeout(Duration::from_secs(600), output).await;
    let output = output.map_err(|_| format!("{name} did not finish"))??;
    let line = str::from_utf8(&output.stdout)?.lines().last().unwrap_or_default();
    if !output.status.success() || line.split(' ').count() != figures.len() {
        return Err(format!("{name}: {}", String::from_utf8_lossy(&output.stderr)).into());
    }
    for ((name, unit), figure) in figures.iter().zip(line.split(' ')) {
        table.add(name, unit, figure.parse()?);
    }
    Ok(())
}

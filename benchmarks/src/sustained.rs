//! Minutes of full load with a short retention, which pay for pruning, checkpoints and vacuum.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    path::Path,
    process::{Child, Stdio},
    time::Duration,
};

use forrst_testkit::Cluster;

use crate::{
    Fallible, cluster,
    load::{Amount, CONNECTIONS, Connection, Sent, flood_with},
    servers::{Kind, NOTHING, STORES, Server},
    table::{Table, Target::*, quantile},
    wire,
};

const HELD: &str = "PostgreSQL with a transaction open";

/// A run has this many stretches. The last is measured, and its sizes are compared with the third's.
const STRETCHES: u32 = 5;

fn name(measure: &str, store: &str) -> String {
    format!("{measure}, {store}")
}

pub fn targets(table: &mut Table) {
    for store in STORES {
        table.target(&name("Last minute", store), &[&name("First seconds", store)], AtLeast(0.8));
        for measure in ["Memory", "Files"] {
            let [third, last] = [3, 5].map(|it| name(&format!("{measure} in minute {it}"), store));
            table.target(&last, &[&third], AtMost(1.2));
        }
    }
    table.target(&name("Last minute", HELD), &[&name("Last minute", STORES[1])], AtLeast(0.6));
}

/// `minute` is the length of a stretch. The retention is half of it.
pub async fn run(table: &mut Table, time: Duration, minute: Duration) -> Fallible<()> {
    let body = wire::submit(NOTHING.name(), &wire::job(""));
    for store in [STORES[0], STORES[1], HELD] {
        let (folder, cluster) = (tempfile::tempdir()?, cluster()?);
        let (kind, files) = match store {
            "SQLite" => (Kind::sqlite(folder.path(), None), folder.path().to_owned()),
            _ => {
                let kind = Kind::Postgres { url: cluster.url(), schema: "forrst".into() };
                (kind, cluster.data().join("base"))
            }
        };
        let server = Server::start(Kind::Forgetful(Box::new(kind), minute / 2)).await?;
        // Submitters that outrun the workers reach the limit of unfinished operations, and wait there.
        let submit = async |to: &mut Connection, _| loop {
            match to.post("/forrst", &body).await {
                Err(error) if error.to_string().starts_with("HTTP/1.1 429") => {
                    tokio::time::sleep(Duration::from_millis(50)).await
                }
                answer => return answer.map(drop),
            }
        };
        let load =
            async |time| flood_with(server.address, CONNECTIONS, Amount::For(time), &submit).await;
        let drained = async |sent: Sent| wire::drained(server.address).await.map(|()| sent.rate());
        let mut rates = Vec::new();
        for _ in 0..3 {
            rates.push(drained(load(time).await?).await?);
        }
        table.add(&name("First seconds", store), "/s", quantile(&rates, 0.5));
        let holder = (store == HELD).then(|| hold_open(&cluster)).transpose()?;
        for stretch in 1..STRETCHES {
            eprintln!("{store}, minute {stretch}: {:.0} accepted /s", load(minute).await?.rate());
            if stretch == 3 {
                sizes(table, store, stretch, &server, &files)?;
            }
        }
        // Any backlog from before counts against it.
        table.add(&name("Last minute", store), "/s", drained(load(minute).await?).await?);
        sizes(table, store, STRETCHES, &server, &files)?;
        server.stop().await?;
        holder.map(Child::wait_with_output).transpose()?;
    }
    Ok(())
}

fn sizes(table: &mut Table, store: &str, at: u32, server: &Server, files: &Path) -> Fallible<()> {
    table.add(&name(&format!("Memory in minute {at}"), store), "MB", server.memory("VmRSS")? / 1e6);
    table.add(&name(&format!("Files in minute {at}"), store), "MB", size_of(files) as f64 / 1e6);
    Ok(())
}

fn size_of(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|it| size_of(&it.path())).sum(),
        Err(_) => fs::metadata(path).map_or(0, |it| it.len()),
    }
}

/// A session whose snapshot keeps every old row until its input is closed.
fn hold_open(cluster: &Cluster) -> Fallible<Child> {
    let mut psql = cluster.command(cluster.program("psql"));
    let mut psql =
        psql.args(["-qAt", &cluster.url()]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    let begin = "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_current_xact_id();";
    writeln!(psql.stdin.as_mut().ok_or("no input")?, "{begin}")?;
    let answer = BufReader::new(psql.stdout.as_mut().ok_or("no output")?).lines().next();
    answer.ok_or("psql began no transaction")??.parse::<u64>()?;
    Ok(psql)
}

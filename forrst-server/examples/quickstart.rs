//! Starts a service on SQLite, has it report on the files of a folder, and follows that over HTTP.
//!
//! ```sh
//! cargo run --example quickstart [FOLDER]
//! ```

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, BufRead, BufReader},
    path::{Path, PathBuf},
};

use forrst_client::Client;
use forrst_server::{Error, Function, Operation, Service, Store};
use futures_util::StreamExt;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;

/// The contract that the server and the client share.
const REPORT: Function<Folder, Report> = Function::new("folder.report", "1.0.0");

#[derive(Serialize, Deserialize, JsonSchema)]
struct Folder {
    path: PathBuf,
}

/// The totals for each file extension.
type Report = BTreeMap<String, Totals>;

#[derive(Default, Serialize, Deserialize, JsonSchema)]
struct Totals {
    files: u64,
    lines: u64,
    bytes: u64,
}

async fn report(op: Operation, folder: Folder) -> Result<Report, Error> {
    if !folder.path.is_dir() {
        return Err(Error::invalid_argument("path", format!("{:?} is no folder", folder.path)));
    }
    op.progress(0.0, "Listing the files");
    let files = spawn_blocking(move || list(&folder.path)).await??;

    // The value of a step is saved. After a crash, the handler goes on behind it.
    op.step("count", || async {
        let mut report = Report::new();
        for (done, file) in files.iter().enumerate() {
            op.progress(done as f64 / files.len() as f64, format!("Reading {}", file.display()));
            let kind = file.extension().map_or("(none)".into(), |it| it.to_string_lossy());
            let path = file.clone();
            let (kind, (lines, bytes)) = match spawn_blocking(move || count(&path)).await? {
                Ok(counted) => (kind, counted),
                Err(_) => ("(unreadable)".into(), (0, 0)),
            };
            let totals = report.entry(kind.into_owned()).or_default();
            totals.files += 1;
            totals.lines += lines;
            totals.bytes += bytes;
        }
        Ok(report)
    })
    .await
}

/// The files under `folder`, apart from hidden ones and build output.
fn list(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let (name, kind) = (entry.file_name(), entry.file_type()?);
        if name.as_encoded_bytes().starts_with(b".") || name == "target" {
            continue;
        } else if kind.is_dir() {
            files.extend(list(&entry.path()).unwrap_or_else(|_| vec![entry.path()]));
        } else if kind.is_file() {
            files.push(entry.path());
        }
    }
    Ok(files)
}

fn count(file: &Path) -> io::Result<(u64, u64)> {
    let (mut reader, mut lines, mut bytes) = (BufReader::new(File::open(file)?), 0, 0);
    while let length @ 1.. = reader.skip_until(b'\n')? {
        lines += 1;
        bytes += length as u64;
    }
    Ok((lines, bytes))
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let checkout = || Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let path = std::env::args_os().nth(1).map_or_else(checkout, PathBuf::from);
    let path = path.canonicalize().map_err(|why| format!("{}: {why}", path.display()))?;

    let scratch = tempfile::tempdir()?;
    let service = Service::builder("quickstart")
        .operation(REPORT, report)
        .store(Store::sqlite(scratch.path().join("quickstart.db")))
        .start()
        .await?;
    let server = service.bind("127.0.0.1:0").await?;
    let client = Client::new(server.url())?;
    tokio::spawn(server.run_until(std::future::pending()));

    let handle = client.start(REPORT, &Folder { path }).await?;
    println!("accepted as {}", handle.id());
    let (mut updates, mut shown) = (handle.updates(), String::new());
    while let Some(record) = updates.next().await.transpose()? {
        let percent = record.progress.unwrap_or(0.0) * 100.0;
        let message = record.message.filter(|_| !record.status.is_final()).unwrap_or_default();
        let line = format!("{percent:>3.0}% {} {}", record.status, message.escape_debug());
        if line != shown {
            println!("{line}");
            shown = line;
        }
    }

    let report = handle.wait().await?;
    println!("\n{:<12} {:>7} {:>10} {:>12}", "extension", "files", "lines", "bytes");
    for (kind, Totals { files, lines, bytes }) in report {
        println!("{:<12} {files:>7} {lines:>10} {bytes:>12}", kind.escape_debug().to_string());
    }
    service.shutdown().await;
    Ok(())
}

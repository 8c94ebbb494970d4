//! `forrst download`

use std::path::PathBuf;

use forrst_client::{Artifact, Handle, RawJson};
use futures_util::TryStreamExt;
use indicatif::HumanBytes;
use serde_json::json;

use crate::{
    args::connection::Operation,
    failure::Failure,
    ui::{
        destination::{Destination, Sink},
        interrupt::{self, Interrupt},
        progress, report,
    },
};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    operation: Operation,
    /// The artifact's name, as `forrst status` shows it
    #[arg(help_heading = None)]
    name: String,
    /// The file to write or replace, a folder, or - for standard output [default: a new file NAME]
    #[arg(long, short, value_name = "FILE", help_heading = None)]
    output: Option<PathBuf>,
}

pub(crate) async fn run(Args { operation, name, output }: Args) -> Result<(), Failure> {
    let (handle, json) = (operation.handle()?, operation.json());
    let destination = Destination::choose(output, &name)?;
    let Some(path) = destination.file().map(|path| path.display().to_string()) else {
        // A write to a pipe can block, so Ctrl-C has to keep its own effect.
        return copy(&handle, &name, destination.open()?, json).await.map(drop);
    };
    let mut interrupt = Interrupt::listen()?;
    let copied = interrupt.unless(copy(&handle, &name, destination.open()?, json)).await;
    drop(interrupt);
    let Artifact { size, media_type, sha256, .. } =
        copied.ok_or_else(interrupt::left_nothing)??;
    let saved = json!({"name": name, "size": size, "media_type": media_type, "sha256": sha256, "path": path});
    report::print(json, &saved, |_| vec![format!("saved {path} ({})", HumanBytes(size))])
}

async fn copy(
    handle: &Handle<RawJson>,
    name: &str,
    mut sink: Sink,
    json: bool,
) -> Result<Artifact, Failure> {
    let mut download = handle.download(name).await?;
    let bar = progress::bytes_bar(download.artifact().size, json);
    while let Some(piece) = download.try_next().await? {
        sink.write(&piece)?;
        bar.inc(piece.len() as u64);
    }
    sink.finish()?;
    Ok(download.artifact().clone())
}

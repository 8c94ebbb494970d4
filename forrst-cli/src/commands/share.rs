//! `forrst share` and `forrst unshare`

use std::{collections::BTreeMap, time::Duration};

use forrst_client::{Artifact, Shared};
use forrst_core::operations::Unshared;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;

use crate::{
    args::{connection::Operation, duration},
    failure::Failure,
    ui::{report, report::field},
};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How long the token lasts: at most 7d
    #[arg(long, value_name = "DURATION", value_parser = duration::parse, default_value = "24h")]
    ttl: Duration,
    /// Let the token's holder cancel the operation too
    #[arg(long)]
    cancel: bool,
    #[command(flatten)]
    operation: Operation,
}

/// A token, and the addresses that it opens.
#[derive(Serialize)]
struct Links {
    #[serde(flatten)]
    shared: Shared,
    url: String,
    events_url: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    cancel_url: Option<String>,
    /// Of the artifacts that there are so far, by name.
    artifact_urls: BTreeMap<String, String>,
}

pub(crate) async fn run(Args { ttl, cancel, operation }: Args) -> Result<(), Failure> {
    let handle = operation.handle()?;
    // Whatever else can fail comes first, so that no token is made and then not shown.
    let (base, record) = (handle.url()?, handle.status().await?);
    let shared = handle.share(ttl).may_cancel(cancel).await?;
    let token = utf8_percent_encode(&shared.token, RESERVED).to_string();
    let link = |path: &str| format!("{base}{path}?token={token}");
    let file = |Artifact { name, .. }| {
        let url = link(&format!("/artifacts/{}", utf8_percent_encode(&name, RESERVED)));
        (name, url)
    };
    let links = Links {
        shared,
        url: link(""),
        events_url: link("/events"),
        cancel_url: cancel.then(|| link("/cancel")),
        artifact_urls: record.artifacts.into_iter().map(file).collect(),
    };
    report::print(operation.json(), &links, lines)
}

fn lines(links: &Links) -> Vec<String> {
    [
        field("token", [&links.shared.token]),
        field("expires", [links.shared.expires_at]),
        field("record", [&links.url]),
        field("events", [&links.events_url]),
        field("artifacts", links.artifact_urls.values()),
        field("cancel", links.cancel_url.iter().map(|url| format!("POST {url}"))),
    ]
    .concat()
}

pub(crate) async fn revoke(operation: Operation) -> Result<(), Failure> {
    let mut answer = Unshared::default();
    answer.revoked = operation.handle()?.unshare().await?;
    let plural = if answer.revoked == 1 { "" } else { "s" };
    report::print(operation.json(), &answer, |it| {
        vec![format!("revoked {} token{plural}", it.revoked)]
    })
}

//! `forrst stats`

use std::collections::BTreeMap;

use forrst_client::{Stats, Status};

use crate::{args::connection::Connection, failure::Failure, ui::report};

const COLUMNS: [Status; 5] =
    [Status::Pending, Status::Processing, Status::Completed, Status::Failed, Status::Cancelled];

pub(crate) async fn run(connection: Connection) -> Result<(), Failure> {
    report::print(connection.json(), &connection.client()?.stats().await?, table)
}

fn table(stats: &Stats) -> Vec<String> {
    let row = |cells: [String; 5], name: &str| {
        format!("{}  {name}", cells.map(|cell| format!("{cell:>10}")).join(" "))
    };
    let cells = |counts: &BTreeMap<Status, u64>| {
        COLUMNS.map(|status| counts.get(&status).unwrap_or(&0).to_string())
    };
    let mut lines = vec![row(COLUMNS.map(|status| status.to_string()), "function")];
    lines.extend(stats.functions.iter().map(|(name, counts)| row(cells(counts), name)));
    lines.push(row(cells(&stats.counts), "(all)"));
    lines
}

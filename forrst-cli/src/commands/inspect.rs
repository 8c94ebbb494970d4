//! `forrst inspect`

use std::io::{self, IsTerminal};

use forrst_client::{Inspection, Timestamp};

use super::status;
use crate::{
    args::connection::Operation,
    failure::Failure,
    ui::{output, phrases::clipped, report::field, screen::Screen, timeline, tree::Tree},
};

pub(crate) async fn run(operation: Operation) -> Result<(), Failure> {
    let (client, handle) = operation.connect()?;
    let inspection = handle.inspect().await?;
    if operation.json() || !io::stdout().is_terminal() {
        return output::json(&inspection);
    }
    let (screen, now) = (Screen::stdout().unwrap_or(Screen::PLAIN), Timestamp::now());
    facts(&inspection).into_iter().map(clipped).try_for_each(output::line)?;
    section("timeline (UTC)", &timeline::lines(&inspection, screen, now))?;
    let tree = Tree::fetch(&client, inspection.record).await?;
    section("children and undos", &tree.lines(screen))
}

/// What `status` shows, without what the drawings do, and with what only an inspection has.
fn facts(inspection: &Inspection) -> Vec<String> {
    let Inspection { record, arguments, context, caller, tenant, attempts, .. } = inspection;
    let mut record = record.clone();
    record.steps.clear();
    record.last_error.take_if(|_| !attempts.is_empty());
    record.undo.iter_mut().for_each(|undo| undo.operation_ids.clear());
    let context = serde_json::to_string(context).ok().filter(|_| !context.is_empty());
    [
        status::lines(&record),
        field("arguments", [output::one_line(arguments.as_str())]),
        field("caller", caller),
        field("tenant", tenant),
        field("context", context),
    ]
    .concat()
}

fn section(heading: &str, lines: &[String]) -> Result<(), Failure> {
    if lines.is_empty() {
        return Ok(());
    }
    output::drawn(&[&[String::new(), heading.to_owned()], lines].concat())
}

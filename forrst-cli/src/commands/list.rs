//! `forrst list`

use std::num::NonZeroUsize;

use forrst_core::Timestamp;
use futures_util::TryStreamExt;

use crate::{
    args::{connection::Connection, filter},
    failure::Failure,
    ui::{
        output,
        overview::{PAGE_SIZE, add_positions, newest},
        screen::Screen,
        table,
        table::Row,
    },
};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    filter: filter::Args,
    /// Stop after this many operations
    #[arg(long, value_name = "N")]
    limit: Option<NonZeroUsize>,
    #[command(flatten)]
    connection: Connection,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let client = args.connection.client()?;
    let limit = args.limit.map_or(usize::MAX, NonZeroUsize::get);
    let selection = args.filter.selection()?;
    let items = newest(selection.list(&client, &selection.statuses), limit);
    let mut items = items.map_err(|error| selection.explain(error));
    let Some(screen) = Screen::stdout().filter(|_| !args.connection.json()) else {
        while let Some(item) = items.try_next().await? {
            output::json(&item)?;
        }
        return Ok(());
    };
    // A table for each page, so that a long list is not held in memory.
    let mut pages = items.map_ok(Row::from).try_chunks(PAGE_SIZE);
    let mut empty = true;
    while let Some(mut rows) = pages.try_next().await.map_err(|error| error.1)? {
        add_positions(&client, &mut rows).await?;
        output::drawn(&table::lines(&rows, screen, Timestamp::now()))?;
        empty = false;
    }
    if empty {
        output::note("no operations");
    }
    Ok(())
}

//! `forrst list`

use std::num::NonZeroUsize;

use forrst_client::{List, Status};
use futures_util::{StreamExt, TryStreamExt};

use crate::{connection::Connection, failure::Failure, output};

/// Other servers may refuse a larger page, where ours would cut it.
const PAGE_SIZE: usize = 100;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Only these statuses: pending, processing, completed, failed, cancelled
    #[arg(long, value_delimiter = ',')]
    status: Vec<Status>,
    /// Only operations of this function
    #[arg(long, value_name = "NAME")]
    function: Option<String>,
    /// Stop after this many operations
    #[arg(long, value_name = "N")]
    limit: Option<NonZeroUsize>,
    #[command(flatten)]
    connection: Connection,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let limit = args.limit.map_or(usize::MAX, NonZeroUsize::get);
    let mut list = args.connection.client()?.list().page_size(limit.min(PAGE_SIZE) as u64);
    list = args.status.into_iter().fold(list, List::status);
    if let Some(function) = args.function {
        list = list.function(function);
    }
    let mut items = list.take(limit);
    while let Some(item) = items.try_next().await? {
        output::json(&item)?;
    }
    Ok(())
}

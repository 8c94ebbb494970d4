//! A look at the caller's operations, in a bounded number of requests.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
};

use forrst_client::{Client, Error, List, ListItem, OperationId, Record, Status};
use futures_util::{StreamExt, TryStreamExt, stream, stream::Take};

use super::table::Row;
use crate::args::filter::Selection;

/// Other servers may refuse a larger page, where ours would cut it.
pub(crate) const PAGE_SIZE: usize = 100;
/// The most records read for queue positions, and again for operations that left the lists.
const MOST_RECORDS: usize = 50;
const AT_ONCE: usize = 8;

/// The first `limit` items of `list`, in pages that suit that number.
pub(crate) fn newest(list: List, limit: usize) -> Take<List> {
    list.page_size(limit.min(PAGE_SIZE) as u64).take(limit)
}

/// The newest `limit` operations of each status, and what became of the unfinished ones
/// seen `before`. Running ones come first, then waiting ones, then the latest to end.
pub(crate) async fn look(
    client: &Client,
    selection: &Selection,
    limit: usize,
    before: &[Row],
) -> Result<Vec<Row>, Error> {
    let allows =
        |status: &Status| selection.statuses.is_empty() || selection.statuses.contains(status);
    let mut items = BTreeMap::new();
    // In the order of the life cycle, an operation that moves on is met again, not missed.
    for status in Status::ALL.into_iter().filter(allows) {
        let mut list = newest(selection.list(client, &[status]), limit);
        while let Some(item) = list.try_next().await? {
            items.insert(item.id.clone(), item);
        }
    }
    let unfinished = before.iter().map(|row| &row.item).filter(|item| !item.status.is_final());
    let gone = unfinished.map(|item| &item.id).filter(|id| !items.contains_key(*id));
    for (id, record) in records(client, gone).await? {
        items.insert(id, ListItem::from(record));
    }
    let allowed = items.into_values().filter(|item| allows(&item.status));
    let mut rows: Vec<Row> = allowed.map(Row::from).collect();
    sort(&mut rows);
    add_positions(client, &mut rows).await?;
    sort(&mut rows);
    Ok(rows)
}

fn sort(rows: &mut [Row]) {
    rows.sort_by_key(|Row { item, queue_position }| {
        (
            item.status.is_final(),
            item.status == Status::Pending,
            queue_position.unwrap_or(u32::MAX),
            Reverse(item.completed_at.or(item.cancelled_at)),
            item.created_at,
        )
    });
}

/// Reads the queue positions of the first waiting operations.
pub(crate) async fn add_positions(client: &Client, rows: &mut [Row]) -> Result<(), Error> {
    let waiting = rows.iter().map(|row| &row.item).filter(|item| item.status == Status::Pending);
    let records = records(client, waiting.map(|item| &item.id)).await?;
    for row in rows {
        row.queue_position = records.get(&row.item.id).and_then(|record| record.queue_position);
    }
    Ok(())
}

/// The records of the first `ids`, without those that the server refuses, as it does once one
/// has expired.
async fn records(
    client: &Client,
    ids: impl Iterator<Item = &OperationId>,
) -> Result<BTreeMap<OperationId, Record>, Error> {
    let read = async |id: &OperationId| match client.attach_raw(id).status().await {
        Ok(record) => Ok(Some((id.clone(), record))),
        Err(error) if may_pass(&error) => Err(error),
        Err(_) => Ok(None),
    };
    let ids: BTreeSet<_> = ids.take(MOST_RECORDS).collect();
    let found = stream::iter(ids).map(read).buffer_unordered(AT_ONCE);
    found.filter_map(async |found| found.transpose()).try_collect().await
}

/// Whether this is how a server that is restarting or overloaded fails.
pub(crate) fn may_pass(error: &Error) -> bool {
    match error {
        Error::Poll { source, .. } => may_pass(source),
        Error::Unreachable { .. } | Error::Transport { .. } => true,
        _ => error.code().is_some_and(|code| code.is_retryable()),
    }
}

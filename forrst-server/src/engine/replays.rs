//! The calls that were queued during maintenance. Each is an operation, seen in the replay extension's terms.

use forrst_core::{
    Timestamp,
    extension::{Replay, ReplayList, ReplayListArguments, ReplayStatus},
};

use super::{
    control::write_cancel,
    reader::{Detail, Reader},
};
use crate::{
    model::{Error, OpId, text},
    store::{
        Cancel, Cancelled, Manner, OperationRow, ReplayRow, ReplaySearch, StoreError, Trigger,
    },
};

const PAGE: u64 = 50;
const MAX_PAGE: u64 = 500;

fn item(queued: &ReplayRow, row: &OperationRow) -> Replay {
    let mut it = Replay::default();
    (it.replay_id, it.status) = (row.id.as_replay(), queued.status());
    (it.function, it.reason, it.queued_at) =
        (Some(row.function.clone()), Some(queued.reason.as_str().into()), Some(row.created_at));
    it
}

impl Reader<'_> {
    /// The operation as a queued call, if it is one. Only with its `outcome` does it tell of its request too.
    pub(crate) async fn replay(
        self,
        id: OpId,
        with_outcome: bool,
    ) -> Result<Option<Replay>, Error> {
        let found = self.node.db.replay(id, self.scope).await.map_err(StoreError::for_caller)?;
        let Some((queued, row)) = found else { return Ok(None) };
        let mut it = item(&queued, &row);
        (it.version, it.expires_at, it.replayed_at) =
            (Some(row.version.clone()), Some(queued.expires_at), row.started_at);
        it.attempts = row.started_at.map(|_| row.attempt);
        it.cancelled_at = row.finished_at.filter(|_| it.status == ReplayStatus::Cancelled);
        if it.status == ReplayStatus::Queued {
            it.position =
                self.node.db.queue_position(&row).await.map_err(StoreError::for_caller)?;
        }
        if with_outcome {
            it.original_request_id = self.inputs(&row).await?.origin.ok().map(|it| it.request_id);
            self.ticket.release();
            if matches!(it.status, ReplayStatus::Completed | ReplayStatus::Failed) {
                let (record, _) = self.record_of(row, Detail::WithoutSteps).await?;
                (it.result, it.errors) = (record.result, record.errors);
            }
        }
        Ok(Some(it))
    }

    pub(crate) async fn replays(self, asked: &ReplayListArguments) -> Result<ReplayList, Error> {
        let (limit, mut list) =
            (asked.limit.unwrap_or(PAGE).clamp(1, MAX_PAGE) as usize, ReplayList::default());
        let unfit = || {
            Error::invalid_argument("cursor", "cursor: expected the next_cursor of an earlier page")
        };
        let before =
            asked.cursor.as_deref().map(|it| OpId::of_replay(it).ok_or_else(unfit)).transpose()?;
        let function = asked.function.as_deref();
        if !function.is_none_or(text::is_name) {
            return Ok(list);
        }
        let search = ReplaySearch {
            owners: self.scope.listed(),
            status: asked.status,
            function,
            before,
            limit: limit + 1,
        };
        let (rows, total) = self.node.db.replays(&search).await.map_err(StoreError::for_caller)?;
        (list.replays, list.total) =
            (rows.iter().take(limit).map(|(queued, row)| item(queued, row)).collect(), total);
        list.next_cursor =
            list.replays.last().filter(|_| rows.len() > limit).map(|it| it.replay_id.clone());
        Ok(list)
    }

    /// Cancels a call that is still queued, and says when.
    pub(crate) async fn cancel_queued(self, id: OpId) -> Result<Option<Timestamp>, Error> {
        let cancel = Cancel { id, scope: self.scope.clone(), manner: Manner::IfQueued };
        let cancelled = write_cancel(self.node, cancel).await.map_err(StoreError::for_caller)?;
        Ok(if let Cancelled::At(time) = cancelled { Some(time) } else { None })
    }

    /// Lets a call that is still queued start now, and says when.
    pub(crate) async fn trigger(self, id: OpId) -> Result<Option<Timestamp>, Error> {
        self.node.db.write(Trigger(id, self.scope.clone())).await.map_err(StoreError::for_caller)
    }
}

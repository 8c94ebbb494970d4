//! The operations that a bulk action is for: those that met its filter when it was accepted.

use std::collections::HashMap;

use forrst_core::{
    OperationId, Status, Timestamp,
    operations::{BulkAction, Filter},
};

use super::{control::parse_id, node::Node, retry::open_undos, search::search_for};
use crate::{
    model::{Error, LabelSet, OpId, Scope, Tie},
    store::{OperationRow, Search, StoreError},
};

pub(crate) struct Selection<'a> {
    node: &'a Node,
    scope: &'a Scope,
    filter: &'a Filter,
    labels: LabelSet,
    accepted_at: Timestamp,
    /// The place of the bulk action itself in the order of arrival.
    end: i64,
}

pub(crate) struct Selected {
    pub(crate) id: OperationId,
    /// Whether the action can be done with it, as far as its row tells.
    pub(crate) is_eligible: bool,
}

impl<'a> Selection<'a> {
    pub(super) async fn new(
        node: &'a Node,
        scope: &'a Scope,
        filter: &'a Filter,
        bulk: &OperationId,
    ) -> Result<Self, Error> {
        let labels = LabelSet::new(filter.labels.clone())
            .map_err(|why| Error::invalid_argument("filter/labels", why))?;
        let own = node
            .db
            .get(parse_id(bulk)?, &Scope::everything(), 0)
            .await
            .map_err(StoreError::for_caller)?;
        let own = own.ok_or_else(Error::cancelled)?;
        Ok(Self { node, scope, filter, labels, accepted_at: own.created_at, end: own.seq })
    }

    /// Up to `limit` of those that came before the place `before`, newest first, and the place to go on from.
    pub(crate) async fn page(
        &self,
        action: BulkAction,
        before: Option<i64>,
        limit: usize,
    ) -> Result<(Vec<Selected>, Option<i64>), Error> {
        let rows = self.search(0, before.unwrap_or(self.end), limit).await?;
        let (next, mut selected, mut covered) =
            (rows.last().map(|row| row.seq), Vec::new(), HashMap::new());
        for row in rows.iter().filter(|row| self.had_matched(row)) {
            let is_eligible = match action {
                BulkAction::Cancel => !row.state.status.is_final(),
                BulkAction::Delete => row.state.status.is_final(),
                _ => {
                    can_be_retried(row)
                        && !self.is_covered(row, &mut covered).await?
                        && !self.retries_an_undo_of(row).await?
                }
            };
            selected.push(Selected { id: row.id.to_wire(), is_eligible });
        }
        Ok((selected, next))
    }

    async fn search(
        &self,
        from: i64,
        before: i64,
        limit: usize,
    ) -> Result<Vec<OperationRow>, Error> {
        let Some(search) = search_for(self.filter, self.scope.searched(), &self.labels) else {
            return Ok(Vec::new());
        };
        // One that was pending then may have started since.
        let mut statuses = search.statuses.to_vec();
        statuses.extend(statuses.contains(&Status::Pending).then_some(Status::Processing));
        let search = Search { from, before: Some(before), limit, statuses: &statuses, ..search };
        self.node.db.search(&search).await.map_err(StoreError::for_caller)
    }

    fn had_matched(&self, row: &OperationRow) -> bool {
        let by_then = |time: Option<Timestamp>| time.is_some_and(|time| time <= self.accepted_at);
        let status = match (by_then(row.finished_at), by_then(row.started_at)) {
            (true, _) => row.state.status,
            (_, true) => Status::Processing,
            _ => Status::Pending,
        };
        let statuses = self.filter.status.statuses();
        (statuses.is_empty() || statuses.contains(&status))
            && (status.is_final() || self.filter.error_code.is_none())
    }

    async fn includes(&self, row: &OperationRow) -> Result<bool, Error> {
        Ok(self.had_matched(row) && !self.search(row.seq, row.seq + 1, 1).await?.is_empty())
    }

    /// Whether the retry of an ancestor does the work anew: one that has been made, or that this action makes.
    /// An undo goes before the retry of its own operation, so that one counts only once it has been made.
    async fn is_covered(
        &self,
        row: &OperationRow,
        known: &mut HashMap<(OpId, bool), bool>,
    ) -> Result<bool, Error> {
        let link_of = |row: &OperationRow| row.parent.map(|id| (id, row.tie == Some(Tie::Undo)));
        let Some(link) = link_of(row) else { return Ok(false) };
        let (mut next, mut is_covered) = (Some(link).filter(|it| !known.contains_key(it)), false);
        while !is_covered && let Some((id, is_from_undo)) = next {
            let above =
                self.node.db.get(id, self.scope, 0).await.map_err(StoreError::for_caller)?;
            let Some(above) =
                above.filter(|it| matches!(it.state.status, Status::Failed | Status::Cancelled))
            else {
                break;
            };
            is_covered =
                above.retried_as.is_some() || (!is_from_undo && self.includes(&above).await?);
            next = link_of(&above);
        }
        Ok(*known.entry(link).or_insert(is_covered))
    }

    /// Such an undo could reverse what the retry of its operation has just done.
    async fn retries_an_undo_of(&self, row: &OperationRow) -> Result<bool, Error> {
        for undo in open_undos(self.node, row).await? {
            if self.includes(&undo).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn can_be_retried(row: &OperationRow) -> bool {
    matches!(row.state.status, Status::Failed | Status::Cancelled) && row.retried_as.is_none()
}

//! Checks the operations that were submitted in SQL, and puts them into the queue.

use std::sync::Arc;

use forrst_core::{ErrorObject, RawJson, Status, extension::Priority};

use super::lease::finish;
use crate::{
    model::monitor::Event,
    store::{
        End, Finish, Lease, OpId, Outcome, Owner, Phase, Queue, Queues, Token,
        model::{damage, rank},
        sql::{
            driver::{Result, params, single},
            writer::{Tx, one_by_one},
        },
    },
};

/// Checks arguments as a call's are checked, and returns their concurrency key.
pub(crate) type Check = Box<
    dyn Fn(&Queue, &mut RawJson, &Owner) -> Result<Option<i64>, Vec<ErrorObject>> + Send + Sync,
>;

/// Admits or fails some unchecked operations of these lanes. Its output says whether more wait.
pub(crate) struct Admit {
    pub(crate) lanes: Arc<Queues>,
    pub(crate) max_priority: Priority,
    pub(crate) check: Check,
}

const BATCH: usize = 100;

const NEXT_LANE: &str =
    "SELECT min(lane) FROM {operations} WHERE phase = 'unchecked' AND lane > :after";

const UNCHECKED: &str = "
    SELECT id, tenant, owner, arguments FROM {operations}
    WHERE phase = 'unchecked' AND lane = :lane ORDER BY seq LIMIT :count {skip}";

const ADMIT: &str = "
    UPDATE {operations} SET phase = :phase, due_at = created_at + :max_queue_time,
        priority = CASE WHEN priority < :top THEN :top ELSE priority END,
        concurrency_key = :concurrency_key, max_attempts = :max_attempts,
        at_most_once = :at_most_once, cancellable = :cancellable,
        keep_ms = :retention, key_ttl_ms = :retention, plan = :plan,
        arguments = coalesce(:arguments, arguments), revision = revision + 1, changed_tx = :tx
    {from} WHERE id = :id";

one_by_one!(Admit => bool, Alone);

impl Admit {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        let (mut more, mut after) = (false, String::new());
        while let Some(name) = single(tx.query(NEXT_LANE, &params![after: &after]).await?)? {
            if let Some(lane) = self.lanes.get(&name) {
                more |= self.admit(lane, tx).await? == BATCH;
            }
            after = name;
        }
        Ok(more)
    }

    async fn admit(&self, lane: &Queue, tx: &mut Tx<'_>) -> Result<usize> {
        let mut checked = Vec::new();
        for mut row in tx.query(UNCHECKED, &params![lane: &lane.name, count: BATCH]).await? {
            let (key, owner): (OpId, _) =
                (row.next()?, Owner { tenant: row.next()?, id: row.next()? });
            let Ok(given) = row.next::<RawJson>() else {
                checked.push((key, Err(vec![damage("arguments")]), None));
                continue;
            };
            let mut arguments = given.clone();
            let verdict = (self.check)(lane, &mut arguments, &owner);
            checked.push((key, verdict, Some(arguments).filter(|named| *named != given)));
        }
        let rows = checked.iter().map(|(key, verdict, named)| {
            params![
                id: key,
                phase: if verdict.is_ok() { Phase::Ready } else { Phase::Unchecked }.as_str(),
                max_queue_time: lane.max_queue_time,
                top: rank(self.max_priority),
                concurrency_key: verdict.as_ref().ok().copied().flatten(),
                max_attempts: lane.max_attempts,
                at_most_once: lane.at_most_once,
                cancellable: lane.cancellable,
                retention: lane.retention,
                plan: lane.plan.as_ref(),
                arguments: named.as_ref().map(RawJson::as_str),
            ]
        });
        tx.each(ADMIT, &rows.collect::<Vec<_>>()).await?;
        tx.changed.extend(checked.iter().map(|(key, ..)| *key));
        tx.work |= !checked.is_empty();

        let count = checked.len();
        let failures = checked.into_iter().filter_map(|(key, verdict, _)| {
            let end = Arc::new(End::Final(Outcome::Failed(verdict.err()?)));
            let lease = Lease { key, token: Token::NONE };
            Some(Finish { lease, end, live: None, frees_room: false, has_callback: false })
        });
        let ended = finish(&failures.collect::<Vec<_>>(), Phase::Unchecked, tx).await?;
        tx.events
            .extend(ended.iter().map(|_| (lane.function.clone(), Event::Ended(Status::Failed))));
        Ok(count)
    }
}

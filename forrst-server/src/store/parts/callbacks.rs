//! The callbacks that are due. The statement that makes an operation final also makes its callback
//! due, in the same row.

use std::time::Duration;

use forrst_core::{CallbackStatus, Timestamp};

use crate::store::{
    OpId, Origin, Outcome,
    sql::{
        driver::{Result, params},
        writer::{Stage, Tx, Write, one_by_one},
    },
};

/// Takes up to `count` due callbacks. Each is due again after `lease`, unless it is settled first.
pub(crate) struct TakeCallbacks {
    pub(crate) count: usize,
    pub(crate) lease: Duration,
}

pub(crate) struct Delivery {
    pub(crate) key: OpId,
    /// The number of this try, from 1.
    pub(crate) attempt: u32,
    pub(crate) finished_at: Timestamp,
    pub(crate) origin: Origin,
    pub(crate) outcome: Outcome,
}

one_by_one!(TakeCallbacks => Vec<Delivery>, Alone);

impl TakeCallbacks {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Vec<Delivery>> {
        const TAKE: &str = "
            WITH picked AS MATERIALIZED (
                SELECT seq FROM {operations} {using callbacks} WHERE callback_due <= :now
                ORDER BY callback_due LIMIT :count {skip})
            UPDATE {operations} SET callback_due = :now + :lease,
                callback_attempts = callback_attempts + 1, revision = revision + 1
            WHERE seq IN (SELECT seq FROM picked)
            RETURNING id, callback_attempts, finished_at, origin, status, outcome";
        let rows = tx.query(TAKE, &params![count: self.count, lease: self.lease]).await?;
        let read = |mut row: crate::store::sql::driver::Row| {
            Ok(Delivery {
                key: row.next()?,
                attempt: row.next()?,
                finished_at: row.next()?,
                origin: row.json_or_default(),
                outcome: Outcome::read(row.word()?, &mut row)
                    .unwrap_or_else(|| Outcome::damaged("outcome")),
            })
        };
        rows.into_iter().map(read).collect()
    }
}

/// Records how a try went.
#[derive(Clone, Copy)]
pub(crate) struct SettleCallback {
    pub(crate) key: OpId,
    pub(crate) attempt: u32,
    pub(crate) status: CallbackStatus,
    /// The time until the next try, while the status is pending.
    pub(crate) delay: Option<Duration>,
}

impl Write for SettleCallback {
    type Output = bool;
    const STAGE: Stage = Stage::Finish;

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<bool>> {
        const SETTLE: &str = "
            UPDATE {operations}
            SET callback_status = :status, callback_due = :now + :delay, revision = revision + 1
            {from} WHERE id = :id AND callback_attempts = :attempt AND callback_due IS NOT NULL";
        let rows = writes.iter().map(|write| {
            let status = match write.status {
                CallbackStatus::Delivered => "delivered",
                CallbackStatus::Failed => "failed",
                _ => "pending",
            };
            params![id: &write.key, attempt: write.attempt, status: status, delay: write.delay]
        });
        tx.each(SETTLE, &rows.collect::<Vec<_>>()).await
    }
}

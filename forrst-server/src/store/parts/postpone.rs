//! Puts back a callback that was taken and not tried.

use std::time::Duration;

use crate::store::{
    OpId,
    sql::{
        driver::{Result, params},
        writer::{Stage, Tx, Write},
    },
};

/// Makes the callback due again after `delay`, and does not count the try.
pub(crate) struct PostponeCallback {
    pub(crate) key: OpId,
    pub(crate) attempt: u32,
    pub(crate) delay: Duration,
}

impl Write for PostponeCallback {
    type Output = bool;
    const STAGE: Stage = Stage::Finish;

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<bool>> {
        const POSTPONE: &str = "
            UPDATE {operations} SET callback_due = :now + :delay,
                callback_attempts = callback_attempts - 1, revision = revision + 1
            {from} WHERE id = :id AND callback_attempts = :attempt AND callback_due IS NOT NULL";
        let rows =
            writes.iter().map(|it| params![id: &it.key, attempt: it.attempt, delay: it.delay]);
        tx.each(POSTPONE, &rows.collect::<Vec<_>>()).await
    }
}

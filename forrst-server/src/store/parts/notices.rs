//! The webhooks, and the callbacks of queued calls. One for an operation's end is stored with the operation, and falls due
//! in the write that ends it. A row goes when its delivery is over.

use std::time::Duration;

use forrst_core::{RawJson, Timestamp};

use super::steps::SaveStep;
use crate::{
    model::OpId,
    store::sql::{
        Cells, Damaged, Decode, OrDefault, Order, Result, Route, Tx, Weight, Write, columns,
        one_by_one, params, sql,
    },
};

/// The most that one transaction takes or gives up. Each may have a body.
const MOST: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NoticeKind {
    Webhook,
    Replay,
}

impl Decode for NoticeKind {
    fn decode(cells: &mut Cells) -> Result<Self, Damaged> {
        Ok(if String::decode(cells)? == "replay" { Self::Replay } else { Self::Webhook })
    }
}

columns! {
    pub(crate) struct Notice {
        id: OpId = "notice",
        operation: OpId,
        kind: NoticeKind,
        /// The tries that were made before it was taken.
        tries: u32 = "tries - 1",
        caused_at: Timestamp,
        /// The type of a handler's own event. Without one, it tells of the operation's end.
        topic: Option<String>,
        body: OrDefault<Option<RawJson>>,
    }
}

/// As [`TakeCallbacks`](crate::store::TakeCallbacks).
pub(crate) struct TakeNotices {
    pub(crate) count: usize,
    pub(crate) lease: Duration,
}

impl Write for TakeNotices {
    type Output = (Vec<Notice>, bool);
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    one_by_one!();
}

impl TakeNotices {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<(Vec<Notice>, bool)> {
        sql!(
            TAKE = "WITH picked AS MATERIALIZED (SELECT notice FROM {notices} {using notices_by_due}
                WHERE due_at <= :now ORDER BY due_at LIMIT :count {skip})
            {update notices} SET due_at = :now + :lease, tries = tries + 1 WHERE notice IN (SELECT notice FROM picked) RETURNING",
            Notice::COLUMNS
        );
        let count = self.count.min(MOST);
        let taken: Vec<Notice> = tx.all(&TAKE, &params![count: count, lease: self.lease]).await?;
        let more = taken.len() == count;
        Ok((taken, more))
    }
}

/// Records what came of a notice that was taken.
#[derive(Clone, Copy)]
pub(crate) struct SettleNotice {
    pub(crate) id: OpId,
    pub(crate) tries: u32,
    pub(crate) was_tried: bool,
    /// The time until the next try, if there is to be one.
    pub(crate) delay: Option<Duration>,
}

impl Write for SettleNotice {
    type Output = bool;
    const ORDER: Order = Order::Finish;

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<bool>> {
        const TAKEN: &str = " {each} WHERE notice = :notice AND tries = :tries + 1";
        sql!(
            AGAIN = "{update notices} SET due_at = :now + :delay, tries = :tries + :was_tried",
            TAKEN
        );
        sql!(OVER = "{delete notices}", TAKEN);
        for (statement, goes_on) in [(&AGAIN, true), (&OVER, false)] {
            let own = writes.iter().filter(|it| it.delay.is_some() == goes_on);
            let rows = own.map(|it| params![notice: &it.id, tries: it.tries, was_tried: it.was_tried, delay: it.delay]);
            tx.send_each(statement, rows.collect()).await?;
        }
        Ok(vec![true; writes.len()])
    }
}

/// Drops the notices that no node has taken for that long. Its output is their operations.
pub(crate) struct GiveUpNotices(pub(crate) Duration);

impl Write for GiveUpNotices {
    type Output = Vec<OpId>;
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    one_by_one!();
}

impl GiveUpNotices {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Vec<OpId>> {
        sql!(
            DROP =
                "WITH picked AS MATERIALIZED (SELECT notice FROM {notices} {using notices_by_due}
                WHERE due_at <= :now - :longest ORDER BY due_at LIMIT :count {skip})
            {delete notices} WHERE notice IN (SELECT notice FROM picked) RETURNING operation"
        );
        tx.all(&DROP, &params![longest: self.0, count: MOST]).await
    }
}

/// Saves the step of a handler's own event, and makes its webhook due. Its output says whether the lease held.
pub(crate) struct Emit {
    pub(crate) step: SaveStep,
    pub(crate) notice: OpId,
    pub(crate) topic: String,
    pub(crate) body: RawJson,
}

impl Write for Emit {
    type Output = bool;
    const ORDER: Order = Order::Attempt;

    fn weight(&self) -> Weight {
        self.step.weight() + Weight::row(self.body.as_str().len())
    }

    fn attempt(&self) -> Option<OpId> {
        self.step.attempt()
    }

    one_by_one!(|it| it.step.0.id);
}

impl Emit {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<bool> {
        // A write whose commit got no reply is made again.
        sql!(
            ADD = "{insert notices} (notice, operation, kind, due_at, caused_at, topic, body)
            VALUES (:notice, :operation, 'webhook', :now, :now, :topic, :body) ON CONFLICT DO NOTHING"
        );
        let is_held = SaveStep::apply(std::slice::from_ref(&self.step), tx).await? == [true];
        if is_held {
            let params = params![notice: &self.notice, operation: &self.step.0.id, topic: &self.topic, body: &self.body];
            tx.send(&ADD, &params).await?;
            tx.effects.callbacks = true;
        }
        Ok(is_held)
    }
}

//! The callbacks that are due. The statement that makes an operation final also makes its callback
//! due, in the same row.

use std::time::Duration;

use forrst_core::{CallbackStatus, Timestamp, Version};

use crate::{
    model::{OpId, Origin, SMALL},
    store::sql::{
        Db, OrDefault, Order, Result, Route, State, Tx, Weight, Write, columns, one_by_one, params,
        sql, within_room,
    },
};

/// The most callbacks that one transaction takes or gives up.
const MOST: usize = 64;

/// A callback's state shows in the record, but is no event. So it is not in the feed.
const REVISE_QUIETLY: &str = ", revision = revision + 1 ";

columns! {
    /// An operation whose callback or notice is to be tried. Of a large one the parts are left out, for [`Db::callback`] to read in time.
    pub(crate) struct Delivery {
        id: OpId,
        /// The tries that were made before it was taken.
        tries: u32 = "callback_attempts",
        function: String,
        version: OrDefault<Option<Version>>,
        created_at: Timestamp,
        started_at: Option<Timestamp>,
        finished_at: Option<Timestamp>,
        attempt: u32,
        origin: OrDefault<Option<Origin>> = within_room!("origin"),
        state: State = concat!("status, ", within_room!("outcome")),
        origin_size: usize = "octet_length(origin)",
        outcome_size: usize = "coalesce(octet_length(outcome), 0)",
    }
}

impl Delivery {
    /// SQLite rewrites a whole row for any change to it.
    fn weight(&self) -> Weight {
        Weight::row(self.origin_size + self.outcome_size)
    }
}

/// Takes up to `count` due callbacks. Each is due again after `lease`, unless it is settled first. The
/// output says too whether more may be due.
pub(crate) struct TakeCallbacks {
    pub(crate) count: usize,
    pub(crate) lease: Duration,
}

impl Write for TakeCallbacks {
    type Output = (Vec<Delivery>, bool);
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    one_by_one!();
}

impl TakeCallbacks {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<(Vec<Delivery>, bool)> {
        sql!(
            DUE = "SELECT",
            Delivery::COLUMNS,
            "FROM {ops} {using callbacks}
            WHERE callback_due <= :now ORDER BY callback_due LIMIT :count {skip}"
        );
        sql!(
            TAKE = "{update ops} SET callback_due = :now + :lease,
            callback_attempts = callback_attempts + 1",
            REVISE_QUIETLY,
            "{each} WHERE id = :id"
        );
        let count = self.count.min(MOST);
        let mut due: Vec<Delivery> = tx.all(&DUE, &params![count: count, room: SMALL]).await?;
        let (fitting, _) = Weight::MOST.fill(due.iter().map(Delivery::weight));
        let more = due.len() == count || fitting < due.len();
        due.truncate(fitting);
        tx.each(&TAKE, due.iter().map(|it| params![id: &it.id, lease: self.lease]).collect())
            .await?;
        Ok((due, more))
    }
}

/// Records what came of a callback that was taken.
#[derive(Clone, Copy)]
pub(crate) struct SettleCallback {
    id: OpId,
    tries: u32,
    weight: Weight,
    pub(crate) was_tried: bool,
    pub(crate) status: CallbackStatus,
    /// The time until the next try, while the status is pending.
    pub(crate) delay: Option<Duration>,
}

impl SettleCallback {
    /// Puts `delivery` back as it was, to be due after `delay`.
    pub(crate) fn untried(delivery: &Delivery, delay: Duration) -> Self {
        let (id, tries, weight) = (delivery.id, delivery.tries, delivery.weight());
        Self {
            id,
            tries,
            weight,
            was_tried: false,
            status: CallbackStatus::Pending,
            delay: Some(delay),
        }
    }
}

impl Write for SettleCallback {
    type Output = bool;
    const ORDER: Order = Order::Finish;

    fn weight(&self) -> Weight {
        self.weight
    }

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<bool>> {
        sql!(
            SETTLE = "{update ops} SET callback_status = :status, callback_due = :now + :delay,
                callback_attempts = :tries + :was_tried",
            REVISE_QUIETLY,
            "
            {each} WHERE id = :id AND callback_attempts = :tries + 1 AND callback_due IS NOT NULL"
        );
        let rows = writes.iter().map(|it| {
            let status = match it.status {
                CallbackStatus::Delivered => "delivered",
                CallbackStatus::Failed => "failed",
                _ => "pending",
            };
            params![id: &it.id, tries: it.tries, was_tried: it.was_tried, status: status, delay: it.delay]
        });
        tx.each(&SETTLE, rows.collect()).await
    }
}

/// Fails the callbacks that no node has taken for their operation's whole retention, or for `longest`
/// if that is less, but at least for `shortest`. Its output is their operations.
pub(crate) struct GiveUpCallbacks {
    pub(crate) shortest: Duration,
    pub(crate) longest: Duration,
}

impl Write for GiveUpCallbacks {
    type Output = Vec<OpId>;
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    one_by_one!();
}

impl GiveUpCallbacks {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Vec<OpId>> {
        sql!(
            LEFT = "SELECT",
            Delivery::COLUMNS,
            ", callback_due + keep_ms <= :now OR callback_due + :longest <= :now
            FROM {ops} {using callbacks} WHERE callback_due <= :now - :shortest
            ORDER BY callback_due LIMIT :count {skip}"
        );
        sql!(
            FAIL = "{update ops} SET callback_status = 'failed', callback_due = NULL",
            REVISE_QUIETLY,
            "{each} WHERE id = :id"
        );
        let params =
            params![shortest: self.shortest, longest: self.longest, count: MOST, room: 0_usize];
        let mut left: Vec<(Delivery, bool)> = tx.all(&LEFT, &params).await?;
        left.retain(|(_, is_hopeless)| *is_hopeless);
        left.truncate(Weight::MOST.fill(left.iter().map(|(it, _)| it.weight())).0);
        tx.send_each(&FAIL, left.iter().map(|(it, _)| params![id: &it.id]).collect()).await?;
        Ok(left.into_iter().map(|(it, _)| it.id).collect())
    }
}

impl Db {
    /// A callback that has been taken, with the parts that fit into `room`.
    pub(crate) async fn callback(&self, id: OpId, room: usize) -> Result<Option<Delivery>> {
        sql!(READ = "SELECT", Delivery::COLUMNS, "FROM {ops} WHERE id = :id");
        self.one(&READ, &params![id: &id, room: room]).await
    }
}

//! Removes expired operations, in transactions of bounded weight.

use super::{
    files,
    floor::Floor,
    slices::{LOGS, MESSAGES, RESULTS, STEPS},
    transitions,
    transitions::REMOVABLE,
};
use crate::{
    model::OpId,
    store::sql::{
        Cost, Db, Order, Result, Route, Tx, Weight, Write, columns, one_by_one, params, sql,
    },
};

/// The most operations that are weighed at once.
const PAGE: usize = 500;

columns! {
    /// An expired operation, with about as many rows and bytes as would go with it.
    struct Expired {
        seq: i64,
        id: OpId,
        due_at: i64,
        has_artifacts: bool,
        parts: usize = "(SELECT count(*) FROM {attempts} WHERE id = op.id) + (SELECT count(*) FROM {shares} WHERE id = op.id)
            + CASE WHEN has_artifacts = 1 THEN (SELECT 2 * count(*) FROM {artifacts} WHERE id = op.id) ELSE 0 END
            + CASE WHEN has_steps = 1 THEN (SELECT count(*) FROM {steps} WHERE id = op.id) ELSE 0 END
            + CASE WHEN family IS NOT NULL THEN (SELECT count(*) FROM {results} WHERE id = op.id) ELSE 0 END
            + CASE WHEN labels IS NOT NULL THEN (SELECT count(*) FROM {labels} WHERE id = op.id) ELSE 0 END
            + CASE WHEN message_seq > 0 THEN (SELECT count(*) FROM {messages} WHERE id = op.id) ELSE 0 END
            + CASE WHEN log_seq > 0 THEN coalesce(log_seq + 1 - (SELECT min(seq) FROM {logs} WHERE id = op.id), 0) ELSE 0 END",
        part_bytes: usize = "coalesce(CASE WHEN has_steps = 1 THEN (SELECT sum(octet_length(output)) FROM {steps} WHERE id = op.id) END, 0)
            + coalesce(CASE WHEN family IS NOT NULL THEN (SELECT sum(octet_length(outcome)) FROM {results} WHERE id = op.id) END, 0)
            + coalesce(CASE WHEN message_seq > 0 THEN (SELECT sum(octet_length(body)) FROM {messages} WHERE id = op.id) END, 0)
            + coalesce(CASE WHEN log_seq > 0 THEN log_bytes - (SELECT start FROM {logs} WHERE id = op.id ORDER BY seq LIMIT 1) END, 0)",
        own_bytes: usize = "octet_length(origin) + coalesce(octet_length(outcome), 0) + coalesce(octet_length(arguments),
            (SELECT octet_length(body) FROM {large_arguments} WHERE operation = op.id), 0)",
    }
}

impl Expired {
    fn weight(&self) -> Weight {
        Weight { rows: 1 + self.parts, bytes: self.own_bytes + self.part_bytes }
    }
}

/// Removes whole operations by their `seq`s, which together have that weight. Those in the second list have artifacts.
/// Its output is their number.
struct Remove(Vec<i64>, Weight, Vec<OpId>);

impl Write for Remove {
    type Output = usize;
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    fn weight(&self) -> Weight {
        self.1
    }

    one_by_one!();
}

impl Remove {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<usize> {
        files::release(tx, &self.2).await?;
        transitions::remove(tx, &self.0).await
    }
}

/// Removes one slice of an operation's parts. Its output says whether there was one, and is `None` if
/// the operation is gone, or another node is at it.
struct Shrink(OpId);

impl Write for Shrink {
    type Output = Option<bool>;
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    fn weight(&self) -> Weight {
        Weight::MOST
    }

    one_by_one!();
}

impl Shrink {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Option<bool>> {
        sql!(LOCK = "SELECT 1 FROM {ops} WHERE id = :id AND", REMOVABLE, "{skip}");
        if tx.run(&LOCK, &params![id: &self.0]).await? == 0 {
            return Ok(None);
        }
        for part in [&LOGS, &STEPS, &MESSAGES, &RESULTS] {
            if let Some(last) = part.slice(tx, self.0, -1).await? {
                return tx
                    .run(part.delete, &params![id: &self.0, last: last])
                    .await
                    .map(|_| Some(true));
            }
        }
        Ok(Some(false))
    }
}

impl Db {
    /// Removes some of what has expired, and says whether to go on at once.
    pub(crate) async fn prune(&self, floor: &mut Floor) -> Result<bool> {
        sql!(
            EXPIRED = "SELECT",
            Expired::COLUMNS,
            "FROM {ops} AS op {using by_due} WHERE",
            REMOVABLE,
            "AND due_at >= :first ORDER BY due_at LIMIT :count"
        );
        let read = |first: i64| async move {
            let now = self.now().unix_millis();
            let page: Vec<Expired> =
                self.all(&EXPIRED, &params![first: first, count: PAGE], Cost::Page).await?;
            let next = page.first().map_or(now - 1000, |it| it.due_at);
            Ok((page, next))
        };
        let page = floor.scan(read).await?;
        Ok(self.remove_all(&page).await? > 0 && page.len() == PAGE)
    }

    /// Removes an operation now, if it has expired and no handler is still stopping.
    pub(crate) async fn prune_one(&self, id: OpId) -> Result<()> {
        sql!(
            EXPIRED = "SELECT",
            Expired::COLUMNS,
            "FROM {ops} AS op WHERE id = :id AND",
            REMOVABLE
        );
        self.remove_all(&self.all(&EXPIRED, &params![id: &id], Cost::Page).await?).await.map(drop)
    }

    async fn remove_all(&self, mut expired: &[Expired]) -> Result<usize> {
        let (mut removed, mut most) = (0, PAGE);
        while let [first, ..] = expired {
            let (count, weight) = Weight::MOST.fill(expired.iter().take(most).map(Expired::weight));
            let mut is_light = first.parts == 0 || weight.fits(Weight::MOST);
            while !is_light && let Some(has_shrunk) = self.write(Shrink(first.id)).await? {
                is_light = !has_shrunk;
            }
            let seqs = expired[..count].iter().map(|it| it.seq).filter(|_| is_light).collect();
            let with_files =
                expired[..count].iter().filter(|it| it.has_artifacts).map(|it| it.id).collect();
            match self.write(Remove(seqs, weight, with_files)).await {
                Ok(gone) => (removed, expired) = (removed + gone, &expired[count..]),
                // On a full disk there may be room for a smaller transaction.
                Err(error) if count > 1 && !error.stops_all_writes() => {
                    self.make_room().await;
                    most = count / 2;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(removed)
    }
}

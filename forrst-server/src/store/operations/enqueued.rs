//! The operations that were submitted in SQL, which a node has to check before they join a queue.

use std::sync::Arc;

use forrst_core::{RawJson, Status, extension::Priority};

use super::{
    transitions,
    transitions::{Admission, Ending, Handler, Subject},
};
use crate::{
    model::{Keys, Lease, OpId, Outcome, Owner, Phase, Queue, SMALL, Token},
    store::sql::{
        Cost, Damaged, Db, Order, Result, Route, Tx, Weight, Write, columns, one_by_one, params,
        sql, within_room,
    },
};

columns! {
    pub(crate) struct Unchecked {
        seq: i64,
        id: OpId,
        owner: Owner = "tenant, owner",
        /// That of its arguments, which may be anything. They are read apart, if it is within the limit.
        size: usize = "coalesce(octet_length(arguments), 0)",
        arguments: Result<RawJson, Damaged> = within_room!("arguments"),
    }
}

/// What a check has found: the keys, and the arguments if it has changed them.
pub(crate) type Verdict = Result<(Keys, Option<RawJson>), Outcome>;

/// Puts checked operations into their queue, or fails them.
pub(crate) struct Admit {
    pub(crate) queue: Arc<Queue>,
    pub(crate) max_priority: Priority,
    pub(crate) verdicts: Vec<((OpId, Owner), Verdict)>,
}

impl Write for Admit {
    type Output = ();
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    fn weight(&self) -> Weight {
        let size = |(_, verdict): &(_, Verdict)| match verdict {
            Ok((_, named)) => named.as_ref().map_or(0, |it| it.as_str().len()),
            Err(failure) => failure.size(),
        };
        Weight { rows: self.verdicts.len(), bytes: self.verdicts.iter().map(size).sum() }
    }

    one_by_one!();
}

impl Admit {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<()> {
        // One that fails is admitted too, so that it is kept for its function's retention.
        let checked = Vec::from_iter(self.verdicts.iter().map(|((id, owner), verdict)| {
            let fit = verdict.as_ref().ok();
            let (keys, arguments) =
                (fit.map(|it| it.0).unwrap_or_default(), fit.and_then(|it| it.1.as_ref()));
            Admission { id, owner, keys, arguments, is_unfit: fit.is_none() }
        }));
        let admitted = transitions::admit(tx, &self.queue, self.max_priority, &checked).await?;
        // Some may have a start time.
        tx.effects.wake(Some(0));
        let failures = self.verdicts.iter().zip(admitted).filter_map(
            |(((id, owner), verdict), is_admitted)| {
                let lease = Lease { id: *id, token: Token::NONE };
                let failure = verdict.as_ref().err().filter(|_| is_admitted)?;
                let (function, owner) = (self.queue.function.clone(), Some(owner.clone()));
                Some((
                    Subject::found((lease, Phase::Ready), function, Status::Pending, owner),
                    failure,
                ))
            },
        );
        let (failures, handler) = (Vec::from_iter(failures), Handler::Gone);
        let endings = failures.iter().map(|(subject, outcome)| Ending {
            subject,
            outcome,
            handler,
            progress: None,
        });
        transitions::end(tx, &Vec::from_iter(endings)).await.map(drop)
    }
}

impl Db {
    /// The name of the next queue past `after` that has unchecked operations.
    pub(crate) async fn next_unchecked_queue(&self, after: &str) -> Result<Option<String>> {
        sql!(NEXT = "SELECT min(lane) FROM {ops} WHERE phase = 'unchecked' AND lane > :after");
        Ok(self.one(&NEXT, &params![after: after]).await?.flatten())
    }

    /// The next of a queue's unchecked operations past `seq`, as many as fit into a transaction. Those
    /// whose arguments are over `limit` come without them.
    pub(crate) async fn unchecked(
        &self,
        queue: &Queue,
        seq: i64,
        limit: usize,
    ) -> Result<Vec<Unchecked>> {
        sql!(
            UNCHECKED = "SELECT",
            Unchecked::COLUMNS,
            "FROM {ops}
            WHERE phase = 'unchecked' AND lane = :queue AND seq > :seq ORDER BY seq LIMIT 100"
        );
        let params = params![queue: &queue.name, seq: seq, room: SMALL];
        let mut page: Vec<Unchecked> = self.all(&UNCHECKED, &params, Cost::Page).await?;
        let weights = page.iter().map(|it| Weight::row(if it.size <= limit { it.size } else { 0 }));
        page.truncate(Weight::MOST.fill(weights).0);
        for large in page.iter_mut().filter(|it| (SMALL + 1..=limit).contains(&it.size)) {
            large.arguments =
                self.inputs(large.id, limit).await?.map_or(Err("row"), |it| it.arguments);
        }
        Ok(page)
    }
}

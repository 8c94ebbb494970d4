//! The writes of a worker about its attempt. Each checks its lease inside the statement.

use std::{sync::Arc, time::Duration};

use super::{
    read::UNLOCKED,
    renewal::{Extend, Leased, Renewals},
    transitions,
    transitions::{Again, Ending, Handler, REVISE, Subject, Suspend},
};
use crate::{
    model::{End, Lease, OpId, Progress},
    store::sql::{Order, Param, Result, Tx, Weight, Write, params, sql, to_json},
};

/// The fence: true only for the attempt that holds the operation now.
pub(crate) const HELD: &str = " {each} WHERE id = :id AND token = :token AND phase = 'running'";

/// The parameters of [`HELD`].
pub(crate) fn held(lease: &Lease) -> [Param<'_>; 2] {
    params![id: &lease.id, token: lease.token]
}

impl Leased for Lease {
    const ORDER: Order = Order::Attempt;

    fn renewals() -> Renewals {
        const EXTEND: &str = "{update ops} SET due_at = :now + :lease";
        sql!(WAITING = EXTEND, HELD);
        sql!(PASSING = EXTEND, HELD, UNLOCKED);
        Renewals { waiting: &WAITING, passing: &PASSING }
    }

    fn params(&self, length: Duration) -> [Param<'_>; 3] {
        params![id: &self.id, token: self.token, lease: length]
    }
}

/// Extends a lease by that much, waiting for its row, or finds out why it cannot.
pub(crate) struct Renew(pub(crate) Lease, pub(crate) Duration);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    Held,
    Cancelled,
    Killed,
    Lost,
}

impl Write for Renew {
    type Output = Standing;
    const ORDER: Order = Lease::ORDER;

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<Standing>> {
        sql!(
            STOPPING = "{update ops} SET due_at = :now + :lease
            WHERE id = :id AND token = :token AND phase = 'stopping' RETURNING killed"
        );
        let plain =
            Vec::from_iter(writes.iter().map(|Self(lease, length)| Extend(*lease, *length)));
        let mut standings = Vec::with_capacity(writes.len());
        for (Self(lease, length), is_held) in writes.iter().zip(Extend::apply(&plain, tx).await?) {
            standings.push(match is_held {
                true => Standing::Held,
                false => match tx.one(&STOPPING, &lease.params(*length)).await? {
                    Some(true) => Standing::Killed,
                    Some(false) => Standing::Cancelled,
                    None => Standing::Lost,
                },
            });
        }
        Ok(standings)
    }
}

/// Stores the progress of an attempt.
pub(crate) struct Report(pub(crate) Lease, pub(crate) Progress);

impl Write for Report {
    type Output = bool;
    const ORDER: Order = Order::Attempt;

    fn weight(&self) -> Weight {
        Weight::row(self.1.size())
    }

    fn attempt(&self) -> Option<OpId> {
        Some(self.0.id)
    }

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<bool>> {
        sql!(REPORT = "{update ops} SET live = :progress,", REVISE, HELD);
        let texts = writes.iter().map(|Self(_, it)| to_json(it)).collect::<Result<Vec<_>>>()?;
        let rows = writes.iter().zip(&texts);
        let rows =
            rows.map(|(Self(it, _), text)| params![id: &it.id, token: it.token, progress: text]);
        tx.effects.changed.extend(writes.iter().map(|Self(lease, _)| lease.id));
        tx.each_as_usual(&REPORT, rows.collect()).await
    }
}

/// Ends an attempt. Its output says whether the attempt still held the operation.
#[derive(Clone)]
pub(crate) struct Finish(pub(crate) Arc<(Subject, End, Option<Progress>)>);

impl Write for Finish {
    type Output = bool;
    const ORDER: Order = Order::Finish;

    fn weight(&self) -> Weight {
        let (_, end, progress) = &*self.0;
        Weight::row(end.size() + progress.as_ref().map_or(0, Progress::size))
    }

    fn attempt(&self) -> Option<OpId> {
        Some(self.0.0.lease.id)
    }

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<bool>> {
        let mut places: [Vec<usize>; 3] = Default::default();
        let (mut endings, mut agains, mut waits) = (Vec::new(), Vec::new(), Vec::new());
        let mut by_id = Vec::from_iter(writes.iter().map(|Self(it)| &**it).enumerate());
        by_id.sort_by_key(|(_, (subject, ..))| subject.lease.id);
        for (place, (subject, end, progress)) in by_id {
            let (progress, handler) = (progress.as_ref(), Handler::Gone);
            let (error, delay, losses) = match end {
                End::Final(outcome) => {
                    places[0].push(place);
                    endings.push(Ending { subject, outcome, handler, progress });
                    continue;
                }
                End::Suspend(suspension) => {
                    places[2].push(place);
                    waits.push(Suspend { subject, suspension, progress });
                    continue;
                }
                End::Retry(error, delay) => (Some(error), *delay, Some(0)),
                End::HandBack => (None, Duration::ZERO, None),
                End::LetGo => continue,
            };
            places[1].push(place);
            agains.push(Again { subject, error, delay, losses, progress });
        }
        let mut held = vec![false; writes.len()];
        let moved = [
            transitions::end(tx, &endings).await?,
            transitions::again(tx, &agains).await?,
            transitions::suspend(tx, &waits).await?,
        ];
        places
            .concat()
            .into_iter()
            .zip(moved.concat())
            .for_each(|(place, moved)| held[place] = moved);
        let others = writes.iter().zip(&held).filter(|(_, held)| !**held);
        transitions::release(tx, &Vec::from_iter(others.map(|(Self(it), _)| &it.0))).await?;
        Ok(held)
    }
}

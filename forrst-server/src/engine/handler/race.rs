//! Races, whose winner is saved.

use std::{
    future::poll_fn,
    sync::{Arc, atomic::Ordering::Relaxed},
    task::Poll,
};

use forrst_core::Status;
use tokio::time::{Instant, sleep};

use super::{
    attempt::{Attempt, Unfinished},
    branch::{Branch, Floor},
    journal::{decode, encode, mistake},
    request::PATIENCE,
    step_name::StepName,
};
use crate::{
    model::{Error, StepKind},
    store::{Decide, SaveStep},
};

/// The branch that has won an [`Operation::race`](crate::Operation::race), with its value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Winner<First, Second> {
    /// The first branch has won.
    First(First),
    /// The second branch has won.
    Second(Second),
}

/// The place of the winner among `branches`, and its value.
pub(super) async fn run<T, Fut>(
    attempt: &Attempt,
    step: StepName,
    branches: Vec<Fut>,
) -> Result<(usize, T), Error>
where
    Fut: Future<Output = Result<T, Error>>,
{
    let (name, lease) = (&step.name, attempt.held.hold.lease);
    attempt.check_may_wait(name)?;
    if branches.is_empty() {
        return Err(mistake(name, "is a race with no branches"));
    }
    let mut entry = attempt.begin(&step, StepKind::Race).await?;
    let prefix = Branch::prefix(lease, entry.row.place);
    if entry.row.status == Status::Completed {
        let index: usize = decode(name, &attempt.output(&mut entry.row).await?)?;
        let winner = branches
            .into_iter()
            .nth(index)
            .ok_or_else(|| mistake(name, "was won by a branch that it no longer has"))?;
        return Ok((index, Branch::new(lease, &prefix, index, None).enter(winner).await?));
    }

    let mut race = Unfinished::stored(attempt, entry).await?;
    let floor = Arc::<Floor>::default();
    let enter = |(index, branch)| {
        (index, Box::pin(Branch::new(lease, &prefix, index, Some(floor.clone())).enter(branch)))
    };
    let mut running = Vec::from_iter(branches.into_iter().enumerate().map(enter));
    // A crash may have come between a branch's last save and that of the winner.
    floor.latest.store(attempt.journal.leader(&prefix).unwrap_or(0), Relaxed);
    let mut patience = Box::pin(sleep(PATIENCE));
    let first = poll_fn(|cx| {
        let latest = floor.latest.load(Relaxed);
        running.sort_by_key(|(index, _)| *index != latest);
        for (index, branch) in &mut running {
            if let Poll::Ready(result) = Future::poll(branch.as_mut(), cx) {
                return Poll::Ready((*index, result));
            }
            if floor.requests.hold_up() {
                patience.as_mut().reset(Instant::now() + PATIENCE);
                let _ = patience.as_mut().poll(cx);
                break;
            }
        }
        Poll::Pending
    });
    let (index, result) = first.await;
    drop(running);
    // An error decides nothing, so that another attempt has the whole race, with its timeout.
    let value = result.inspect_err(|_| race.give_up(Status::Failed))?;

    let row = race.end(Status::Completed, Some(encode(name, &index, usize::MAX)?));
    let decide = || {
        let save = SaveStep(lease, row.clone(), Vec::new());
        attempt.held.node.db.write(Decide {
            save,
            race: prefix.clone(),
            winner: format!("{prefix}{index}/"),
        })
    };
    if !attempt.ask(name, "cannot be saved in", decide).await? {
        return Err(attempt.lost().await);
    }
    attempt.saved(name).await;
    Ok((index, value))
}

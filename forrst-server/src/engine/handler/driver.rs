//! Runs beside a handler. It ends the waits whose time or news has come, and says when the handler has
//! nothing left to do but wait.

use std::{sync::Arc, time::Duration};

use forrst_core::{Timestamp, WaitReason, Waiting};
use tokio::{
    task::yield_now,
    time::{sleep, timeout_at},
};

use super::{
    attempt::Attempt,
    held::Held,
    waits::{Awaited, Outlook, View, Wait},
};
use crate::{
    engine::holds::Stop,
    model::{Error, Suspension, bounded},
    store::{Arrivals, Restart, StoreError},
};

/// A wait that ends this soon keeps its handler. That is cheaper than a wake, and it covers the
/// difference between the store's clock and this node's reading of it.
const BRIEF_MS: i64 = 5;

/// Why a handler is to be dropped.
pub(crate) enum Halt {
    Wait(Suspension),
    Restart(Restart),
}

/// Returns when the handler has to be dropped, without being polled again.
pub(crate) async fn drive(attempt: &Attempt) -> Result<Halt, Error> {
    // Most handlers never wait, and need no memory for the rest.
    attempt.waits.changed.notified().await;
    Box::pin(watch(attempt)).await.map_err(StoreError::for_caller)
}

async fn watch(attempt: &Attempt) -> Result<Halt, StoreError> {
    let (Held { node, hold }, waits) = (&attempt.held, &attempt.waits);
    let mut watcher = node.signals.watch(hold.lease.id);
    loop {
        let view = match waits.outlook() {
            Outlook::Clear(view) => view,
            Outlook::Blocked(until) => {
                match until {
                    Some(until) => drop(timeout_at(until, waits.changed.notified()).await),
                    None => waits.changed.notified().await,
                }
                continue;
            }
        };
        // The time is read first, so that what has come by a deadline is found.
        let now = node.db.now().unix_millis();
        let arrivals = look(&attempt.held, &view).await?;
        if offer(attempt, &view, arrivals.as_ref().unwrap_or(&Arrivals::default()), now) {
            continue;
        }
        let until = view.waits.iter().filter_map(|(_, wait)| wait.until).min();
        if !view.is_busy && until.is_none_or(|until| until > now + BRIEF_MS) {
            // A future that is ready to go on gets its turn, even behind a combinator that yields.
            for _ in 0..3 {
                yield_now().await;
            }
            if waits.if_unchanged(&view, || hold.stop(Stop::Suspended)) {
                return Ok(halt(attempt, &view, until, arrivals.map(|it| it.news)));
            }
            continue;
        }
        let left = until.map(|until| {
            Duration::from_millis((until - node.db.now().unix_millis()).max(0) as u64)
        });
        let poll = arrivals.is_some().then(|| node.recheck(node.settings.poll_period));
        tokio::select! {
            () = waits.changed.notified() => {}
            () = watcher.changed(), if arrivals.is_some() => {}
            () = sleep(bounded(left.into_iter().chain(poll).min().unwrap_or(Duration::MAX))) => {}
        }
    }
}

/// What has come for the waits, unless all are for a time.
async fn look(held: &Held, view: &View) -> Result<Option<Arrivals>, StoreError> {
    let any = |is: fn(&Awaited) -> bool| view.waits.iter().any(|(_, wait)| is(&wait.awaited));
    let (messages, children) = (
        any(|it| matches!(it, Awaited::Message { .. })),
        any(|it| matches!(it, Awaited::Children { .. })),
    );
    if !messages && !children {
        return Ok(None);
    }
    held.insist(|| held.node.db.arrivals(held.hold.lease, messages, children)).await.map(Some)
}

/// Ends the wait that was over first, and says whether any was.
fn offer(attempt: &Attempt, view: &View, arrivals: &Arrivals, now: i64) -> bool {
    let ended =
        view.waits.iter().filter_map(|(id, wait)| Some((*id, wait, wait.end(arrivals, now)?)));
    let (together, in_turn): (Vec<_>, Vec<_>) = ended.partition(|(_, wait, _)| {
        matches!(wait.awaited, Awaited::Children { is_contested: false })
    });
    let first =
        |all: &[(u64, &Arc<Wait>, (i64, _))]| all.iter().map(|(id, _, (at, _))| (*at, *id)).min();
    let offers = match first(&in_turn) {
        Some(earliest) if first(&together).is_none_or(|other| earliest < other) => {
            Vec::from_iter(in_turn.into_iter().filter(|(id, ..)| *id == earliest.1))
        }
        _ => together,
    };
    attempt
        .waits
        .offer(view, &Vec::from_iter(offers.iter().map(|(id, _, (_, offer))| (*id, *offer))));
    !offers.is_empty()
}

fn halt(attempt: &Attempt, view: &View, until: Option<i64>, seen: Option<i64>) -> Halt {
    let mut shown = Vec::new();
    for (_, wait) in &view.waits {
        let reason = match &wait.awaited {
            Awaited::Time(reason) => *reason,
            Awaited::Message { .. } => WaitReason::Message,
            Awaited::Children { .. } => WaitReason::Children,
            Awaited::Restart(arguments) => {
                let ((place, undos), lease) = (attempt.journal.extent(), attempt.held.hold.lease);
                return Halt::Restart(Restart {
                    lease,
                    place,
                    arguments: arguments.clone(),
                    undos,
                });
            }
        };
        let question = match &wait.awaited {
            Awaited::Message { question, .. } => question.as_ref(),
            _ => None,
        };
        // A question has to be seen, and a timer beside another wait is most often that one's timeout.
        let rank =
            (question.is_none(), matches!(wait.awaited, Awaited::Time(_)).then_some(wait.until));
        shown.push((rank, reason, &wait.step, question));
    }
    let waiting =
        shown.into_iter().min_by_key(|(rank, ..)| *rank).map(|(_, reason, step, question)| {
            let mut waiting = Waiting::new(reason);
            (waiting.step, waiting.until, waiting.question) =
                (Some(step.clone()), until.map(Timestamp::from_unix_millis), question.cloned());
            waiting
        });
    Halt::Wait(Suspension { waiting, until, seen, keeps_key: attempt.keeps_key() })
}

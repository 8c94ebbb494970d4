//! The pipeline's own steps, and their places among the extensions' stages.

use std::sync::Arc;

use forrst_core::RawJson;
use futures_util::future::BoxFuture;
use tokio::time::Instant;

use super::{
    exchange::Exchange,
    extension::{Extensions, Next, Stage, Step},
    host::check_arguments,
    inline, operation,
    verdict::{Failure, Verdict},
};
use crate::{
    functions::Prepared,
    model::{Error, Keys},
};

/// The whole chain, from the outside in.
pub(super) fn chain(extensions: &Extensions) -> Vec<Arc<dyn Step>> {
    let stage = |stage| {
        let turns = extensions.list.iter().rev().filter(move |it| it.stage() == stage);
        turns.map(|it| it.clone() as Arc<dyn Step>)
    };
    let own = |step: Arc<dyn Step>| [step];
    stage(Stage::Arrival)
        .chain(own(Arc::new(Room)))
        .chain(stage(Stage::Found))
        .chain(own(Arc::new(Check)))
        .chain(stage(Stage::Checked))
        .chain(stage(Stage::Storing))
        .chain(own(Arc::new(Run)))
        .collect()
}

/// Refuses a large answer that can be asked for again, while the node's budget is spent.
struct Room;

impl Step for Room {
    fn applies(&self, exchange: &Exchange<'_>) -> bool {
        exchange.facts.ticket.share().is_some()
    }

    fn run<'a>(&'a self, exchange: &'a mut Exchange<'_>, next: Next<'a>) -> BoxFuture<'a, Verdict> {
        Box::pin(async move {
            let (verdict, report) = (next.run(exchange).await, &mut *exchange.report);
            let sent = verdict.as_ref().map(|it| &it.json).map_err(|failure| &failure.errors);
            if (exchange.entry.only_reads || report.is_replay)
                && report.stream.is_none()
                && let Err(full) = exchange.host.budget.check_answer(&sent)
            {
                // Beside an operation's id, the error would read as that operation's own failure.
                report.replies.list.clear();
                report.acceptance = None;
                return Err(full.into());
            }
            verdict
        })
    }
}

/// Checks the arguments, that the caller may call, and that there is still time.
struct Check;

impl Step for Check {
    fn run<'a>(&'a self, exchange: &'a mut Exchange<'_>, next: Next<'a>) -> BoxFuture<'a, Verdict> {
        Box::pin(async move {
            let Exchange { host, entry, call, facts, terms, .. } = exchange;
            let (scope, deadline) = (&facts.scope, facts.deadline);
            let prepared = check_arguments(entry, &mut call.arguments, scope.owner())?;
            terms.unfit.take().map_or(Ok(()), |it| Err(Failure::own(it)))?;
            host.authorize(entry, &call.arguments, scope).await?;
            terms.denied.take().map_or(Ok(()), |it| Err(Failure::own(it)))?;
            if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                return Err(Failure::late());
            }
            exchange.prepared = Some(prepared);
            next.run(exchange).await
        })
    }
}

/// Runs the function, or stores its operation.
struct Run;

impl Step for Run {
    fn run<'a>(&'a self, exchange: &'a mut Exchange<'_>, _: Next<'a>) -> BoxFuture<'a, Verdict> {
        match exchange.prepared.take() {
            Some(_) if exchange.terms.is_dry_run => Box::pin(async { Ok(RawJson::null().into()) }),
            Some(Prepared::Inline(start)) => {
                match exchange.entry.deferred.as_ref().filter(|_| exchange.terms.is_queued) {
                    Some(deferred) => Box::pin(operation::call(
                        exchange,
                        deferred.start.queue.clone(),
                        Keys::default(),
                    )),
                    None => Box::pin(inline::call(exchange, start)),
                }
            }
            Some(Prepared::Operation { queue, keys }) => {
                Box::pin(operation::call(exchange, queue, keys))
            }
            None => Box::pin(async { Err(Error::from("the arguments were not checked").into()) }),
        }
    }
}

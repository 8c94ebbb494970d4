//! The priority extension: an operation's place in the queue.

use forrst_core::{
    WireDuration,
    extension::{self, Priority, PriorityData, PriorityOptions},
};

use crate::pipeline::{Asked, Exchange, Extension, Name, Next, Verdict};

pub(crate) struct Prioritize;

impl Extension for Prioritize {
    type Options = PriorityOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Priority);
    const NEEDS_STORE: bool = true;

    async fn around_call(
        &self,
        asked: Option<Asked<PriorityOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let wanted = asked.map_or(Priority::Normal, |asked| asked.options.level);
        let data = |level| {
            let mut data = PriorityData::default();
            (data.honored, data.effective_level) = (level == wanted, level);
            data
        };
        if !exchange.is_operation() {
            // No queue holds an inline call.
            exchange.report.replies.add(Self::NAME, &data(Priority::Normal));
        }
        exchange.terms.priority = wanted;
        let verdict = next.run(exchange).await;
        let Exchange { host, facts, report, .. } = exchange;
        if let Some((engine, seen)) = host.engine.as_ref().zip(report.operation.as_mut())
            && let Some(queued) = engine.reader(&facts.scope, &facts.ticket).queueing(seen).await
        {
            let mut data = data(queued.priority);
            data.wait_time = Some(WireDuration::millis(queued.waited));
            data.queue_position = queued.position;
            report.replies.add(Self::NAME, &data);
        }
        verdict
    }
}

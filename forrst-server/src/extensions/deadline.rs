//! The deadline extension: a call that is not answered in time fails, and its work is dropped.

use forrst_core::{
    Timestamp, WireDuration,
    extension::{self, DeadlineData, DeadlineOptions},
};

use crate::{
    model::bounded,
    pipeline::{Asked, Cause, Exchange, Extension, Name, Next, Stage, Verdict},
};

pub(crate) struct Deadline;

impl Extension for Deadline {
    type Options = DeadlineOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Deadline);
    const STAGE: Stage = Stage::Arrival;

    async fn around_call(
        &self,
        asked: Option<Asked<DeadlineOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let Some(Asked { options, .. }) = asked else { return next.run(exchange).await };
        let budget = bounded(options.budget(Timestamp::now()));
        exchange.facts.deadline = Some(exchange.arrived + budget);
        let verdict = next.run(exchange).await;
        let elapsed = exchange.arrived.elapsed();
        exchange.report.replies.add(Self::NAME, &DeadlineData::new(options, budget, elapsed));
        verdict.map_err(|failure| match failure.cause {
            Some(Cause::Late) => failure
                .with_detail("deadline", options)
                .with_detail("elapsed", WireDuration::millis(elapsed)),
            _ => failure,
        })
    }
}

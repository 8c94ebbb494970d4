//! This project's submit extension: when an operation starts, and its labels.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    Timestamp,
    extension::{SUBMIT_URN, SubmitOptions},
};

use crate::{
    model::{Error, LabelSet},
    pipeline::{Asked, Exchange, Extension, Name, Next, Patience, Verdict},
};

/// A later start is more likely a wrong unit than a plan.
const LONGEST_DELAY: Duration = Duration::from_secs(100 * 366 * 86_400);

pub(crate) struct Submit;

impl Extension for Submit {
    type Options = SubmitOptions;

    const NAME: Name = Name::Vendor(SUBMIT_URN);
    const NEEDS_STORE: bool = true;

    async fn around_call(
        &self,
        asked: Option<Asked<SubmitOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let Some(asked) = asked else { return next.run(exchange).await };
        if exchange.entry.runnable.is_none() {
            let why =
                "only an operation has a start time and labels, and this function answers inline";
            return Err(asked.not_applicable(Self::NAME, &exchange.entry.name, why).into());
        }
        let (now, mut data) = (exchange.host.require_engine()?.now(), SubmitOptions::default());
        data.run_at = start_time(&asked, now)?;
        let labels = LabelSet::new(asked.options.labels.clone())
            .map_err(|why| asked.invalid("labels", why))?;
        data.labels = asked.options.labels;

        let terms = &mut exchange.terms;
        (terms.run_at, terms.labels) = (data.run_at, Some(Arc::new(labels)));
        let is_far = data.run_at.is_some_and(|at| {
            at.saturating_duration_since(now) >= exchange.host.settings.async_wait
        });
        if is_far && terms.patience == Patience::Brief {
            terms.patience = Patience::None;
        }
        let (verdict, report) = (next.run(exchange).await, &mut *exchange.report);
        if let Some(seen) = &report.operation {
            // The repeat of a key changes nothing, so it is told what holds.
            if let Some(earlier) = seen.submitted().filter(|_| !report.is_stored) {
                (data.run_at, data.labels) = earlier;
            }
            report.replies.add(Self::NAME, &data);
        }
        verdict
    }
}

fn start_time(asked: &Asked<SubmitOptions>, now: Timestamp) -> Result<Option<Timestamp>, Error> {
    let (option, delay) = match (asked.options.run_at, asked.options.delay) {
        (None, None) => return Ok(None),
        (Some(_), Some(_)) => return Err(asked.invalid("delay", "give either `run_at` or `delay`")),
        (Some(at), None) => ("run_at", at.saturating_duration_since(now)),
        (None, Some(delay)) => ("delay", delay.to_std()),
    };
    if delay > LONGEST_DELAY {
        return Err(asked.invalid(option, "expected a start within 100 years"));
    }
    Ok(asked
        .options
        .run_at
        .or(Some(Timestamp::from_unix_millis(now.unix_millis() + delay.as_millis() as i64))))
}

//! The tracing extension: a call and each attempt of its operation are a span in the caller's trace.

use forrst_core::{
    Context,
    extension::{self, Trace, TracingData},
};
use tracing::Span;

use crate::{
    engine::{Handling, Operation},
    model::{Error, text},
    pipeline::{Asked, Exchange, Extension, Name, Next, Stage, Verdict},
};

pub(super) struct Tracing;

impl Extension for Tracing {
    type Options = Trace;

    const NAME: Name = Name::Protocol(extension::Extension::Tracing);
    const STAGE: Stage = Stage::Arrival;

    /// The headers or the context may name a trace too, and a service that records spans starts one.
    fn joins_unasked(&self, exchange: &Exchange<'_>) -> bool {
        exchange.facts.origin.trace.is_some()
            || !exchange.facts.origin.context.is_empty()
            || exchange.host.settings.tracer.is_some()
    }

    async fn around_call(
        &self,
        asked: Option<Asked<Trace>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let origin = &mut exchange.facts.origin;
        let parent = parent(asked.as_ref(), &origin.context, origin.trace.take())?;
        // Each poll and each probe would otherwise be a trace of its own.
        let is_of_interest = parent.is_some() || !exchange.entry.built_in;
        let tracer = exchange.host.settings.tracer.as_ref().filter(|_| is_of_interest);
        let span = tracer
            .and_then(|it| it.call(parent.as_ref(), &exchange.entry.name, exchange.request_id));
        origin.trace =
            span.as_ref().map(|it| it.trace().clone()).or_else(|| parent.map(unrecorded));
        origin.trace.as_ref().inspect(|trace| log_under(trace));
        let reported = asked.and_then(|_| origin.trace.clone());
        let verdict = next.run(exchange).await;
        if let (Some(span), Err(failure)) = (span, &verdict) {
            failure.errors.first().inspect(|error| span.fail(error));
        }
        if let Some(trace) = reported {
            let data = TracingData::new(&trace, exchange.arrived.elapsed());
            exchange.report.replies.add(Self::NAME, &data);
        }
        verdict
    }

    fn around_attempt(&self, op: &Operation, attempt: Handling) -> Handling {
        op.trace().inspect(|trace| log_under(trace));
        attempt
    }
}

fn log_under(trace: &Trace) {
    Span::current().record("trace_id", &trace.trace_id).record("span_id", &trace.span_id);
}

/// The span that the request names in its options, its context or its headers. Declaring the extension
/// without a trace gives one whose trace id is empty.
fn parent(
    asked: Option<&Asked<Trace>>,
    context: &Context,
    from_headers: Option<Trace>,
) -> Result<Option<Trace>, Error> {
    let member = |name| context.get(name)?.as_str().filter(|id| text::is_name(id));
    let stated =
        filled(asked.map(|it| it.options.clone()), named(member("trace_id"), member("span_id")));
    let parent = filled(stated, from_headers);
    let Some(asked) = asked else {
        return Ok(parent.filter(|it| !it.trace_id.is_empty()));
    };

    let parent = parent.unwrap_or_default();
    let trace_id = Some(&parent.trace_id).filter(|it| !it.is_empty());
    let ids = [("trace_id", trace_id), ("span_id", parent.span_id.as_ref())];
    if let Some((option, _)) = ids.iter().find(|(_, id)| id.is_some_and(|id| !text::is_name(id))) {
        return Err(asked.invalid(option, format!("expected {}", text::NAME_RULE)));
    }
    Ok(Some(parent))
}

/// The server's span under `parent`, where no tracer gives it its ids.
fn unrecorded(mut parent: Trace) -> Trace {
    if parent.trace_id.is_empty() {
        parent.trace_id = format!("{:032x}", rand::random_range(1..=u128::MAX));
    }
    parent.child(new_span_id())
}

/// What a request says of its trace in one place. An id that it leaves out is empty.
pub(crate) fn named(trace_id: Option<&str>, span_id: Option<&str>) -> Option<Trace> {
    trace_id.or(span_id)?;
    let mut trace = Trace::default();
    trace.trace_id = trace_id.unwrap_or_default().to_owned();
    trace.span_id = span_id.map(str::to_owned);
    Some(trace)
}

/// `first`, with the ids that it leaves out taken from `second`, unless that is another trace.
pub(crate) fn filled(first: Option<Trace>, second: Option<Trace>) -> Option<Trace> {
    let Some(mut first) = first else { return second };
    let Some(second) = second else { return Some(first) };
    if first.trace_id.is_empty() {
        first.trace_id = second.trace_id;
    } else if !second.trace_id.is_empty() && second.trace_id != first.trace_id {
        return Some(first);
    }
    first.span_id = first.span_id.or(second.span_id);
    first.trace_flags = first.trace_flags.or(second.trace_flags);
    first.tracestate = first.tracestate.or(second.tracestate);
    Some(first)
}

fn new_span_id() -> String {
    format!("{:016x}", rand::random_range(1..=u64::MAX))
}

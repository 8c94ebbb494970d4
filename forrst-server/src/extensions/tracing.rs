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

    /// The headers or the context may name a trace too.
    fn joins_unasked(exchange: &Exchange<'_>) -> bool {
        exchange.facts.origin.trace.is_some() || !exchange.facts.origin.context.is_empty()
    }

    async fn around_call(
        asked: Option<Asked<Trace>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let origin = &mut exchange.facts.origin;
        origin.trace = span(asked.as_ref(), &origin.context, origin.trace.take())?;
        origin.trace.as_ref().inspect(|trace| log_under(trace));
        let reported = asked.and_then(|_| origin.trace.clone());
        let verdict = next.run(exchange).await;
        if let Some(trace) = reported {
            let data = TracingData::new(&trace, exchange.arrived.elapsed());
            exchange.report.replies.add(Self::NAME, &data);
        }
        verdict
    }

    fn around_attempt(op: &Operation, attempt: Handling) -> Handling {
        op.trace().inspect(|trace| log_under(trace));
        attempt
    }
}

fn log_under(trace: &Trace) {
    Span::current().record("trace_id", &trace.trace_id).record("span_id", &trace.span_id);
}

/// The server's span, under the one that the request names in its options, its context or its
/// headers. Declaring the extension without a trace starts one.
fn span(
    asked: Option<&Asked<Trace>>,
    context: &Context,
    from_headers: Option<Trace>,
) -> Result<Option<Trace>, Error> {
    let member = |name| context.get(name)?.as_str().filter(|id| text::is_name(id));
    let stated =
        filled(asked.map(|it| it.options.clone()), named(member("trace_id"), member("span_id")));
    let parent = filled(stated, from_headers);
    let Some(asked) = asked else {
        return Ok(parent.filter(|it| !it.trace_id.is_empty()).map(|it| it.child(new_span_id())));
    };

    let mut parent = parent.unwrap_or_default();
    if parent.trace_id.is_empty() {
        parent.trace_id = format!("{:032x}", fastrand::u128(1..));
    }
    let ids = [("trace_id", Some(&parent.trace_id)), ("span_id", parent.span_id.as_ref())];
    if let Some((option, _)) = ids.iter().find(|(_, id)| id.is_some_and(|id| !text::is_name(id))) {
        return Err(asked.invalid(option, format!("expected {}", text::NAME_RULE)));
    }
    Ok(Some(parent.child(new_span_id())))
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
    format!("{:016x}", fastrand::u64(1..))
}

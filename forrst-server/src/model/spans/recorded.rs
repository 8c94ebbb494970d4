//! Spans of the process's global tracer provider.

use std::sync::Arc;

use forrst_core::{ErrorObject, extension::Trace};
use opentelemetry::{
    Context, InstrumentationScope, KeyValue, SpanId, TraceFlags, TraceId,
    context::{FutureExt, WithContext},
    global::{self, BoxedTracer},
    trace::{SpanBuilder, SpanContext, SpanKind, Status, TraceContextExt},
};

use crate::model::{
    ids::OpId,
    outcome::{End, Outcome},
    queue::Queue,
    text,
};

#[derive(Debug, Clone)]
pub(crate) struct Tracer(Arc<BoxedTracer>);

/// It ends when it is dropped, if not before.
pub(crate) struct Span {
    tracer: Tracer,
    context: Context,
    trace: Trace,
}

impl Tracer {
    pub(crate) fn global() -> Self {
        let scope = InstrumentationScope::builder("forrst").with_version(env!("CARGO_PKG_VERSION"));
        Self(Arc::new(global::tracer_with_scope(scope.build())))
    }

    pub(crate) fn call(
        &self,
        parent: Option<&Trace>,
        function: &str,
        request_id: &str,
    ) -> Option<Box<Span>> {
        let span = SpanBuilder::from_name(format!("call {function}")).with_attributes([
            KeyValue::new("forrst.function", function.to_owned()),
            KeyValue::new("forrst.request.id", request_id.to_owned()),
        ]);
        self.start(span.with_kind(SpanKind::Server), parent)
    }

    pub(crate) fn attempt(
        &self,
        parent: Option<&Trace>,
        Queue { function, version, .. }: &Queue,
        id: OpId,
        attempt: u32,
    ) -> Option<Box<Span>> {
        let span = SpanBuilder::from_name(format!("attempt {function}")).with_attributes([
            KeyValue::new("forrst.function", function.to_string()),
            KeyValue::new("forrst.function.version", version.to_string()),
            KeyValue::new("forrst.operation.id", id.to_string()),
            KeyValue::new("forrst.attempt", i64::from(attempt)),
        ]);
        self.start(span.with_kind(SpanKind::Consumer), parent)
    }

    /// A parent with no trace id begins a trace. One whose id is not of the W3C's form gets no span,
    /// since its caller expects that id back.
    fn start(&self, span: SpanBuilder, parent: Option<&Trace>) -> Option<Box<Span>> {
        let mut context = Context::new();
        if let Some(parent) = parent.filter(|it| !it.trace_id.is_empty()) {
            context = context.with_remote_span_context(span_context(parent)?);
        }
        let context = context.with_span(span.start_with_context(&*self.0, &context));
        let own = context.span().span_context().clone();
        // With no provider, or one that has shut down, the span is none, or is its parent again.
        if !own.is_valid() || own.is_remote() {
            return None;
        }
        let mut trace = parent.cloned().unwrap_or_default().child(own.span_id().to_string());
        trace.trace_id = own.trace_id().to_string();
        trace.trace_flags =
            Some(own.trace_flags()).filter(|it| *it != TraceFlags::SAMPLED).map(|it| it.to_u8());
        Some(Box::new(Span { tracer: self.clone(), context, trace }))
    }
}

fn span_context(trace: &Trace) -> Option<SpanContext> {
    let trace_id = TraceId::from_hex(&trace.trace_id).ok();
    let trace_id =
        trace_id.filter(|it| *it != TraceId::INVALID && it.to_string() == trace.trace_id)?;
    // A caller may name its trace and no span, but only a span can be a parent.
    let span_id = trace.span_id.as_deref().and_then(|it| SpanId::from_hex(it).ok());
    let span_id = span_id.filter(|it| *it != SpanId::INVALID);
    Some(SpanContext::new(
        trace_id,
        span_id.unwrap_or_else(|| rand::random_range(1..=u64::MAX).into()),
        trace.trace_flags.map_or(TraceFlags::SAMPLED, TraceFlags::new),
        true,
        trace.tracestate.as_deref().and_then(|it| it.parse().ok()).unwrap_or_default(),
    ))
}

impl Span {
    pub(crate) fn step(&self, name: &str) -> Option<Box<Self>> {
        let span = SpanBuilder::from_name(format!("step {name}"))
            .with_attributes([KeyValue::new("forrst.step", name.to_owned())]);
        self.tracer.start(span, Some(&self.trace))
    }

    /// Its place in the trace.
    pub(crate) fn trace(&self) -> &Trace {
        &self.trace
    }

    /// Makes it the parent of the spans that `work` starts with OpenTelemetry's own API.
    pub(crate) fn around<F: Future>(&self, work: F) -> WithContext<F> {
        work.with_context(self.context.clone())
    }

    pub(crate) fn fail(&self, error: &ErrorObject) {
        let span = self.context.span();
        span.set_attribute(KeyValue::new("error.type", error.code.to_string()));
        span.set_status(Status::error(text::abridged(&error.message, 1 << 10)));
    }

    pub(crate) fn end_attempt(&self, end: &End) {
        let (word, error) = match end {
            End::Final(Outcome::Completed(_)) => ("completed", None),
            End::Final(Outcome::Failed(errors)) => ("failed", errors.first()),
            End::Retry(error, _) => ("retrying", Some(error)),
            End::Suspend(_) => ("waiting", None),
            End::Final(_) | End::HandBack | End::LetGo => ("stopped", None),
        };
        error.inspect(|error| self.fail(error));
        let span = self.context.span();
        span.set_attribute(KeyValue::new("forrst.attempt.end", word));
        span.end();
    }
}

//! The builder's switch for OpenTelemetry.

use super::builder::Builder;
use crate::model::Tracer;

impl<S> Builder<S> {
    /// Records calls, attempts and steps as spans of the global tracer provider of `opentelemetry` 0.33,
    /// which has to be set before this is called. It is off by default.
    ///
    /// An operation's attempts, steps, children and retries are in the trace of the call that started it,
    /// on whichever node they run.
    pub fn opentelemetry(mut self, on: bool) -> Self {
        self.plan.settings.tracer = on.then(Tracer::global);
        self
    }
}

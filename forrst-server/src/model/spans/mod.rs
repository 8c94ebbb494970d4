//! The spans that a service gives to OpenTelemetry: one for a call, one for each run of a handler,
//! and one for each try at a step. A service that has not asked for them starts none.

#[cfg(not(feature = "opentelemetry"))]
mod absent;
#[cfg(feature = "opentelemetry")]
mod recorded;

#[cfg(not(feature = "opentelemetry"))]
pub(crate) use self::absent::{Span, Tracer};
#[cfg(feature = "opentelemetry")]
pub(crate) use self::recorded::{Span, Tracer};

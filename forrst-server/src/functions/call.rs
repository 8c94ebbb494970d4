//! What the handler of an inline function knows of its call.

use std::{fmt, sync::Arc, time::Duration};

use forrst_core::{Context, extension::Trace};
use tokio::time::Instant;

use crate::{
    engine::{Engine, Reader},
    model::{Caller, KeyHold, Origin, Scope, Ticket},
};

/// The first argument of an inline function's handler.
pub struct Call<S = ()> {
    pub(crate) state: S,
    pub(crate) facts: Facts,
}

/// A request, apart from its function, arguments and options.
pub(crate) struct Facts {
    pub(crate) scope: Scope,
    pub(crate) origin: Origin,
    pub(crate) deadline: Option<Instant>,
    pub(crate) ticket: Ticket,
    /// The idempotency key that the call holds while it runs.
    pub(crate) key: Option<KeyHold>,
}

impl<S> Call<S> {
    /// The value given to [`Builder::state`](crate::Builder::state).
    pub fn state(&self) -> &S {
        &self.state
    }

    /// The id that the client gave the request.
    pub fn request_id(&self) -> &str {
        &self.facts.origin.request_id
    }

    /// Who calls: the authenticator's answer, or without one, the unchecked `context.caller`.
    pub fn caller(&self) -> Option<Caller> {
        self.facts.scope.caller()
    }

    /// The request's context, to read or to pass to a downstream call.
    pub fn context(&self) -> &Context {
        &self.facts.origin.context
    }

    /// This call's span in the request's trace, to pass to a downstream call.
    pub fn trace(&self) -> Option<&Trace> {
        self.facts.origin.trace.as_ref()
    }

    /// The time until the request's deadline, at which the handler is dropped.
    pub fn time_left(&self) -> Option<Duration> {
        self.facts.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()))
    }
}

impl<S> fmt::Debug for Call<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Call").field("request_id", &self.request_id()).finish_non_exhaustive()
    }
}

impl Call<Arc<Engine>> {
    /// Reads what the caller may see.
    pub(crate) fn reader(&self) -> Reader<'_> {
        self.state.reader(&self.facts.scope, &self.facts.ticket)
    }
}

// An application may hold a call across `catch_unwind`.
const _: () = {
    const fn crosses_a_panic<T: std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
    crosses_a_panic::<Call>();
};

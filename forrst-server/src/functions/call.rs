//! What the handler of an inline function knows of its call.

use std::{fmt, sync::Arc, time::Duration};

use forrst_core::{
    Context, Timestamp,
    extension::{Locale, Trace},
};
use tokio::time::Instant;

use crate::{
    engine::{Engine, Reader},
    model::{Caller, Error, KeyHold, Meters, Notes, Origin, Query, Scope, Ticket, View},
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
    /// There are some if an extension wants to hear from the handler.
    pub(crate) notes: Option<Arc<Notes>>,
    /// There is one if anything is to be masked.
    pub(crate) view: Option<Arc<View>>,
}

impl Facts {
    pub(crate) fn new(scope: Scope, origin: Origin, ticket: Ticket) -> Self {
        Self { scope, origin, ticket, deadline: None, key: None, notes: None, view: None }
    }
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

    /// The locale that was chosen for the request, if its function has [languages](crate::Builder::languages) or
    /// it has asked for one.
    pub fn locale(&self) -> Option<&Locale> {
        self.facts.origin.locale.as_deref()
    }

    /// The request's query, or the default one. It fails if the function has no
    /// [rules for queries](crate::Builder::query).
    pub fn query(&self) -> Result<&Query, Error> {
        self.facts.origin.query()
    }

    /// Gives the result of a [cacheable](crate::Builder::caching) function a tag, such as a revision, in place
    /// of the hash of the result.
    pub fn set_etag(&self, tag: impl Into<String>) {
        self.facts.notes.as_ref().inspect(|it| it.lock().etag = Some(tag.into()));
    }

    /// Says when the result of a [cacheable](crate::Builder::caching) function last changed.
    pub fn set_last_modified(&self, time: Timestamp) {
        self.facts.notes.as_ref().inspect(|it| it.lock().last_modified = Some(time));
    }

    /// Says how much the call has used of a [quota](crate::Builder::quota) so far, in all. The latest report is
    /// counted when the call ends, however it ends. A negative amount gives back, as for storage that was freed.
    pub fn report_usage(&self, quota: &str, total: i64) -> Result<(), Error> {
        let notes = self.facts.notes.as_ref();
        let meter = Meters::find(notes.and_then(|it| it.meters.as_ref()), quota)?;
        if let Some(notes) = notes {
            notes.lock().usage.insert(quota.to_owned(), (meter, total));
        }
        Ok(())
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
        self.state.reader(&self.facts.scope, &self.facts.ticket).through(self.facts.view.as_deref())
    }
}

// An application may hold a call across `catch_unwind`.
const _: () = {
    const fn crosses_a_panic<T: std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
    crosses_a_panic::<Call>();
};

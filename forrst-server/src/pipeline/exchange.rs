//! One call on its way through the pipeline.

use std::sync::Arc;

use forrst_core::{
    Invocation, Timestamp,
    extension::{Acceptance, Priority},
};
use tokio::time::Instant;

use super::{
    host::Host,
    options::{Erased, Name},
    replies::Replies,
    request::Streamed,
    warnings::Warning,
};
use crate::{
    engine::Sighting,
    functions::{Entry, Facts, Prepared},
    model::{KeyUse, LabelSet},
};

pub(crate) struct Exchange<'a> {
    pub(crate) host: &'a Host,
    pub(crate) entry: &'a Entry,
    pub(crate) arrived: Instant,
    pub(crate) request_id: &'a str,
    /// The function takes the arguments out when it runs.
    pub(crate) call: Invocation,
    /// What the handler learns. The function takes the origin out when it runs.
    pub(crate) facts: Facts,
    /// Whether the transport can answer with a stream.
    pub(crate) can_stream: bool,
    pub(crate) terms: Terms,
    pub(crate) report: &'a mut Report,
    /// An `Asked` of each declared extension that has not had its turn.
    pub(super) options: Vec<(Name, Erased)>,
    /// There is one from the check of the arguments until the function runs.
    pub(super) prepared: Option<Prepared>,
}

/// How the work is to be stored and awaited. Extensions set these on the way in.
#[derive(Default)]
pub(crate) struct Terms {
    pub(crate) patience: Patience,
    pub(crate) priority: Priority,
    pub(crate) key: Option<KeyUse>,
    pub(crate) run_at: Option<Timestamp>,
    pub(crate) labels: Option<Arc<LabelSet>>,
}

/// How long a call waits for its operation, from the shortest to the longest.
#[derive(Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Patience {
    /// The acceptance is the answer.
    None,
    /// The outcome is the answer if it comes soon, and otherwise the acceptance.
    Brief,
    /// Only the outcome is an answer.
    #[default]
    Whole,
}

/// What has come of the call beside its verdict. It is filled in on the way out.
#[derive(Default)]
pub(crate) struct Report {
    /// Whether this call's work is in the store, under its key if it has one.
    pub(crate) is_stored: bool,
    /// Whether the verdict is what an earlier call has stored.
    pub(crate) is_replay: bool,
    /// The operation that the call has started, or has found under its key.
    pub(crate) operation: Option<Sighting>,
    pub(crate) acceptance: Option<Box<Acceptance>>,
    pub(crate) stream: Option<Box<Streamed>>,
    pub(crate) replies: Replies,
    pub(super) warnings: Vec<Warning>,
}

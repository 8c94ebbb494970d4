//! One call on its way through the pipeline.

use std::{fmt, sync::Arc};

use forrst_core::{
    Context, ErrorCode, Invocation, OperationId, RawJson, Timestamp, Version,
    extension::{Acceptance, Priority, RateUsage},
};
use serde::Serialize;
use tokio::time::Instant;

use super::{
    host::Host,
    options::{Asked, Erased, Name},
    replies::Replies,
    request::{Streamed, Way},
    warnings::Warning,
};
use crate::{
    engine::Sighting,
    functions::{Entry, Facts, Prepared},
    model::{Caller, Error, KeyUse, LabelSet, Notes, Queued, Stakes},
};

/// One call, as an extension sees it in its turn.
pub struct Exchange<'a> {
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
    pub(crate) way: Way,
    /// The request's `Accept-Language`.
    pub(crate) languages: Option<http::HeaderValue>,
    pub(crate) terms: Terms,
    pub(crate) report: &'a mut Report,
    /// An `Asked` of each declared extension that has not had its turn.
    pub(super) options: Vec<(Name, Erased)>,
    /// There is one from the check of the arguments until the function runs.
    pub(super) prepared: Option<Prepared>,
}

/// The most that an extension may keep with an operation, as JSON.
const KEPT_BYTES: usize = 8 << 10;

impl<'a> Exchange<'a> {
    /// The function that is called.
    pub fn function(&self) -> &str {
        &self.entry.name
    }

    /// The version that the call has led to.
    pub fn version(&self) -> &Version {
        &self.entry.version
    }

    /// Whether the call becomes an operation. That of an inline function does if it is queued during maintenance.
    pub fn is_operation(&self) -> bool {
        self.entry.runnable.is_some() || self.terms.is_queued
    }

    /// Whether the call is a dry run, and so must change nothing. It is known from [`Stage::Checked`](crate::extension::Stage::Checked)
    /// on, and before that, after [`Next::run`](crate::extension::Next::run).
    pub fn is_dry_run(&self) -> bool {
        self.terms.is_dry_run
    }

    /// Whether the function is one of the server's own, such as `status` or `ping`.
    pub fn is_built_in(&self) -> bool {
        self.entry.built_in
    }

    /// The id that the client gave the request.
    pub fn request_id(&self) -> &str {
        self.request_id
    }

    /// Who calls: the authenticator's answer, or without one, the unchecked `context.caller`.
    pub fn caller(&self) -> Option<Caller> {
        self.facts.scope.caller()
    }

    /// The arguments. Read them before [`Next::run`](crate::extension::Next::run), since the function takes them.
    pub fn arguments(&self) -> &RawJson {
        &self.call.arguments
    }

    /// The request's context, which the function takes too.
    pub fn context(&self) -> &Context {
        &self.facts.origin.context
    }

    /// After [`Next::run`](crate::extension::Next::run), the operation that the call has started or has found under its key.
    pub fn operation_id(&self) -> Option<OperationId> {
        self.report.operation.as_ref().map(|it| it.id.to_wire())
    }

    /// The extensions' data in the response.
    pub fn replies(&mut self) -> &mut Replies {
        &mut self.report.replies
    }

    /// Keeps up to 8 KiB for the handler and for later attempts, which read it with `kept`. It is stored with
    /// the operation, and its children and retries inherit it. No caller is shown it.
    pub fn keep(&mut self, name: Name, value: &impl Serialize) -> Result<(), Error> {
        let json = RawJson::new(value)?;
        if json.as_str().len() > KEPT_BYTES {
            let (urn, size) = (name.urn(Default::default()), json.as_str().len());
            let why = format!(
                "the extension {urn} would keep {size} bytes, and the limit is {KEPT_BYTES}"
            );
            return Err(
                Error::new(ErrorCode::InvalidArguments, why).with_detail("limit", KEPT_BYTES)
            );
        }
        self.facts.origin.kept.insert(name.urn(Default::default()).to_owned(), json);
        Ok(())
    }

    /// The options of an extension that is declared and has not had its turn.
    pub(crate) fn declared<Options: 'static>(&self) -> Option<&Options> {
        self.options
            .iter()
            .find_map(|(_, it)| it.downcast_ref::<Asked<Options>>())
            .map(|it| &it.options)
    }

    /// The author's settings of that type for the function.
    pub(crate) fn equipment<T: Send + Sync + 'static>(&self) -> Option<&'a T> {
        self.entry.equipment.get()
    }

    /// Opens the way by which an inline handler reports.
    pub(crate) fn notes(&mut self) -> Arc<Notes> {
        let meters = self.host.settings.meters.get(&self.entry.name);
        self.facts.notes.get_or_insert_with(|| Arc::new(Notes::new(meters))).clone()
    }

    /// Has the call stored for later, if it may be, in place of the error `reason`.
    pub(crate) fn queue(&mut self, reason: ErrorCode) -> bool {
        let Some(offer) = self.terms.may_queue.take() else { return false };
        let (queued, priority) = *offer;
        self.facts.origin.queued = Some(Box::new(Queued { reason, ..queued }));
        (self.terms.is_queued, self.terms.patience, self.terms.priority) =
            (true, Patience::None, priority);
        true
    }
}

impl fmt::Debug for Exchange<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Exchange").field("request_id", &self.request_id).finish_non_exhaustive()
    }
}

/// How the work is to be stored and awaited. Extensions set these on the way in.
#[derive(Default)]
pub(crate) struct Terms {
    pub(crate) patience: Patience,
    pub(crate) priority: Priority,
    pub(crate) key: Option<KeyUse>,
    pub(crate) run_at: Option<Timestamp>,
    pub(crate) labels: Option<Arc<LabelSet>>,
    pub(crate) stakes: Option<Box<Stakes>>,
    /// How the call would wait, if it could not run now.
    pub(crate) may_queue: Option<Box<(Queued, Priority)>>,
    pub(crate) is_queued: bool,
    /// Everything is checked, and nothing is stored or run.
    pub(crate) is_dry_run: bool,
    /// The refusal of a call whose arguments are sound, and of one whose caller is authorized too.
    pub(crate) unfit: Option<Error>,
    pub(crate) denied: Option<Error>,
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
    /// When the call was granted its stakes.
    pub(crate) granted_at: Option<Timestamp>,
    /// Whether the answer says only that the call will be run later.
    pub(crate) is_accepted: bool,
    /// Where the caller stands with the rate limit that the headers tell of.
    pub(crate) rate: Option<Box<RateUsage>>,
    pub(crate) acceptance: Option<Box<Acceptance>>,
    pub(crate) stream: Option<Box<Streamed>>,
    pub(crate) replies: Replies,
    pub(super) warnings: Vec<Warning>,
}

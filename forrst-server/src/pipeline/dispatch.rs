//! Takes a request through the checks that all transports share, to its function, and back.

use std::panic::{AssertUnwindSafe, catch_unwind};

use forrst_core::{
    Context, ErrorCode, ErrorObject, Invocation, JsonObject, RawJson, Request, Response,
    extension::{Acceptance, Extension, Trace, TracingData},
};
use tokio::time::Instant;
use tracing::{Instrument, Span, field::Empty};

use super::{inline, operation};
use crate::{
    engine::{Detail, Interest, Subscription},
    extensions,
    extensions::{Declared, Failure, Replies, Verdict, deadline::Deadline},
    functions::{
        call::Facts,
        description,
        registry::{Entry, Prepared},
    },
    model::{Error, Origin, Owner, Scope, Ticket, text},
    service::{Identity, Service, system},
};

/// What a transport knows of a request beside its body.
#[derive(Clone)]
pub(crate) struct Inbound {
    pub(crate) identity: Identity,
    pub(crate) trace: Option<Trace>,
    /// Stands in for a missing `context.caller`.
    pub(crate) caller: Option<String>,
    /// Whether the transport can answer with a stream.
    pub(crate) streams: bool,
    /// This call's own, if its answer may have to wait in memory for a client.
    pub(crate) ticket: Ticket,
}

impl Inbound {
    fn fill(&self, context: &mut Context) {
        if let Some(caller) = self.caller.as_deref().filter(|_| context.caller().is_none()) {
            context.insert("caller", caller);
        }
    }

    /// What the sender may reach, where there is no request to name a caller.
    #[cfg(any(feature = "jsonrpc", feature = "slop"))]
    pub(crate) fn scope(&self) -> Result<Scope, Error> {
        let mut context = Context::default();
        self.fill(&mut context);
        self.identity.clone().scope(&context)
    }
}

impl From<Identity> for Inbound {
    fn from(identity: Identity) -> Self {
        Self { identity, trace: None, caller: None, streams: false, ticket: Ticket::default() }
    }
}

pub(crate) struct Answer {
    pub(crate) response: Response,
    pub(crate) http_status: u16,
    /// Whether Forrst over HTTP sends the result alone, with no envelope.
    pub(crate) bare: bool,
    /// What to stream in place of the response, which is an acceptance or a replay.
    pub(crate) stream: Option<Box<Streamed>>,
}

pub(crate) struct Streamed {
    pub(crate) acceptance: Acceptance,
    pub(crate) subscription: Subscription,
}

impl From<Response> for Answer {
    fn from(response: Response) -> Self {
        Self { http_status: response.http_status(), response, bare: false, stream: None }
    }
}

/// A request that has passed every check.
pub(crate) struct Admitted {
    pub(crate) call: Invocation,
    pub(crate) facts: Facts,
    pub(crate) declared: Declared,
    pub(crate) deadline: Option<Deadline>,
}

/// What the response reports, however far the request got.
#[derive(Default)]
struct Notes {
    replies: Replies,
    deadline: Option<Deadline>,
    trace: Option<Trace>,
    /// Who has asked for a stream.
    stream: Option<Scope>,
    only_reads: bool,
}

impl Service {
    pub(crate) async fn dispatch(&self, request: Request, inbound: Inbound) -> Answer {
        let (arrived, limit) = (Instant::now(), self.settings().limits.request_id_bytes);
        let count = self.0.monitor.call(&request.call.function, arrived);
        if request.id.len() > limit {
            let message = format!("id: longer than the limit of {limit} bytes");
            let error = ErrorObject::new(ErrorCode::InvalidRequest, message).with_pointer("/id");
            count(std::slice::from_ref(&error));
            return Response::failure(None, vec![error.with_detail("limit", limit)]).into();
        }
        let span = tracing::info_span!(
            "call",
            function = text::cut(&request.call.function, 255),
            request_id = request.id,
            trace_id = Empty,
            span_id = Empty,
        );
        let (id, is_health) = (Some(request.id.clone()), system::is_health(&request.call.function));
        let is_discovery = request.call.function == description::DISCOVER.name();
        let (mut notes, ticket) = (Notes::default(), inbound.ticket.clone());
        let mut verdict = self.answer(request, inbound, arrived, &mut notes).instrument(span).await;

        let Notes { mut replies, deadline, trace, stream, only_reads } = notes;
        let stream = match stream {
            Some(scope) => Box::pin(self.stream(scope, &ticket, &mut replies)).await,
            None => None,
        };
        let sent = verdict.as_ref().map_err(|failure| &failure.errors);
        if ticket.share().is_some()
            && (only_reads || replies.is_replay)
            && stream.is_none()
            && let Err(full) = self.budget().check_answer(&sent)
        {
            // Beside an operation's id, the error would read as that operation's own failure.
            replies.list.clear();
            verdict = Err(full.into());
        }
        deadline.inspect(|deadline| deadline.reply(&mut replies));
        trace.inspect(|it| {
            replies.add(Extension::Tracing, &TracingData::new(it, arrived.elapsed()))
        });
        let mut response = match verdict {
            Ok(result) => Response::success(id, result),
            Err(failure) => {
                extensions::retry::reply(&failure, &mut replies);
                Response::failure(id, failure.errors)
            }
        };
        count(&response.errors);
        response.extensions = replies.list;
        let node = self.settings().node.as_deref();
        response.meta = node.map(|node| JsonObject::from_iter([("node".to_owned(), node.into())]));
        let bare = is_discovery && response.errors.is_empty();
        let mut answer = Answer { bare, stream, ..response.into() };
        if is_health && system::is_unhealthy(&answer.response.result) {
            answer.http_status = 503;
        }
        answer
    }

    /// Follows the operation that `replies` name. If that cannot be done, the acceptance stands.
    async fn stream(
        &self,
        scope: Scope,
        ticket: &Ticket,
        replies: &mut Replies,
    ) -> Option<Box<Streamed>> {
        let accepted =
            replies.list.iter().find(|it| Extension::of(&it.urn) == Some(Extension::Async));
        let acceptance: Acceptance = accepted?.data.as_ref()?.parse().ok()?;
        let subscription = self
            .engine()?
            .subscribe(Interest {
                id: Some(acceptance.operation_id.clone()),
                scope,
                detail: Detail::WithoutSteps,
                share: ticket.share()?.clone(),
            })
            .await;
        replies.add(Extension::Stream, &serde_json::json!({"enabled": subscription.is_ok()}));
        Some(Box::new(Streamed { acceptance, subscription: subscription.ok()? }))
    }

    async fn answer(
        &self,
        request: Request,
        inbound: Inbound,
        arrived: Instant,
        notes: &mut Notes,
    ) -> Verdict {
        let Request { id, mut call, mut context, extensions: declarations, .. } = request;
        inbound.fill(&mut context);
        let (scope, served) = match inbound.identity {
            // Without a store's extensions, a stranger's call leaves nothing behind.
            Identity::Refused(_) if system::is_open(&call) => {
                (Scope::Own(Owner::default()), extensions::served(false))
            }
            // A handler may pass on its request's context, in which anybody can claim any name.
            Identity::Unchecked if self.authenticates() => {
                (Scope::Open(Owner::default()), extensions::served(self.engine().is_some()))
            }
            identity => (identity.scope(&context)?, extensions::served(self.engine().is_some())),
        };
        let entry = self.0.registry.find(&call.function, call.version.as_ref())?;
        let mut declared = Declared::read(&declarations, served, &mut notes.replies)?;
        if entry.only_reads {
            // A replay would be stale, and would keep a copy of a record for each poll.
            declared.idempotency = None;
        }
        notes.only_reads = entry.only_reads;
        if extensions::stream::applies(
            &mut declared,
            &entry.name,
            entry.runnable.is_some(),
            inbound.streams,
        )? {
            notes.stream = Some(scope.clone());
        }
        let deadline =
            declared.deadline.as_ref().map(|asked| Deadline::new(asked.options, arrived));
        notes.deadline = deadline;
        let trace = extensions::tracing::span(declared.tracing.as_ref(), &context, inbound.trace)?;
        if let Some(trace) = &trace {
            Span::current().record("trace_id", &trace.trace_id).record("span_id", &trace.span_id);
            notes.trace = declared.tracing.as_ref().map(|_| trace.clone());
        }
        let prepared = self.prepare(entry, &mut call.arguments, &scope, scope.owner()).await?;
        deadline.map(Deadline::check).transpose()?;

        let admin = matches!(scope, Scope::Admin(_));
        let origin =
            Origin { abandon_at: None, request_id: id, context, trace, callback_url: None, admin };
        let facts =
            Facts { scope, origin, deadline: deadline.map(Deadline::at), ticket: inbound.ticket };
        let admitted = Admitted { call, facts, declared, deadline };
        match prepared {
            Prepared::Inline(start) => {
                inline::call(self, start, entry.built_in, admitted, &mut notes.replies).await
            }
            Prepared::Operation { runnable, concurrency_key } => {
                let called =
                    operation::call(self, runnable, concurrency_key, admitted, &mut notes.replies);
                // Boxed, so that an inline call does not carry the size of this future.
                Box::pin(called).await
            }
        }
    }

    /// Checks the arguments of work for `owner`, and that `scope` may ask for it.
    pub(crate) async fn prepare(
        &self,
        entry: &Entry,
        arguments: &mut RawJson,
        scope: &Scope,
        owner: &Owner,
    ) -> Result<Prepared, Failure> {
        // A `Deserialize` or a concurrency key is the application's code too.
        let prepared = catch_unwind(AssertUnwindSafe(|| (entry.prepare)(arguments, owner)));
        let prepared = prepared.map_err(Error::panicked)??;
        if !entry.built_in {
            let call =
                || Invocation::new(&entry.name, Some(entry.version.clone()), arguments.clone());
            self.authorize(scope, call).await?;
        }
        Ok(prepared)
    }
}

//! Calls from the application's own code, with no socket.

use std::{fmt, future::IntoFuture, time::Duration};

use forrst_core::{
    Context, ErrorCode, ErrorObject, Function, Invocation, OperationId, RawJson, Record, Request,
    Response, Timestamp,
    extension::{
        AsyncOptions, Declaration, ExtensionOptions, IdempotencyOptions, Priority, PriorityOptions,
        Spelling, SubmitOptions, Trace,
    },
};
use futures_util::future::BoxFuture;
use serde::{Serialize, de::DeserializeOwned};

use super::handle::Service;
use crate::{
    engine::{Detail, Download, Until, parse_id},
    extensions::{
        actions::Actor, asynchronous::Async, idempotency::Idempotency, priority::Prioritize,
        submit::Submit,
    },
    model::{Caller, Error, Limits, Scope, Ticket},
    pipeline::{Answer, CallRequest, Failure, Identity, Inbound, Way, declare, verdict},
};

/// A call from the application's own code. Awaiting it makes the call.
///
/// It passes the same checks as one from outside, but for the authenticator.
#[must_use = "a call does nothing until it is awaited"]
pub struct LocalCall<T> {
    service: Service,
    call: Result<Invocation, ErrorObject>,
    context: Context,
    inbound: Inbound,
    asynchronous: AsyncOptions,
    key: Option<IdempotencyOptions>,
    follows_retries: bool,
    priority: Option<PriorityOptions>,
    submit: Option<SubmitOptions>,
    others: Vec<Declaration>,
    finish: fn(Service, Answer) -> BoxFuture<'static, Result<T, ErrorObject>>,
}

impl Service {
    /// Starts an operation, and returns its id once it is stored.
    pub fn submit<Args: Serialize, Output>(
        &self,
        function: Function<Args, Output>,
        arguments: &Args,
    ) -> LocalCall<OperationId> {
        self.submit_checked(invocation(function, arguments))
    }

    /// As [`Service::submit`], for a function that is known only at run time.
    pub fn submit_raw(&self, call: Invocation) -> LocalCall<OperationId> {
        self.submit_checked(Ok(call))
    }

    fn submit_checked(&self, call: Result<Invocation, ErrorObject>) -> LocalCall<OperationId> {
        let call =
            call.and_then(|it| match self.host().find_any(&it.function, it.version.as_ref()) {
                Ok(entry) if entry.runnable.is_none() => {
                    let message = format!("{} is an inline function; use `call`", it.function);
                    Err(ErrorObject::new(ErrorCode::ExtensionNotApplicable, message))
                }
                _ => Ok(it),
            });
        let mut call = self.local(call, |_, answer| Box::pin(async { id_in(answer) }));
        call.asynchronous.preferred = true;
        call
    }

    /// Calls a function and returns its result, however long an operation takes.
    pub fn call<Args: Serialize, Output: DeserializeOwned + 'static>(
        &self,
        function: Function<Args, Output>,
        arguments: &Args,
    ) -> LocalCall<Output> {
        self.local(invocation(function, arguments), |service, answer| {
            Box::pin(async move {
                forrst_core::reserved::from_str(service.follow(answer).await?.as_str()).map_err(
                    |why| {
                        let message = format!("the result does not fit the expected type: {why}");
                        ErrorObject::new(ErrorCode::InternalError, message)
                    },
                )
            })
        })
    }

    /// As [`Service::call`], for a function that is known only at run time.
    pub fn call_raw(&self, call: Invocation) -> LocalCall<RawJson> {
        self.local(Ok(call), |service, answer| {
            Box::pin(async move { service.follow(answer).await })
        })
    }

    /// The record of any operation. A failed one is no error here.
    pub async fn status(&self, id: &OperationId) -> Result<Record, ErrorObject> {
        let (engine, scope) = self.reach()?;
        engine
            .reader(&scope, &Ticket::default())
            .record(id, Detail::Whole)
            .await
            .map_err(Error::publish)
    }

    /// The record of any operation once it is final, or as it stands when this service shuts down.
    pub async fn wait(&self, id: &OperationId) -> Result<Record, ErrorObject> {
        let (engine, scope) = self.reach()?;
        engine
            .reader(&scope, &Ticket::default())
            .wait(id, Until::default())
            .await
            .map_err(Error::publish)
    }

    /// Cancels any operation.
    pub async fn cancel(&self, id: &OperationId) -> Result<(), ErrorObject> {
        let (_, scope) = self.reach()?;
        Actor { host: self.host(), scope: &scope }
            .cancel(id, false)
            .await
            .map(drop)
            .map_err(Error::publish)
    }

    /// Opens an artifact of any operation.
    pub async fn read_artifact(
        &self,
        id: &OperationId,
        name: &str,
    ) -> Result<Download, ErrorObject> {
        let (engine, scope) = self.reach()?;
        engine.download(id, name, &scope).await.map_err(Error::publish)
    }

    /// Answers a request as the application itself, which is an operator and reaches every operation.
    /// For a request from outside, use [`Service::handle_as`].
    pub async fn handle(&self, request: Request) -> Response {
        self.dispatch(request.into(), self.inbound()).await.response
    }

    /// Answers a request from a caller whom the application has authenticated.
    pub async fn handle_as(&self, caller: Caller, request: Request) -> Response {
        self.dispatch(request.into(), Identity::Caller(caller).into()).await.response
    }

    fn local<T>(
        &self,
        call: Result<Invocation, ErrorObject>,
        finish: fn(Service, Answer) -> BoxFuture<'static, Result<T, ErrorObject>>,
    ) -> LocalCall<T> {
        let call = call.and_then(|Invocation { function, version, arguments, .. }| {
            let Limits { request_bytes, nesting, .. } = self.settings().limits;
            if arguments.as_str().len() > request_bytes {
                return Err(unfit(format!(
                    "the arguments are over the limit of {request_bytes} bytes"
                )));
            }
            // Nothing is to be stored that a request could not hold.
            Invocation::checked(&function, version, arguments, nesting)
        });
        let (context, asynchronous, key, follows_retries, priority, submit) = Default::default();
        let (service, inbound) = (self.clone(), self.inbound());
        LocalCall {
            service,
            call,
            context,
            inbound,
            asynchronous,
            key,
            follows_retries,
            priority,
            submit,
            others: Vec::new(),
            finish,
        }
    }

    /// The result in `answer`, or that of the operation which it accepts.
    async fn follow(&self, answer: Answer) -> Result<RawJson, ErrorObject> {
        let Answer { mut response, acceptance, .. } = answer;
        let Some(accepted) = acceptance.filter(|it| !it.status.is_final()) else {
            return response.errors.drain(..).next().map_or(Ok(response.result), Err);
        };
        self.outcome(&accepted.operation_id).await
    }

    pub(crate) async fn outcome(&self, id: &OperationId) -> Result<RawJson, ErrorObject> {
        let engine = self.host().require_engine().map_err(Error::publish)?;
        let (scope, ticket) = (Scope::everything(), Ticket::default());
        let reader = engine.reader(&scope, &ticket);
        let mut seen =
            async { reader.outcome(parse_id(id)?, None).await }.await.map_err(Error::publish)?;
        let outcome = if self.is_own() { seen.take_outcome() } else { reader.masked_outcome(seen) };
        let outcome = outcome.ok_or_else(|| {
            ErrorObject::new(
                ErrorCode::Unavailable,
                "the service shut down before the operation ended",
            )
            .with_detail("operation_id", id)
        })?;
        verdict(outcome).map(|returned| returned.json).map_err(Failure::into_first)
    }
}

fn invocation<Args: Serialize, Output>(
    function: Function<Args, Output>,
    arguments: &Args,
) -> Result<Invocation, ErrorObject> {
    let version = function.version().parse().map_err(unfit)?;
    Ok(Invocation::new(function.name(), Some(version), RawJson::new(arguments).map_err(unfit)?))
}

/// The operation that an answer names, even if it has failed under this key before.
fn id_in(Answer { mut response, acceptance, .. }: Answer) -> Result<OperationId, ErrorObject> {
    let id = acceptance.map(|acceptance| acceptance.operation_id);
    id.ok_or_else(|| response.errors.drain(..).next().unwrap_or_else(|| unfit("no operation")))
}

fn unfit(why: impl fmt::Display) -> ErrorObject {
    ErrorObject::new(ErrorCode::InvalidArguments, why.to_string())
}

impl<T> LocalCall<T> {
    /// Makes the call as `caller`, who then owns the operation and is subject to authorization.
    pub fn caller(mut self, caller: Caller) -> Self {
        self.inbound.identity = Identity::Caller(caller);
        self.service =
            self.service.standing_for(self.inbound.identity.clone(), self.inbound.is_local);
        self
    }

    /// Declares one of the protocol's extensions, such as a lock. To read its data, use [`Service::handle`].
    pub fn with<Options: ExtensionOptions>(mut self, options: Options) -> Self {
        match Declaration::new(Options::EXTENSION.urn(Spelling::default()), &options) {
            Ok(declaration) => self.others.push(declaration),
            Err(why) => return self.refused(why),
        }
        self
    }

    /// Makes a repeat of this call return the same operation or result.
    pub fn idempotency_key(mut self, key: impl Into<String>) -> Self {
        self.key = Some(IdempotencyOptions::new(key));
        self
    }

    /// If the operation under the idempotency key has been retried, answers for its latest retry.
    pub fn follow_retries(mut self, follow: bool) -> Self {
        self.follows_retries = follow;
        self
    }

    /// Sets the operation's place in the queue.
    pub fn priority(mut self, level: Priority) -> Self {
        self.priority.get_or_insert_default().level = level;
        self
    }

    /// Starts the operation no sooner than this.
    pub fn delay(mut self, delay: Duration) -> Self {
        let options = self.submit.get_or_insert_default();
        (options.delay, options.run_at) = (Some(delay.into()), None);
        self
    }

    /// Starts the operation no earlier than this. A time in the past means now.
    pub fn run_at(mut self, time: Timestamp) -> Self {
        let options = self.submit.get_or_insert_default();
        (options.delay, options.run_at) = (None, Some(time));
        self
    }

    /// Gives the operation a label, by which [`Service::search`] finds it and its children.
    pub fn label(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.submit.get_or_insert_default().labels.insert(name.into(), value.into());
        self
    }

    pub(super) fn refused(self, why: impl fmt::Display) -> Self {
        Self { call: Err(unfit(why)), ..self }
    }

    /// Has the outcome posted to `url`.
    pub fn callback_url(mut self, url: impl Into<String>) -> Self {
        self.asynchronous.callback_url = Some(url.into());
        self
    }

    /// Passes `context` to the handler.
    pub fn context(mut self, context: Context) -> Self {
        self.context = context;
        self
    }

    /// Makes the call a part of `trace`.
    pub fn trace(mut self, trace: Trace) -> Self {
        self.inbound.trace = Some(trace);
        self
    }
}

impl<T: 'static> IntoFuture for LocalCall<T> {
    type Output = Result<T, ErrorObject>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(mut self) -> Self::IntoFuture {
        self.key.iter_mut().for_each(|key| key.follow_retries = self.follows_retries);
        Box::pin(async move {
            let declared = [
                self.service.engine().map(|_| declare::<Async>(self.asynchronous)),
                self.key.map(declare::<Idempotency>),
                self.priority.map(declare::<Prioritize>),
                self.submit.map(declare::<Submit>),
            ];
            let request = CallRequest {
                id: format!("local_{:016x}", rand::random::<u64>()),
                call: self.call?,
                context: self.context,
                extensions: declared
                    .into_iter()
                    .flatten()
                    .chain(self.others.into_iter().map(Into::into))
                    .collect(),
            };
            let way = if self.service.is_own() { Way::Own } else { Way::Method };
            let answer = self.service.dispatch(request, Inbound { way, ..self.inbound }).await;
            (self.finish)(self.service, answer).await
        })
    }
}

impl<T> fmt::Debug for LocalCall<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let function = self.call.as_ref().map(|call| &call.function);
        f.debug_struct("LocalCall").field("function", &function).finish_non_exhaustive()
    }
}

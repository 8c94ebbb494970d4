//! The handle of an operation.

use std::{
    fmt,
    marker::PhantomData,
    pin::Pin,
    sync::Arc,
    task::{self, Poll},
    time::Duration,
};

use forrst_core::{
    Context, ErrorCode, ErrorObject, Invocation, MessageType, OperationId, RawJson, Record, Status,
    Timestamp,
    extension::{
        Acceptance, CANCEL, Cancellation, Declaration, Extension, ExtensionData,
        IdempotencyOptions, RedactOptions, Target,
    },
    operations::{
        DELETE, Deleted, INSPECT, Inspection, KILL, RETRY_WITH, RetryArguments, SEND,
        SendArguments, Sent, UNSHARE, Unshared,
    },
};
use futures_util::{
    Stream, StreamExt,
    future::BoxFuture,
    stream::{self, BoxStream},
};
use serde::{Serialize, de::DeserializeOwned};
use tokio::time::Instant;

use crate::{
    Client, Download, Error, Logs, Replies, Share,
    client::{decode, invocation, unique},
    follow::{Follower, Until},
    retry::Kind,
    watch::{Watch, end_of},
};

/// One operation on the server. Dropping the handle leaves the operation running.
pub struct Handle<Output> {
    follower: Arc<Follower>,
    output: PhantomData<fn() -> Output>,
}

impl<Output> Handle<Output> {
    pub(crate) fn attached(client: Client, id: OperationId, context: Context) -> Self {
        Self::of(Arc::new(Follower::attached(client, id, context)))
    }

    pub(crate) fn of(follower: Arc<Follower>) -> Self {
        Self { follower, output: PhantomData }
    }

    pub(crate) fn typed<Other>(self) -> Handle<Other> {
        Handle::of(self.follower)
    }

    /// Names the operation. Keep it to [`attach`](Client::attach) from another process.
    pub fn id(&self) -> &OperationId {
        &self.follower.id
    }

    /// The data of one of the protocol's extensions in the answer that accepted the operation, such as the owner
    /// of its lock. A handle from [`attach`](Client::attach) has none.
    pub fn data<Data: ExtensionData>(&self) -> Option<Data> {
        self.follower.replies.data()
    }

    /// The data of all extensions in that answer.
    pub fn replies(&self) -> &Replies {
        &self.follower.replies
    }

    /// A handle that reads the record, and inspects, with these options of the redact extension.
    #[must_use = "this returns a new handle, and leaves the old one as it was"]
    pub fn redact(&self, options: &RedactOptions) -> Self {
        let Follower { client, id, context, replies, .. } = &*self.follower;
        let mut follower = Follower::attached(client.clone(), id.clone(), context.clone());
        let urn = Extension::Redact.urn(client.settings().spelling);
        follower.view.extend(Declaration::new(urn, options));
        follower.replies = replies.clone();
        Self::of(Arc::new(follower))
    }

    /// Asks for the record now. A failed or cancelled operation has a record like any other, so an
    /// error means only that the record could not be read.
    pub async fn status(&self) -> Result<Record, Error> {
        self.follower.read(Kind::Repeatable).await
    }

    /// The record with the operation's arguments, its owner and its attempts. Only an operator
    /// is told the causes of internal errors.
    pub async fn inspect(&self) -> Result<Inspection, Error> {
        let Follower { client, id, context, view, .. } = &*self.follower;
        let call = Target::new(id.clone()).call(INSPECT.name());
        client.ask_as(Kind::Repeatable, &call, context, view, &mut client.retrier()).await
    }

    /// Opens the artifact with this name. If the operation has none of that name, the code is
    /// `NOT_FOUND`. The client's bearer token may be one from [`share`](Self::share).
    pub async fn download(&self, name: impl AsRef<str>) -> Result<Download, Error> {
        Download::open(&self.follower.client, self.id(), name.as_ref()).await
    }

    /// Makes a token that opens this operation's [`url`](Self::url), and nothing else, to whoever
    /// has it. It lasts for `ttl`, which is at most 7 days.
    pub fn share(&self, ttl: Duration) -> Share {
        Share::new(self.follower.clone(), ttl)
    }

    /// Revokes all tokens of the operation, and gives their number.
    pub async fn unshare(&self) -> Result<u64, Error> {
        Ok(self.ask::<Unshared>(UNSHARE.name()).await?.revoked)
    }

    /// Where plain HTTP gets the record, with `/events` and `/artifacts/NAME` below it. This is
    /// made from the client's own URL, so it keeps a proxy's prefix, and has no credentials.
    ///
    /// A JSON-RPC URL that does not end in `/jsonrpc` gives [`Error::Invalid`].
    pub fn url(&self) -> Result<String, Error> {
        let mut url = self.follower.client.plain()?.url(&[self.id().as_str()])?;
        url.set_query(None);
        Ok(url.into())
    }

    /// Waits for the operation's end, and gives its result. Once the handle has seen the end, this
    /// sends nothing.
    pub fn wait(&self) -> Wait<Output> {
        Wait { handle: self.clone(), timeout: None }
    }

    /// The record each time it is seen to have changed. The stream ends after the final record, or
    /// after an [`Error::Poll`].
    pub fn updates(&self) -> Updates {
        let start = Some((Watch::new(self.follower.clone(), Until::Now), None));
        let changes = stream::unfold(start, |state| async move {
            let (mut watch, mut shown) = state?;
            let change = next_change(&mut watch, &mut shown).await;
            let goes_on = change.as_ref().is_ok_and(|record| !record.status.is_final());
            Some((change, goes_on.then_some((watch, shown))))
        });
        Updates(changes.fuse().boxed())
    }

    /// Cancels the operation. One that has ended, or cannot be stopped, gives the code
    /// `ASYNC_CANNOT_CANCEL`.
    pub async fn cancel(&self) -> Result<Cancellation, Error> {
        self.stop(CANCEL.name()).await
    }

    /// Cancels the operation with no grace period, or ends that of an earlier cancellation.
    pub async fn kill(&self) -> Result<Cancellation, Error> {
        self.stop(KILL.name()).await
    }

    /// The operation's log, as a stream that can also begin at the tail, follow, or give one page.
    pub fn logs(&self) -> Logs {
        Logs::new(self.follower.clone())
    }

    /// Puts a message into the operation's mailbox; `&()` is no body. Once the operation has ended
    /// the code is `CONFLICT`.
    ///
    /// A request that may have arrived is repeated only under an idempotency key, which it gets if
    /// the server's capabilities have [`ATOMIC_KEYS`](forrst_core::operations::ATOMIC_KEYS). After
    /// an [`Error::Transport`] the message is there once or not at all.
    pub async fn send(
        &self,
        kind: impl Into<String>,
        body: &impl Serialize,
    ) -> Result<Sent, Error> {
        let body = RawJson::new(body)
            .map_err(|why| Error::invalid(format!("the message's body is not JSON: {why}")))?;
        self.once(invocation(SEND, &SendArguments::new(self.id().clone(), kind, body))?).await
    }

    /// As [`send`](Self::send), for a message whose type fixes that of its body.
    pub async fn send_message<Body: Serialize>(
        &self,
        kind: MessageType<Body>,
        body: &Body,
    ) -> Result<Sent, Error> {
        self.send(kind.name(), body).await
    }

    /// Runs a failed or cancelled operation again, as a new one with the same arguments and
    /// finished steps. The request is repeated as that of [`send`](Self::send) is.
    pub async fn retry(&self) -> Result<Self, Error> {
        self.again(false).await
    }

    /// As [`retry`](Self::retry), but the new operation begins with no steps and no messages. A
    /// server that is too old for this gives [`Error::Invalid`], and nothing is started.
    pub async fn retry_fresh(&self) -> Result<Self, Error> {
        let Follower { client, context, .. } = &*self.follower;
        // The two came together, and a server from before would ignore `fresh` and copy the steps.
        if !client.features(context, client.retrier()).await?.atomic_keys {
            let why = "the server cannot retry afresh, and would keep the finished steps; \
                       upgrade it, or make a new call";
            return Err(Error::invalid(why));
        }
        self.again(true).await
    }

    async fn again(&self, fresh: bool) -> Result<Self, Error> {
        let Follower { client, id, context, .. } = &*self.follower;
        let mut arguments = RetryArguments::new(id.clone());
        arguments.fresh = fresh;
        let new: Acceptance = self.once(invocation(RETRY_WITH, &arguments)?).await?;
        Ok(Self::attached(client.clone(), new.operation_id, context.clone()))
    }

    /// Removes an operation that has ended, with its result, log and messages.
    pub async fn delete(&self) -> Result<(), Error> {
        let Follower { client, id, context, .. } = &*self.follower;
        let (call, mut retrier) = (Target::new(id.clone()).call(DELETE.name()), client.retrier());
        match client.ask::<Deleted>(&call, context, &mut retrier).await {
            // The try whose answer was lost did the deleting.
            Err(error)
                if error.code() == Some(&ErrorCode::AsyncOperationNotFound)
                    && retrier.take_doubt().is_some() =>
            {
                Ok(())
            }
            other => other.map(drop),
        }
    }

    async fn ask<T: DeserializeOwned>(&self, function: &'static str) -> Result<T, Error> {
        let Follower { client, id, context, .. } = &*self.follower;
        client.ask(&Target::new(id.clone()).call(function), context, &mut client.retrier()).await
    }

    /// Makes a call that must not take effect twice. A key is no help where the server stores it
    /// apart from the effect: a crash between the two would let a repeat through.
    async fn once<T: DeserializeOwned>(&self, call: Invocation) -> Result<T, Error> {
        let Follower { client, context, .. } = &*self.follower;
        let settings = client.settings();
        let keyed = settings.automatic_keys
            && client.features(context, client.retrier()).await?.atomic_keys;
        let urn = Extension::Idempotency.urn(settings.spelling);
        let key = keyed.then(|| Declaration::new(urn, &IdempotencyOptions::new(unique("key"))));
        let key = key.and_then(Result::ok);
        let kind = if key.is_some() { Kind::Repeatable } else { Kind::Unkeyed };
        client.ask_as(kind, &call, context, key.as_slice(), &mut client.retrier()).await
    }

    async fn stop(&self, function: &'static str) -> Result<Cancellation, Error> {
        let Follower { client, id, context, .. } = &*self.follower;
        let mut retrier = client.retrier();
        let call = Target::new(id.clone()).call(function);
        match client.ask(&call, context, &mut retrier).await {
            // The try whose answer was lost did the cancelling.
            Err(error)
                if error.errors().iter().any(was_cancelled) && retrier.take_doubt().is_some() =>
            {
                let mut cancellation = Cancellation::new(id.clone(), Timestamp::now());
                cancellation.cancelled_at = None;
                Ok(cancellation)
            }
            other => other,
        }
    }

    pub(crate) async fn outcome(&self, limit: Limit) -> Result<RawJson, Error> {
        let record = limit.bound(Some(self.id()), end_of(self.follower.clone())).await?;
        let operation_id = self.id().clone();
        match record.status {
            Status::Failed => Err(Error::Failed { operation_id, errors: record.errors }),
            Status::Cancelled => Err(Error::Cancelled { operation_id }),
            _ => Ok(record.result.unwrap_or_default()),
        }
    }
}

fn was_cancelled(error: &ErrorObject) -> bool {
    let status = error.detail("status").or_else(|| error.detail("current_status"));
    error.code == ErrorCode::AsyncCannotCancel && status == Some(Status::Cancelled)
}

/// Reads until the record differs from the one `shown`, and is not an older one from a replica.
async fn next_change(watch: &mut Watch, shown: &mut Option<Record>) -> Result<Record, Error> {
    loop {
        let record = watch.next().await?;
        if record.status.is_final() {
            return Ok(record);
        }
        let mut content = record.clone();
        content.retry_after = None;
        let is_news = |shown: &Record| {
            let older = content.revision.zip(shown.revision).is_some_and(|(new, old)| new < old);
            *shown != content && shown.status.may_become(content.status) && !older
        };
        if shown.as_ref().is_none_or(is_news) {
            *shown = Some(content);
            return Ok(record);
        }
    }
}

impl<Output> Clone for Handle<Output> {
    fn clone(&self) -> Self {
        Self::of(self.follower.clone())
    }
}

impl<Output> fmt::Debug for Handle<Output> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Handle").field(self.id()).finish()
    }
}

/// The caller's own bound on waiting.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Limit {
    pub(crate) since: Instant,
    pub(crate) timeout: Option<Duration>,
}

impl Limit {
    pub(crate) async fn bound<T>(
        self,
        operation_id: Option<&OperationId>,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let Some(after) = self.timeout else { return work.await };
        let outcome = tokio::time::timeout(after.saturating_sub(self.since.elapsed()), work).await;
        outcome.map_err(|_| Error::Timeout { operation_id: operation_id.cloned(), after })?
    }
}

/// Gives an operation's result when it is awaited.
#[derive(Debug)]
#[must_use = "nothing is sent until this is awaited"]
pub struct Wait<Output> {
    handle: Handle<Output>,
    timeout: Option<Duration>,
}

impl<Output> Wait<Output> {
    /// Stops waiting after this long, with [`Error::Timeout`]. The operation goes on. Without it
    /// there is no limit.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }
}

impl<Output: DeserializeOwned + 'static> IntoFuture for Wait<Output> {
    type Output = Result<Output, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        let (limit, handle) = (Limit { since: Instant::now(), timeout: self.timeout }, self.handle);
        Box::pin(async move { decode(handle.outcome(limit).await?, Some(handle.id())) })
    }
}

/// The changing record of an operation. See [`Handle::updates`].
#[must_use = "nothing is sent until the stream is polled"]
pub struct Updates(BoxStream<'static, Result<Record, Error>>);

impl Stream for Updates {
    type Item = Result<Record, Error>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.poll_next_unpin(cx)
    }
}

impl fmt::Debug for Updates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Updates").finish_non_exhaustive()
    }
}

//! The builders that `call` and `start` return.

use std::{marker::PhantomData, time::Duration};

use forrst_core::{
    Context, Invocation, RawJson, Timestamp,
    extension::{
        Declaration, DryRunOptions, Extension, ExtensionOptions, Preview, Priority,
        PriorityOptions, Trace,
    },
};
use futures_util::future::BoxFuture;
use serde::de::DeserializeOwned;
use tokio::time::Instant;

use crate::{
    Answered, Client, Error, Handle, Submitted,
    client::decode,
    handle::Limit,
    submit::{Manner, Submit},
};

/// A server may hold a call for 20 s in the hope of its outcome, and the answer has to travel too.
const LONGEST_HOLD: Duration = Duration::from_secs(25);

/// A call that is sent when it is awaited, and gives the function's result.
///
/// Dropping the future stops the waiting, and not the operation.
#[derive(Debug)]
#[must_use = "nothing is sent until this is awaited"]
pub struct Call<Output> {
    call: Result<Invocation, Error>,
    submit: Submit,
    timeout: Option<Duration>,
    output: PhantomData<fn() -> Output>,
}

/// A call that is sent when it is awaited, and gives the operation's [`Handle`].
///
/// A key that was used before gives the handle of the earlier operation, even if that has ended.
/// An inline function gives [`Error::Inline`] with its result; see [`submit`](Self::submit).
#[derive(Debug)]
#[must_use = "nothing is sent until this is awaited"]
pub struct Start<Output> {
    call: Result<Invocation, Error>,
    submit: Submit,
    output: PhantomData<fn() -> Output>,
}

macro_rules! options {
    () => {
        /// Names the work, so that it runs once however often it is submitted: 1 to 255 bytes.
        /// With a key, a submit that may have arrived is tried again.
        pub fn idempotency_key(mut self, key: impl Into<String>) -> Self {
            self.submit.key = Some(key.into());
            self
        }

        /// How long the server keeps the key and its outcome. It has no effect without a key.
        pub fn idempotency_ttl(mut self, ttl: Duration) -> Self {
            self.submit.key_ttl = Some(ttl);
            self
        }

        /// If the key's operation has been retried, gives its latest retry in its place. So a
        /// program that is run again learns the retry's outcome, and not the first failure. Without
        /// a key, or with a server that cannot do this, the result is [`Error::Invalid`].
        pub fn follow_retries(mut self, follow: bool) -> Self {
            self.submit.follow_retries = follow;
            self
        }

        /// The operation's place in the queue.
        pub fn priority(mut self, level: Priority) -> Self {
            let mut options = PriorityOptions::default();
            options.level = level;
            self.submit.declare_known(Extension::Priority, &options);
            self
        }

        /// Adds a label by which [`Client::search`] finds the operation, in place of an earlier one
        /// of that name. The server takes at most 16, with names of 1 to 63 bytes and values of up
        /// to 255. Servers of other projects ignore labels.
        pub fn label(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
            self.submit.options.labels.insert(name.into(), value.into());
            self
        }

        /// Starts the operation no sooner than this after the server has accepted it, in place of
        /// an earlier [`run_at`](Self::run_at). A server that cannot delay a start gives
        /// [`Error::Invalid`], and nothing is started.
        pub fn delay(mut self, delay: Duration) -> Self {
            (self.submit.options.delay, self.submit.options.run_at) = (Some(delay.into()), None);
            self
        }

        /// Starts the operation no earlier than this time, in place of an earlier
        /// [`delay`](Self::delay). A time in the past means now. A server that cannot delay a start
        /// gives [`Error::Invalid`], and nothing is started.
        pub fn run_at(mut self, time: Timestamp) -> Self {
            (self.submit.options.delay, self.submit.options.run_at) = (None, Some(time));
            self
        }

        /// Where the server posts the outcome.
        pub fn callback_url(mut self, url: impl Into<String>) -> Self {
            self.submit.callback_url = Some(url.into());
            self
        }

        /// The time that the server has to answer: with an inline function's result, or with an
        /// acceptance. A retry gets what is left of it. It does not bound an operation.
        pub fn deadline(mut self, deadline: Duration) -> Self {
            self.submit.deadline = Some(deadline);
            self
        }

        /// Passes a context on, with its `caller` replaced by this client's own.
        pub fn context(mut self, context: Context) -> Self {
            self.submit.context = context;
            self
        }

        /// Makes the call a part of a distributed trace.
        pub fn trace(mut self, trace: Trace) -> Self {
            self.submit.declare_known(Extension::Tracing, &trace);
            self
        }

        /// Asks for the extension that `options` belong to, such as [`LockOptions`](crate::extension::LockOptions).
        /// A lock, a dry run or a simulation is sent only to a server whose capabilities list it, and otherwise
        /// gives [`Error::Invalid`].
        pub fn with(mut self, options: impl ExtensionOptions) -> Self {
            self.submit.declare_typed(&options);
            self
        }

        /// Declares any other extension. If the server refuses it, the call fails.
        pub fn extension(mut self, declaration: Declaration) -> Self {
            self.submit.declare(declaration);
            self
        }
    };
}

impl<Output> Call<Output> {
    pub(crate) fn new(client: Client, call: Result<Invocation, Error>) -> Self {
        Self { call, submit: Submit::new(client), timeout: None, output: PhantomData }
    }

    options!();

    /// Stops waiting after this long, with [`Error::Timeout`]. The operation goes on. Without it
    /// there is no limit.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// Sends the call as awaiting it does, and gives its outcome together with the data of its extensions.
    pub async fn answer(self) -> Answered<Output> {
        let Self { call, mut submit, timeout, output } = self;
        // A held call that is cut off would leave an operation whose id nobody knows.
        let limits = [Some(submit.client.settings().transport_timeout), timeout, submit.deadline];
        let preferred =
            submit.is_delayed() || limits.into_iter().flatten().any(|limit| limit < LONGEST_HOLD);
        let manner = Manner { preferred, needs_operation: false, wants_key: false };
        let limit = Limit { since: Instant::now(), timeout };
        let outcome = async {
            match limit.bound(None, submit.send(call?, manner)).await? {
                Submitted::Inline(result) => Ok((result, None)),
                Submitted::Operation(it) => Ok((it.outcome(limit).await?, Some(it.id().clone()))),
            }
        };
        let outcome = outcome.await;
        Answered { outcome, may_be_empty: submit.may_be_empty(), replies: submit.replies, output }
    }

    /// Asks what the call would do, with its diff and its side effects, and changes nothing. Arguments that do
    /// not fit are no error here: the preview is then not `valid`.
    pub async fn dry_run(self) -> Result<Preview, Error> {
        let mut options = DryRunOptions::default();
        (options.include_diff, options.include_side_effects) = (true, true);
        let Answered { outcome, replies, .. } = self.with(options).answer().await;
        outcome?;
        replies.data().ok_or_else(|| Error::protocol("it answered a dry run with no preview"))
    }
}

impl<Output: DeserializeOwned + 'static> IntoFuture for Call<Output> {
    type Output = Result<Output, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move { self.answer().await.result() })
    }
}

impl<Output> Start<Output> {
    pub(crate) fn new(client: Client, call: Result<Invocation, Error>) -> Self {
        Self { call, submit: Submit::new(client), output: PhantomData }
    }

    options!();

    /// Sends the call and takes either kind of answer, for a function that may be inline or a
    /// server that may have no async extension.
    pub async fn submit(self) -> Result<Submitted<Output>, Error>
    where
        Output: DeserializeOwned,
    {
        Ok(match self.send(false).await? {
            Submitted::Inline(result) => Submitted::Inline(decode(result, None)?),
            Submitted::Operation(handle) => Submitted::Operation(handle.typed()),
        })
    }

    async fn send(mut self, needs_operation: bool) -> Result<Submitted<RawJson>, Error> {
        let manner = Manner { preferred: true, needs_operation, wants_key: true };
        self.submit.send(self.call?, manner).await
    }
}

impl<Output: 'static> IntoFuture for Start<Output> {
    type Output = Result<Handle<Output>, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            match self.send(true).await? {
                Submitted::Inline(result) => Err(Error::Inline { result }),
                Submitted::Operation(handle) => Ok(handle.typed()),
            }
        })
    }
}

//! Getting one call to the server: its extensions, its retries and its fallbacks.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    Context, Invocation, RawJson, WireDuration,
    extension::{
        AsyncOptions, DeadlineOptions, Declaration, Extension, ExtensionOptions,
        IdempotencyOptions, LockOptions, SUBMIT_URN, SubmitOptions,
    },
};
use serde::Serialize;
use serde_json::Value;
use tokio::time::{Instant, sleep};

use crate::{
    Client, Error, Handle, Replies,
    client::unique,
    fallback::{Fallback, fallback},
    follow::Follower,
    retry::{Kind, Retrier},
    schedule::FOREVER,
    transport::{Answer, Fault},
};

const MAX_KEY_BYTES: usize = 255;

/// What a call became.
#[derive(Debug)]
pub enum Submitted<Output> {
    /// The function answered directly.
    Inline(Output),
    /// The call is an operation, which may have ended already.
    Operation(Handle<Output>),
}

/// How the builders differ in what they ask of the server.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Manner {
    /// Asks for an acceptance at once.
    pub(crate) preferred: bool,
    /// Fails on a server without the async extension.
    pub(crate) needs_operation: bool,
    /// Makes up a key if none is given.
    pub(crate) wants_key: bool,
}

/// The options of one call.
#[derive(Debug)]
pub(crate) struct Submit {
    pub(crate) client: Client,
    pub(crate) key: Option<String>,
    pub(crate) key_ttl: Option<Duration>,
    pub(crate) follow_retries: bool,
    pub(crate) callback_url: Option<String>,
    pub(crate) deadline: Option<Duration>,
    pub(crate) context: Context,
    pub(crate) options: SubmitOptions,
    /// Those of the latest answer.
    pub(crate) replies: Replies,
    extensions: Vec<Declaration>,
    /// The extensions that were asked for with typed options. A bare declaration is sent as it is.
    typed: Vec<Extension>,
}

impl Submit {
    pub(crate) fn new(client: Client) -> Self {
        let (key, key_ttl, callback_url, deadline, context, options, extensions) =
            Default::default();
        Self {
            client,
            key,
            key_ttl,
            follow_retries: false,
            callback_url,
            deadline,
            context,
            options,
            replies: Replies::default(),
            extensions,
            typed: Vec::new(),
        }
    }

    pub(crate) fn is_delayed(&self) -> bool {
        self.options.delay.is_some() || self.options.run_at.is_some()
    }

    /// Adds a declaration, in place of an earlier one of the same extension.
    pub(crate) fn declare(&mut self, declaration: Declaration) {
        let known = Extension::of(&declaration.urn);
        self.extensions.retain(|other| match known {
            Some(_) => Extension::of(&other.urn) != known,
            None => other.urn != declaration.urn,
        });
        self.extensions.push(declaration);
    }

    pub(crate) fn declare_known(&mut self, extension: Extension, options: &impl Serialize) {
        // The protocol's option types have string keys only, so they always serialize.
        if let Ok(known) = Declaration::new(extension.urn(self.client.settings().spelling), options)
        {
            self.declare(known);
        }
    }

    pub(crate) fn declare_typed<Options: ExtensionOptions>(&mut self, options: &Options) {
        self.declare_known(Options::EXTENSION, options);
        self.typed.push(Options::EXTENSION);
    }

    /// Whether a success may come without a result.
    pub(crate) fn may_be_empty(&self) -> bool {
        self.typed.iter().any(|it| matches!(it, Extension::Caching | Extension::DryRun))
    }

    fn declared(&self, extension: Extension) -> Option<&Declaration> {
        self.extensions.iter().find(|declared| Extension::of(&declared.urn) == Some(extension))
    }

    fn declares(&self, extension: Extension) -> bool {
        self.declared(extension).is_some()
    }

    fn typed(&self, extension: Extension) -> Option<&Declaration> {
        self.declared(extension).filter(|_| self.typed.contains(&extension))
    }

    fn asks_for_acceptance(&self) -> bool {
        let declared =
            self.extensions.iter().filter(|it| Extension::of(&it.urn) == Some(Extension::Async));
        let mut options =
            declared.filter_map(|it| it.options.as_ref()?.parse::<AsyncOptions>().ok());
        options.any(|options| options.preferred || options.callback_url.is_some())
    }

    fn withdraw(&mut self, extension: Extension) {
        self.extensions.retain(|declared| Extension::of(&declared.urn) != Some(extension));
    }

    /// Declares async and idempotency, and returns those of them that the user did not ask for.
    fn add_own_extensions(&mut self, function: &str, manner: Manner) -> Vec<Extension> {
        let client = self.client.clone();
        let mut optional = Vec::new();
        let mut offer = |extension| {
            let offered = !client.refusals().covers(extension, function);
            optional.extend(offered.then_some(extension));
            offered
        };

        let mut options = AsyncOptions::default();
        options.preferred = manner.preferred;
        options.callback_url = self.callback_url.take();
        let unset = !self.declares(Extension::Async);
        if options.callback_url.is_some()
            || (unset && (manner.needs_operation || offer(Extension::Async)))
        {
            self.declare_known(Extension::Async, &options);
        }

        let automatic = manner.wants_key
            && client.settings().automatic_keys
            && !self.declares(Extension::Idempotency);
        let made_up = || (automatic && offer(Extension::Idempotency)).then(|| unique("key"));
        if let Some(key) = self.key.take().or_else(made_up) {
            let mut options = IdempotencyOptions::new(key);
            options.ttl = self.key_ttl.map(WireDuration::from);
            options.follow_retries = self.follow_retries;
            self.declare_known(Extension::Idempotency, &options);
        }
        optional
    }

    fn check(&self, call: &Invocation) -> Result<(), Error> {
        if !call.arguments.as_str().starts_with(['{', '[']) {
            let message = format!("the arguments of {} must be a JSON object", call.function);
            return Err(Error::invalid(message));
        }
        match self.key.as_deref().map(str::len) {
            None if self.follow_retries => Err(Error::invalid(
                "follow_retries needs an idempotency key, which names the first operation",
            )),
            None | Some(1..=MAX_KEY_BYTES) => Ok(()),
            Some(length) => Err(Error::invalid(format!(
                "an idempotency key has 1 to {MAX_KEY_BYTES} bytes, and this one has {length}"
            ))),
        }
    }

    /// Declares the time and the labels. A server that does not know the extension would ignore it
    /// and start at once, so a time goes only to one that lists it.
    async fn add_options(&mut self, end: Option<Instant>) -> Result<(), Error> {
        let retrier = Retrier::new(self.client.settings().bounds, end);
        if self.is_delayed() && !self.client.features(&self.context, retrier).await?.submit {
            return Err(Error::invalid(format!(
                "the server cannot delay a start, as its capabilities do not list {SUBMIT_URN}; \
                 nothing was started"
            )));
        }
        if self.options != SubmitOptions::default() {
            let declaration = Declaration::new(SUBMIT_URN, &self.options);
            self.declare(declaration.map_err(|why| Error::invalid(why.to_string()))?);
        }
        Ok(())
    }

    /// A server from before would ignore the option, and answer with the first failure. It came
    /// together with atomic keys.
    async fn check_following(&self, end: Option<Instant>) -> Result<(), Error> {
        let retrier = Retrier::new(self.client.settings().bounds, end);
        if self.follow_retries && !self.client.features(&self.context, retrier).await?.atomic_keys {
            return Err(Error::invalid(
                "the server cannot follow a key's retries; nothing was started",
            ));
        }
        Ok(())
    }

    /// A server may ignore an extension that it does not know, and would then run the call for real, or without
    /// its lock.
    async fn check_safeguards(&self, end: Option<Instant>) -> Result<(), Error> {
        let settings = self.client.settings();
        let lock = self.typed(Extension::AtomicLock).and_then(|it| it.options.as_ref());
        let block = lock.and_then(|it| it.parse::<LockOptions>().ok()?.block);
        if block.is_some_and(|it| it.to_std() >= settings.transport_timeout) {
            return Err(Error::invalid(format!(
                "a lock's block must be shorter than the client's transport_timeout, which is {}",
                forrst_core::spoken(settings.transport_timeout)
            )));
        }
        for extension in [Extension::DryRun, Extension::Simulation, Extension::AtomicLock] {
            // A call that is to be queued during maintenance cannot ask for the capabilities then.
            let is_spared = extension == Extension::AtomicLock && self.declares(Extension::Replay);
            let Some(asked) = self.typed(extension).filter(|_| !is_spared) else { continue };
            let features = self.client.features(&self.context, Retrier::new(settings.bounds, end));
            if !features.await?.extensions.contains(&extension) {
                let why = format!("the server's capabilities do not list {}", asked.urn);
                return Err(Error::invalid(format!("{why}, so the call was not sent")));
            }
        }
        Ok(())
    }

    pub(crate) async fn send(
        &mut self,
        call: Invocation,
        manner: Manner,
    ) -> Result<Submitted<RawJson>, Error> {
        self.check(&call)?;
        let mut optional = self.add_own_extensions(&call.function, manner);
        let client = self.client.clone();
        let end = self.deadline.map(|deadline| Instant::now() + deadline.min(FOREVER));
        self.check_following(end).await?;
        self.check_safeguards(end).await?;
        self.add_options(end).await?;
        let mut retrier = Retrier::new(client.settings().bounds, end);
        let mut guess = None;
        loop {
            if let Some(end) = end {
                let left = WireDuration::millis(end.saturating_duration_since(Instant::now()));
                self.declare_known(Extension::Deadline, &DeadlineOptions::After(left));
            }
            let sent = client.send(&call, &self.context, self.extensions.clone()).await;
            self.replies = sent.as_ref().map(|it| Replies::of(&it.response)).unwrap_or_default();
            client.warned().log_new(&call.function, &self.replies);
            let fault = match sent.and_then(|answer| self.outcome(answer)) {
                Ok(submitted) => {
                    // Only a call that got through without the extension shows that it was the one.
                    guess.into_iter().for_each(|refusal| client.refusals().remember(refusal));
                    return Ok(submitted);
                }
                Err(fault) => fault,
            };
            let dropped =
                match fallback(fault.error.errors(), &call.function, &self.extensions, &optional) {
                    Some(Fallback::Named(refusals)) => {
                        let dropped = refusals.iter().map(|refusal| refusal.extension).collect();
                        refusals
                            .into_iter()
                            .for_each(|refusal| client.refusals().remember(refusal));
                        dropped
                    }
                    Some(Fallback::Guessed(refusal)) => vec![guess.insert(refusal).extension],
                    None => {
                        let keyed = self.declares(Extension::Idempotency);
                        let kind = if keyed { Kind::Repeatable } else { Kind::Unkeyed };
                        sleep(retrier.next(kind, fault)?).await;
                        continue;
                    }
                };
            // Another node may have taken an earlier try, which only the key would find again.
            if dropped.contains(&Extension::Idempotency)
                && let Some(earlier) = retrier.take_doubt()
            {
                return Err(earlier);
            }
            optional.retain(|extension| !dropped.contains(extension));
            dropped.into_iter().for_each(|extension| self.withdraw(extension));
        }
    }

    /// An answer that names an operation is never a fault, so a failed one is never sent again.
    fn outcome(&self, answer: Answer) -> Result<Submitted<RawJson>, Fault> {
        if let Some(acceptance) = answer.acceptance() {
            let (client, context) = (self.client.clone(), self.context.clone());
            let mut follower =
                Follower::accepted(client, context, acceptance, answer, self.asks_for_acceptance());
            follower.view.extend(self.typed(Extension::Redact).cloned());
            follower.replies = self.replies.clone();
            return Ok(Submitted::Operation(Handle::of(Arc::new(follower))));
        }
        let response = answer.success()?.response;
        let data = response.data(Extension::Async).and_then(|data| data.parse::<Value>().ok());
        if data.is_some_and(|data| data["status"] == "pending" || data["status"] == "processing") {
            // Its null would otherwise pass for the result of work that has not been done.
            return Err(Error::protocol("it accepted the call and gave no operation_id").into());
        }
        Ok(Submitted::Inline(response.result))
    }
}

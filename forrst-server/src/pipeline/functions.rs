//! The functions that extensions add to a service.

use std::{
    fmt,
    sync::{Arc, OnceLock, Weak},
};

use forrst_core::{ErrorCode, ErrorObject, Function, RawJson};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};

use super::host::Host;
use crate::{
    engine::{Engine, Operation, Policy},
    functions::{Call, Contract, Entry, Exempt, Form, Registry, Unknown},
    model::{Error, Settings},
};

/// What a function does to the store.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effect {
    Reads,
    /// It reads, and is called so often that only its type checks its arguments.
    Polls,
    Changes,
    /// It changes the store, and its result must never be kept there, as an idempotency key would have it.
    Secret,
}

/// Takes the functions of an extension.
pub struct Functions {
    settings: Settings,
    /// The URN of the extension whose turn it is.
    pub(super) extension: &'static str,
    /// The functions are registered before there is a host, which [`Functions::bind`] then gives them.
    host: Arc<OnceLock<Weak<Host>>>,
    entries: Vec<Result<Entry, String>>,
}

fn upgrade(host: &OnceLock<Weak<Host>>) -> Result<Arc<Host>, Error> {
    host.get()
        .and_then(Weak::upgrade)
        .ok_or_else(|| Error::new(ErrorCode::Unavailable, "the service is gone"))
}

impl Functions {
    pub(super) fn new(settings: Settings) -> Self {
        Self { settings, extension: "", host: Arc::default(), entries: Vec::new() }
    }

    /// Adds an inline function, whose name is the extension's URN, `:fn:` and a word of its own. It is checked and
    /// authorized as the application's other functions are.
    pub fn function<Args, Output, Fut>(
        &mut self,
        function: Function<Args, Output>,
        handler: impl Fn(Call, Args) -> Fut + Send + Sync + 'static,
    ) where
        Args: DeserializeOwned + JsonSchema + Send + 'static,
        Output: Serialize + JsonSchema + 'static,
        Fut: Future<Output = Result<Output, Error>> + Send + 'static,
    {
        let (name, prefix) = (function.name(), format!("{}:fn:", self.extension));
        let contract = match name.strip_prefix(&prefix) {
            Some(own) if !own.is_empty() => Contract::of(function),
            _ => Err(format!("its name has to be {prefix}NAME")),
        };
        let entry = contract.map(|it| it.inline(|| Ok(()), handler, |_| Form::Enveloped));
        self.entries.push(entry.map_err(|why| format!("the function {name:?}: {why}")));
    }

    pub(crate) fn add<Args, Output, Fut>(
        &mut self,
        function: Function<Args, Output>,
        effect: Effect,
        handler: fn(Call<Arc<Host>>, Args) -> Fut,
    ) where
        Args: DeserializeOwned + JsonSchema + Send + 'static,
        Output: Serialize + JsonSchema + 'static,
        Fut: Future<Output = Result<Output, Error>> + Send + 'static,
    {
        self.push(function, effect, Ok, handler, |_| Form::Enveloped);
    }

    /// Adds one that needs only the engine.
    pub(crate) fn on_engine<Args, Output, Fut>(
        &mut self,
        function: Function<Args, Output>,
        effect: Effect,
        handler: fn(Call<Arc<Engine>>, Args) -> Fut,
    ) where
        Args: DeserializeOwned + JsonSchema + Send + 'static,
        Output: Serialize + JsonSchema + 'static,
        Fut: Future<Output = Result<Output, Error>> + Send + 'static,
    {
        let engine = |host: Arc<Host>| host.require_engine().cloned();
        self.push(function, effect, engine, handler, |_| Form::Enveloped);
    }

    /// Adds one that reads, and whose result decides the form of its answer.
    pub(crate) fn with_form<Args, Output, Fut>(
        &mut self,
        function: Function<Args, Output>,
        handler: fn(Call<Arc<Host>>, Args) -> Fut,
        form: fn(&Output) -> Form,
    ) where
        Args: DeserializeOwned + JsonSchema + Send + 'static,
        Output: Serialize + JsonSchema + 'static,
        Fut: Future<Output = Result<Output, Error>> + Send + 'static,
    {
        self.push(function, Effect::Reads, Ok, handler, form);
    }

    /// Adds one that runs as an operation. `rule` judges what its schema cannot.
    pub(crate) fn operation<Args, Output, Fut>(
        &mut self,
        function: Function<Args, Output>,
        policy: Policy<Args>,
        rule: fn(&RawJson) -> Result<(), ErrorObject>,
        handler: fn(Arc<Host>, Operation, Args) -> Fut,
    ) where
        Args: DeserializeOwned + JsonSchema + Send + 'static,
        Output: Serialize + JsonSchema + 'static,
        Fut: Future<Output = Result<Output, Error>> + Send + 'static,
    {
        let host = self.host.clone();
        let handler = move |op, arguments| {
            let work = upgrade(&host).map(|host| handler(host, op, arguments));
            async { work?.await }
        };
        self.entries.push(Contract::of(function).and_then(|mut contract| {
            contract.checker.rule = Some(Box::new(rule));
            let mut entry = contract.operation(policy, &self.settings, handler)?;
            entry.built_in = true;
            Ok(entry)
        }));
    }

    /// Makes the function that was added last refuse what its type would pass over.
    pub(crate) fn refuse_unknown_arguments(&mut self) {
        if let Some(Ok(entry)) = self.entries.last_mut() {
            entry.unknown = Unknown::Refused;
        }
    }

    /// Lets calls of the function that was added last past a window or a rate limit.
    pub(crate) fn exempt(&mut self, exempt: Exempt) {
        if let Some(Ok(entry)) = self.entries.last_mut() {
            entry.exempt = exempt;
        }
    }

    /// Lets anybody call the function that was added last, with the arguments that `is_open` takes.
    pub(crate) fn open_to_all(&mut self, is_open: fn(&RawJson) -> bool) {
        if let Some(Ok(entry)) = self.entries.last_mut() {
            entry.is_open = is_open;
        }
    }

    fn push<S: Send + 'static, Args, Output, Fut>(
        &mut self,
        function: Function<Args, Output>,
        effect: Effect,
        state: fn(Arc<Host>) -> Result<S, Error>,
        handler: fn(Call<S>, Args) -> Fut,
        form: fn(&Output) -> Form,
    ) where
        Args: DeserializeOwned + JsonSchema + Send + 'static,
        Output: Serialize + JsonSchema + 'static,
        Fut: Future<Output = Result<Output, Error>> + Send + 'static,
    {
        let host = self.host.clone();
        let state = move || state(upgrade(&host)?);
        self.entries.push(Contract::of(function).map(|mut contract| {
            if effect == Effect::Polls {
                contract.checker = contract.checker.trusting_the_type();
            }
            let mut entry = contract.inline(state, handler, form);
            (entry.built_in, entry.only_reads) =
                (true, matches!(effect, Effect::Reads | Effect::Polls));
            entry.ignores_keys = effect != Effect::Changes;
            entry.unknown =
                if effect == Effect::Polls { Unknown::Ignored } else { Unknown::Warned };
            entry
        }));
    }

    pub(crate) fn register(&mut self, registry: &mut Registry) -> Result<(), String> {
        self.entries.drain(..).try_for_each(|entry| registry.add(entry?))
    }

    pub(crate) fn bind(self, host: &Arc<Host>) {
        let _ = self.host.set(Arc::downgrade(host));
    }
}

impl fmt::Debug for Functions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Functions").field("extension", &self.extension).finish_non_exhaustive()
    }
}

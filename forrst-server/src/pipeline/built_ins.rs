//! The functions that extensions add to a service.

use std::sync::{Arc, OnceLock, Weak};

use forrst_core::{ErrorCode, Function, RawJson};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};

use super::host::Host;
use crate::{
    engine::Engine,
    functions::{Call, Contract, Entry, Form, Registry},
    model::Error,
};

/// What a function does to the store.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effect {
    Reads,
    /// It reads, and is called so often that only its type checks its arguments.
    Polls,
    Changes,
}

/// The functions are registered before there is a host, which [`BuiltIns::bind`] then gives them.
#[derive(Default)]
pub(crate) struct BuiltIns {
    host: Arc<OnceLock<Weak<Host>>>,
    entries: Vec<Result<Entry, String>>,
}

impl BuiltIns {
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
        let state = move || {
            let gone = || Error::new(ErrorCode::Unavailable, "the service is gone");
            state(host.get().and_then(Weak::upgrade).ok_or_else(gone)?)
        };
        self.entries.push(Contract::of(function).map(|mut contract| {
            if effect == Effect::Polls {
                contract.checker = contract.checker.trusting_the_type();
            }
            let mut entry = contract.inline(state, handler, form);
            (entry.built_in, entry.only_reads) = (true, effect != Effect::Changes);
            entry.warns_of_unknown = effect != Effect::Polls;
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

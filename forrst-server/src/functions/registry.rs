//! The functions of a service, with their types erased.

use std::{collections::HashMap, sync::Arc};

use forrst_core::{
    ErrorObject, Function, Invocation, RawJson, Version, extension::Extension,
    system::DescribedVersion,
};
use futures_util::future::BoxFuture;
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use super::{
    arguments::Checker,
    audience::Audience,
    call::{Call, Facts},
};
use crate::{
    engine::{Operation, Policy, Runnable},
    model::{Error, Keys, Owner, Queue, Settings, text},
};

/// One version of one function.
pub(crate) struct Entry {
    pub(crate) name: String,
    pub(crate) version: Version,
    pub(crate) description: Option<String>,
    pub(crate) checker: Arc<Checker>,
    pub(crate) returns: Value,
    /// How it runs, if it is an operation.
    pub(crate) runnable: Option<Arc<Runnable>>,
    /// Whether it is the protocol's, and not the application's.
    pub(crate) built_in: bool,
    /// Whether it is known to change nothing.
    pub(crate) only_reads: bool,
    /// Whether its result is never stored under an idempotency key.
    pub(crate) ignores_keys: bool,
    pub(crate) unknown: Unknown,
    /// Whether a call with these arguments needs no credentials.
    pub(crate) is_open: fn(&RawJson) -> bool,
    pub(crate) exempt: Exempt,
    pub(crate) audience: Audience,
    /// The extensions' settings for it, each under a type of its own.
    pub(crate) equipment: http::Extensions,
    /// The extensions that its author has turned on.
    pub(crate) offers: Vec<Extension>,
    /// What those add to its description.
    pub(crate) described: DescribedVersion,
    /// How a queued call of it runs, if it is inline.
    pub(crate) deferred: Option<Arc<Runnable>>,
    pub(super) prepare: Prepare,
}

/// What does not hold up calls of a function, from the least to the most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Exempt {
    Nothing,
    /// A maintenance window, if the service lets clients follow their operations during one.
    WindowsIfAllowed,
    Windows,
    WindowsAndRateLimits,
}

/// What becomes of an argument that a function's type passes over.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unknown {
    Ignored,
    Warned,
    Refused,
}

pub(super) type Prepare =
    Arc<dyn Fn(&mut RawJson, &Owner) -> Result<Prepared, Vec<ErrorObject>> + Send + Sync>;

pub(crate) type Start =
    Box<dyn FnOnce(Facts) -> BoxFuture<'static, Result<Returned, Error>> + Send>;

/// A function's result. A [`RawJson`] becomes one with `into`.
#[derive(Debug)]
pub struct Returned {
    pub(crate) json: RawJson,
    pub(crate) form: Form,
}

/// How Forrst over HTTP sends a result.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Enveloped,
    /// Alone, with no envelope.
    Bare,
    /// In an envelope, but with the status 503.
    Unavailable,
}

impl Returned {
    /// The result as the client gets it.
    pub fn json(&self) -> &RawJson {
        &self.json
    }
}

impl From<RawJson> for Returned {
    fn from(json: RawJson) -> Self {
        Self { json, form: Form::Enveloped }
    }
}

/// A call whose arguments have been checked.
pub(crate) enum Prepared {
    Inline(Start),
    Operation { queue: Arc<Queue>, keys: Keys },
}

/// The contract of a function, once its name and version are known to be sound.
pub(crate) struct Contract {
    pub(crate) name: String,
    pub(crate) version: Version,
    pub(crate) description: Option<String>,
    pub(crate) checker: Checker,
    pub(crate) returns: Value,
}

impl Contract {
    pub(crate) fn of<Args, Output>(function: Function<Args, Output>) -> Result<Self, String>
    where
        Args: DeserializeOwned + JsonSchema,
        Output: JsonSchema,
    {
        let returns =
            schemars::generate::SchemaSettings::default().for_serialize().into_generator();
        Ok(Self {
            name: function.name().to_owned(),
            version: function.version().parse::<Version>().map_err(|error| error.to_string())?,
            description: function.description().map(str::to_owned),
            checker: Checker::of::<Args>()?,
            returns: returns.into_root_schema_for::<Output>().to_value(),
        })
    }

    /// An inline function. `state` makes the handler's state for each call.
    pub(crate) fn inline<S, Args, Output, Fut>(
        self,
        state: impl Fn() -> Result<S, Error> + Send + Sync + 'static,
        handler: impl Fn(Call<S>, Args) -> Fut + Send + Sync + 'static,
        form: fn(&Output) -> Form,
    ) -> Entry
    where
        S: Send + 'static,
        Args: DeserializeOwned + Send + 'static,
        Output: Serialize + 'static,
        Fut: Future<Output = Result<Output, Error>> + Send + 'static,
    {
        let parts = Arc::new((state, handler));
        self.entry(|checker| {
            let prepare = move |arguments: &mut RawJson, _: &Owner| {
                let (arguments, parts) = (checker.check::<Args>(arguments)?, parts.clone());
                Ok(Prepared::Inline(Box::new(move |facts| {
                    let call = parts.0().map(|state| Call { state, facts });
                    Box::pin(async move {
                        let output = parts.1(call?, arguments).await?;
                        Ok(Returned { json: encode(&output)?, form: form(&output) })
                    })
                })))
            };
            Ok::<_, std::convert::Infallible>((None, Arc::new(prepare) as Prepare))
        })
        .unwrap_or_else(|never| match never {})
    }

    pub(crate) fn operation<Args, Output, Fut>(
        self,
        policy: Policy<Args>,
        settings: &Settings,
        handler: impl Fn(Operation, Args) -> Fut + Send + Sync + 'static,
    ) -> Result<Entry, String>
    where
        Args: DeserializeOwned + 'static,
        Output: Serialize,
        Fut: Future<Output = Result<Output, Error>> + Send + 'static,
    {
        let (name, version) = (self.name.clone(), self.version.clone());
        self.entry(|checker| {
            let decoder = checker.clone();
            let run = move |op: Operation, arguments: &RawJson| -> BoxFuture<'static, _> {
                // They fail here only if the type has changed since they were stored.
                let work = decoder.decode(arguments).map(|arguments| handler(op, arguments));
                Box::pin(async move { encode(&work.map_err(Error::from_object)?.await?) })
            };
            let check = move |arguments: &mut RawJson| checker.check(arguments);
            let runnable =
                Arc::new(policy.runnable((&name, &version), settings, check, Box::new(run))?);
            let target = runnable.start.clone();
            let prepare = move |arguments: &mut RawJson, owner: &Owner| {
                Ok(Prepared::Operation {
                    keys: target.check(arguments, owner)?,
                    queue: target.queue.clone(),
                })
            };
            Ok((Some(runnable), Arc::new(prepare) as Prepare))
        })
    }

    fn entry<E>(
        self,
        make: impl FnOnce(Arc<Checker>) -> Result<(Option<Arc<Runnable>>, Prepare), E>,
    ) -> Result<Entry, E> {
        let Self { name, version, description, returns, .. } = self;
        let checker = Arc::new(self.checker);
        let (runnable, prepare) = make(checker.clone())?;
        Ok(Entry {
            exempt: Exempt::Nothing,
            audience: Audience::default(),
            equipment: Default::default(),
            offers: Vec::new(),
            described: DescribedVersion::new(version.clone()),
            deferred: None,
            name,
            version,
            description,
            checker,
            returns,
            runnable,
            built_in: false,
            only_reads: false,
            ignores_keys: false,
            unknown: Unknown::Ignored,
            is_open: |_| false,
            prepare,
        })
    }
}

impl Entry {
    /// Checks the arguments, and leaves them in the form in which they are stored and compared.
    pub(crate) fn prepare(
        &self,
        arguments: &mut RawJson,
        owner: &Owner,
    ) -> Result<Prepared, Vec<ErrorObject>> {
        (self.prepare)(arguments, owner)
    }

    pub(crate) fn arguments_schema(&self) -> &Value {
        &self.checker.schema
    }
}

fn encode(output: &impl Serialize) -> Result<RawJson, Error> {
    RawJson::new(output).map_err(|cause| Error::from(cause).permanent())
}

/// The functions by name, each with its versions in rising order.
#[derive(Default)]
pub(crate) struct Registry(pub(super) HashMap<String, Vec<Entry>>);

impl Registry {
    pub(crate) fn add(&mut self, entry: Entry) -> Result<(), String> {
        text::check_function_name(&entry.name, entry.built_in)?;
        let versions = self.0.entry(entry.name.clone()).or_default();
        match versions.binary_search_by(|known| known.version.cmp(&entry.version)) {
            Ok(_) => return Err("it is registered twice; give one another name or version".into()),
            Err(place) => versions.insert(place, entry),
        }
        Ok(())
    }

    /// Moves the internal functions into a registry of their own.
    pub(crate) fn take_internal(&mut self) -> Self {
        let is_internal =
            |entry: &mut Entry| entry.runnable.as_ref().is_some_and(|it| it.is_internal);
        let taken = self
            .0
            .iter_mut()
            .map(|(name, versions)| (name.clone(), versions.extract_if(.., is_internal).collect()));
        let mut internal = Self(taken.collect());
        for registry in [self, &mut internal] {
            registry.0.retain(|_, versions| !versions.is_empty());
        }
        internal
    }

    /// Whether `call` needs no credentials.
    pub(crate) fn is_open(&self, call: &Invocation) -> bool {
        self.0.get(&call.function).into_iter().flatten().any(|it| (it.is_open)(&call.arguments))
    }

    pub(super) fn entries_mut(&mut self) -> impl Iterator<Item = &mut Entry> {
        self.0.values_mut().flatten()
    }
}

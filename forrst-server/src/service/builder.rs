//! Registers functions and hooks, and starts the service. The settings are in `configure`.

use std::{fmt, sync::Arc};

use forrst_core::{
    Function, Invocation,
    operations::ScheduleDefinition,
    system::{Component, ToolKind},
};
use http::request::Parts;
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};

use super::handle::Service;
#[cfg(feature = "commands")]
use crate::functions::command::Commands;
use crate::{
    engine::{self, Engine, Operation, Policy, Sender, Store},
    extensions::{self, diagnostics},
    functions::{Call, Contract, Entry, Equipment, Form, Registry, Selector},
    model::{Budget, Caller, Error, Monitor, Settings, StartError},
    pipeline::{Access, Action, Extension, Extensions, HealthCheck, Host, Pipeline, Ruling},
};

/// Collects a service's functions and settings. Mistakes are reported by [`Builder::start`].
///
/// `S` is the state that the functions registered from here on receive.
#[must_use = "a service does nothing until it is started"]
pub struct Builder<S = ()> {
    pub(super) state: S,
    pub(super) plan: Plan,
}

/// Makes a function's entry, once the settings are final.
type Registration = Box<dyn FnOnce(&Settings) -> Result<Entry, String> + Send>;

pub(super) struct Plan {
    pub(super) settings: Settings,
    pub(super) callback_secret: Option<String>,
    pub(super) callback_hosts: Vec<String>,
    pub(super) webhook_key: Option<String>,
    pub(super) equipment: Vec<(Selector, Box<dyn Equipment>)>,
    pub(super) tools: Vec<(Selector, ToolKind)>,
    pub(super) schedules: Vec<Result<ScheduleDefinition, String>>,
    functions: Vec<(String, Registration)>,
    #[cfg(feature = "commands")]
    pub(super) commands: Commands,
    store: Option<Store>,
    access: Access,
    checks: Vec<(String, HealthCheck)>,
    extensions: Extensions,
}

impl Service {
    /// Begins a service with the name that `capabilities` reports.
    pub fn builder(name: impl Into<String>) -> Builder {
        let (callback_secret, callback_hosts, functions, store, access, checks) =
            Default::default();
        let settings = Settings::new(name.into());
        let plan = Plan {
            settings,
            callback_secret,
            callback_hosts,
            webhook_key: None,
            equipment: Vec::new(),
            tools: Vec::new(),
            schedules: Vec::new(),
            functions,
            store,
            access,
            checks,
            extensions: Extensions::default(),
            #[cfg(feature = "commands")]
            commands: Default::default(),
        };
        Builder { state: (), plan }
    }
}

impl<S: Clone + Send + Sync + 'static> Builder<S> {
    /// Gives the functions registered after this a clone of `state`, through [`Call::state`] and
    /// [`Operation::state`].
    pub fn state<T: Clone + Send + Sync + 'static>(self, state: T) -> Builder<T> {
        Builder { state, plan: self.plan }
    }

    /// Registers a function that answers inline. Its handler is an
    /// `async fn(Call<S>, Args) -> Result<Output, Error>`.
    pub fn function<Args, Output, Fut>(
        self,
        function: Function<Args, Output>,
        handler: impl Fn(Call<S>, Args) -> Fut + Send + Sync + 'static,
    ) -> Self
    where
        Args: DeserializeOwned + JsonSchema + Send + 'static,
        Output: Serialize + JsonSchema + 'static,
        Fut: Future<Output = Result<Output, Error>> + Send + 'static,
    {
        let state = self.state.clone();
        self.register(function.name(), function.version(), move |_| {
            Ok(Contract::of(function)?.inline(
                move || Ok(state.clone()),
                handler,
                |_| Form::Enveloped,
            ))
        })
    }

    /// Registers a function that runs as a durable operation, with the default [`Policy`]. Its
    /// handler is an `async fn(Operation<S>, Args) -> Result<Output, Error>`.
    ///
    /// The [`Function`] fixes `Args` and `Output`, and `S` is the state that was given before this:
    ///
    /// ```
    /// # use forrst_server::{Call, Error, Function, Operation, Service};
    /// const COUNT: Function<(), u32> = Function::new("stock.count", "1.0.0");
    /// async fn count(op: Operation<u32>, _: ()) -> Result<u32, Error> {
    ///     Ok(*op.state())
    /// }
    /// let builder = Service::builder("stock").state(7).operation(COUNT, count);
    /// ```
    ///
    /// Any other signature does not compile, and the compiler shows the expected one beside it. This
    /// handler takes a [`Call`], as an inline function's does:
    ///
    /// ```compile_fail,E0631
    /// # use forrst_server::{Call, Error, Function, Operation, Service};
    /// # const COUNT: Function<(), u32> = Function::new("stock.count", "1.0.0");
    /// async fn count(op: Call<u32>, _: ()) -> Result<u32, Error> {
    ///     Ok(*op.state())
    /// }
    /// let builder = Service::builder("stock").state(7).operation(COUNT, count);
    /// ```
    pub fn operation<Args, Output, Fut>(
        self,
        function: Function<Args, Output>,
        handler: impl Fn(Operation<S>, Args) -> Fut + Send + Sync + 'static,
    ) -> Self
    where
        Args: DeserializeOwned + JsonSchema + Send + 'static,
        Output: Serialize + JsonSchema + 'static,
        Fut: Future<Output = Result<Output, Error>> + Send + 'static,
    {
        self.operation_with(function, handler, Policy::new())
    }

    /// As [`Builder::operation`], with the function's own rules for attempts, timeouts and
    /// concurrency.
    pub fn operation_with<Args, Output, Fut>(
        self,
        function: Function<Args, Output>,
        handler: impl Fn(Operation<S>, Args) -> Fut + Send + Sync + 'static,
        policy: Policy<Args>,
    ) -> Self
    where
        Args: DeserializeOwned + JsonSchema + Send + 'static,
        Output: Serialize + JsonSchema + 'static,
        Fut: Future<Output = Result<Output, Error>> + Send + 'static,
    {
        let state = self.state.clone();
        let handler =
            move |op: Operation, arguments| handler(op.with_state(state.clone()), arguments);
        self.register(function.name(), function.version(), move |settings| {
            Contract::of(function)?.operation(policy, settings, handler)
        })
    }

    pub(super) fn register(
        mut self,
        name: &str,
        version: &str,
        make: impl FnOnce(&Settings) -> Result<Entry, String> + Send + 'static,
    ) -> Self {
        self.plan.functions.push((format!("{name:?}, version {version}"), Box::new(make)));
        self
    }

    /// Where operations and idempotency keys are kept. With a store, the service has the extensions
    /// that need one, such as async, idempotency and atomic-lock.
    pub fn store(mut self, store: Store) -> Self {
        self.plan.store = Some(store);
        self
    }

    /// Makes every request prove who sends it, but for ping and the liveness check.
    ///
    /// The hook gets the head of the HTTP request, with whatever the application's own layers have
    /// put into its extensions. From then on each operation and key belongs to its caller, and
    /// another caller's id behaves as an unknown one.
    ///
    /// ```
    /// # use forrst_server::{Caller, Error, ErrorCode, Service};
    /// # #[derive(Clone)] struct User { name: String }
    /// let builder = Service::builder("reports").authenticate(|head| async move {
    ///     match head.extensions.get::<User>() {
    ///         Some(user) => Ok(Caller::new(&user.name)),
    ///         None => Err(Error::new(ErrorCode::Unauthorized, "sign in first")),
    ///     }
    /// });
    /// ```
    pub fn authenticate<Fut>(mut self, hook: impl Fn(Parts) -> Fut + Send + Sync + 'static) -> Self
    where
        Fut: Future<Output = Result<Caller, Error>> + Send + 'static,
    {
        self.plan.access.authenticate = Some(Arc::new(move |head| Box::pin(hook(head))));
        self
    }

    /// Decides whether an authenticated caller may call one of the application's functions.
    ///
    /// The hook gets the call with its version resolved and its arguments checked, and refuses it by
    /// returning an error, usually `FORBIDDEN`. It is asked again when an operation is retried.
    pub fn authorize<Fut>(
        mut self,
        hook: impl Fn(Caller, Invocation) -> Fut + Send + Sync + 'static,
    ) -> Self
    where
        Fut: Future<Output = Result<(), Error>> + Send + 'static,
    {
        self.plan.access.authorize = Some(Arc::new(move |(who, call)| Box::pin(hook(who, call))));
        self
    }

    /// Decides whether an authenticated caller may send to, cancel, kill, retry, delete or share an
    /// operation. A bulk action asks it for each.
    ///
    /// The hook refuses by returning an error, usually `FORBIDDEN`. It is also asked about a message to
    /// another caller's operation in the same tenant, which only [`Ruling::AllowAnySender`] lets through.
    ///
    /// ```
    /// # use forrst_server::{ActionKind, Error, ErrorCode, Ruling, Service};
    /// let builder = Service::builder("imports").authorize_action(async |caller, action| match action.kind {
    ///     ActionKind::Send { message_type, .. } if message_type == "verdict" => match caller.id() == "manager" && !action.is_own {
    ///         true => Ok(Ruling::AllowAnySender),
    ///         false => Err(Error::new(ErrorCode::Forbidden, "only the manager approves, and not their own")),
    ///     },
    ///     _ => Ok(Ruling::AsUsual),
    /// });
    /// ```
    pub fn authorize_action<Fut>(
        mut self,
        hook: impl Fn(Caller, Action) -> Fut + Send + Sync + 'static,
    ) -> Self
    where
        Fut: Future<Output = Result<Ruling, Error>> + Send + 'static,
    {
        self.plan.access.authorize_action =
            Some(Arc::new(move |(who, what)| Box::pin(hook(who, what))));
        self
    }

    /// Adds an [extension of your own](crate::extension), which `capabilities` then lists.
    pub fn extension(mut self, extension: impl Extension) -> Self {
        self.plan.extensions = self.plan.extensions.with(extension);
        self
    }

    /// Adds a component to what `health` reports. A check that takes over two seconds has failed.
    pub fn health_check<Fut>(
        mut self,
        name: impl Into<String>,
        check: impl Fn() -> Fut + Send + Sync + 'static,
    ) -> Self
    where
        Fut: Future<Output = Component> + Send + 'static,
    {
        self.plan.checks.push((name.into(), Box::new(move || Box::pin(check()))));
        self
    }

    /// Checks the functions and settings, opens the store and starts the workers, which resume
    /// whatever is unfinished there.
    pub async fn start(self) -> Result<Service, StartError> {
        let Plan { mut settings, functions, store, access, checks, .. } = self.plan;
        settings.check().map_err(StartError::config)?;
        let mut registry = Registry::default();
        for (label, make) in functions {
            let checked = make(&settings).and_then(|entry| match entry.runnable {
                Some(_) if store.is_none() => {
                    Err("an operation needs a store; add `.store(Store::sqlite(\"forrst.db\"))`"
                        .into())
                }
                _ => registry.add(entry),
            });
            checked.map_err(|why| StartError::config(format!("the function {label}: {why}")))?;
        }
        let schedules = self
            .plan
            .schedules
            .into_iter()
            .collect::<Result<Vec<_>, _>>()
            .map_err(StartError::config)?;
        if store.is_none() && !schedules.is_empty() {
            return Err(StartError::config(
                "a schedule needs a store, and an operation to start; add `.store(Store::sqlite(\"forrst.db\"))`",
            ));
        }
        let extensions = extensions::all().complete(self.plan.extensions, store.is_some());
        let extensions = extensions.map_err(StartError::config)?;
        let mut built_ins = extensions.functions(&settings);
        built_ins.register(&mut registry).map_err(StartError::config)?;
        for (selector, equipment) in self.plan.equipment {
            registry
                .equip(&selector, &*equipment, &mut settings, store.is_some())
                .map_err(StartError::config)?;
        }
        for (selector, kind) in &self.plan.tools {
            registry.mark_tool(selector, *kind).map_err(StartError::config)?;
        }
        diagnostics::check_names(&checks).map_err(StartError::config)?;
        if (access.authorize.is_some() || access.authorize_action.is_some())
            && !access.authenticates()
        {
            let why = "`authorize` has no caller to judge without `authenticate`; add that too";
            return Err(StartError::config(why));
        }
        let guarded = registry.all().entries().into_iter().find(|it| it.audience.names_anybody());
        if let Some(entry) = guarded.filter(|_| !access.authenticates()) {
            return Err(StartError::config(format!(
                "{:?} names its callers or senders, but without `authenticate` nobody is known by name",
                entry.name
            )));
        }
        let (hosts, key) = (&self.plan.callback_hosts, self.plan.webhook_key.as_deref());
        let callbacks = match &self.plan.callback_secret {
            Some(secret) => Sender::new(secret, key, hosts, &settings).map(Some),
            None if !hosts.is_empty() => {
                Err("callback hosts are allowed, but there is no callback secret to sign with"
                    .into())
            }
            None if key.is_some() => {
                Err("there is a webhook key, but no callback secret; a server that posts needs one"
                    .into())
            }
            None => Ok(None),
        };
        let callbacks = callbacks.map_err(StartError::config)?;

        let settings = Arc::new(settings);
        let has_senders = registry.all().entries().iter().any(|it| !it.audience.senders.is_empty());
        let functions = registry.all().entries().into_iter();
        let monitor = Arc::new(Monitor::new(functions.map(|it| {
            (&*it.name, (it.runnable.is_some() || it.deferred.is_some()) && !it.built_in)
        })));
        let (mut engine, budget) = (None, Budget::new(&settings.limits));
        if let Some(store) = store {
            #[cfg(feature = "commands")]
            let site = store.site();
            let runnables = registry
                .all()
                .entries()
                .into_iter()
                .filter_map(|it| it.runnable.clone().or(it.deferred.clone()))
                .collect();
            let (settings, monitor, budget) = (settings.clone(), monitor.clone(), budget.clone());
            let made = Engine::open(engine::Parts {
                store,
                settings,
                monitor,
                budget,
                runnables,
                schedules,
                callbacks,
                around_attempt: extensions.around_attempt(),
            })
            .await?;
            #[cfg(feature = "commands")]
            self.plan.commands.start(site, &made).await?;
            engine = Some(made);
        }
        let host = Arc::new(Host {
            budget,
            settings,
            internal: registry.take_internal(),
            registry,
            engine,
            access,
            has_senders,
            monitor,
            checks,
            served: extensions.names(),
            stopped: Default::default(),
        });
        built_ins.bind(&host);
        host.engine.as_ref().inspect(|engine| engine.start());
        Ok(Service(Arc::new(Pipeline::new(host, extensions)), None))
    }
}

impl<S> fmt::Debug for Builder<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("settings", &self.plan.settings).finish_non_exhaustive()
    }
}

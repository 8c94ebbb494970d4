//! The system functions, and the registration of all that the protocol defines.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, Function, Invocation, Protocol, RawJson, Timestamp, WireDuration,
    extension::{CANCEL, LIST, STATUS, Spelling},
    operations,
    system::{
        CAPABILITIES, Capabilities, Component, DESCRIBE, DescribeArguments, DescribedVersion,
        Description, HEALTH, Health, HealthArguments, HealthStatus, PING, Pong, Schemas, Served,
    },
};
use futures_util::future::{BoxFuture, join_all};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use tokio::time::{Instant, timeout};

use super::Service;
use crate::{
    engine::Engine,
    extensions,
    extensions::asynchronous,
    functions::{
        call::Call,
        description,
        registry::{Contract, Entry, Registry},
    },
    model::{Error, guarded, text},
    pipeline::operation,
};

pub(crate) type HealthCheck = Box<dyn Fn() -> BoxFuture<'static, Component> + Send + Sync>;

const DIAGNOSTICS_PING: Function<(), Pong> =
    Function::new("urn:cline:forrst:ext:diagnostics:fn:ping", "1.0.0");
const DIAGNOSTICS_HEALTH: Function<HealthArguments, Health> =
    Function::new("urn:cline:forrst:ext:diagnostics:fn:health", "1.0.0");
const DISCOVERY_CAPABILITIES: Function<(), serde_json::Value> =
    Function::new("urn:cline:forrst:ext:discovery:fn:capabilities", "1.0.0");

/// The protocol's functions that change something, and so take an idempotency key.
const CHANGING: [&str; 5] = [
    CANCEL.name(),
    operations::SEND.name(),
    operations::KILL.name(),
    operations::DELETE.name(),
    operations::RETRY.name(),
];

/// The component whose check is the liveness check.
const SELF: &str = "self";
const STORE: &str = "database";
const WORKERS: &str = "workers";
const CHECK_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) fn register(registry: &mut Registry, has_store: bool) -> Result<(), String> {
    let mut entries = vec![
        built_in(PING, ping),
        built_in(DIAGNOSTICS_PING, ping),
        built_in(HEALTH, health),
        built_in(DIAGNOSTICS_HEALTH, health),
        built_in(CAPABILITIES, capabilities),
        built_in(DISCOVERY_CAPABILITIES, discovery_capabilities),
        built_in(DESCRIBE, describe),
        built_in(description::DISCOVER, description::discover),
    ];
    if has_store {
        entries.extend([
            on_engine(STATUS, asynchronous::status),
            on_engine(CANCEL, asynchronous::cancel),
            on_engine(LIST, asynchronous::list),
            on_engine(operations::WAIT, extensions::operations::wait),
            on_engine(operations::STATS, extensions::operations::stats),
            on_engine(operations::LOGS, extensions::operations::logs),
            on_engine(operations::SEND, extensions::operations::send),
            on_engine(operations::KILL, extensions::operations::kill),
            on_engine(operations::DELETE, extensions::operations::delete),
            built_in(operations::RETRY, operation::retry),
        ]);
    }
    entries.into_iter().try_for_each(|entry| registry.add(entry?))
}

fn built_in<Args, Output, Fut>(
    function: Function<Args, Output>,
    handler: impl Fn(Call<Service>, Args) -> Fut + Send + Sync + 'static,
) -> Result<Entry, String>
where
    Args: DeserializeOwned + JsonSchema + Send + 'static,
    Output: Serialize + JsonSchema,
    Fut: Future<Output = Result<Output, Error>> + Send + 'static,
{
    let mut contract = Contract::of(function)?;
    // These two are the most called, and a duration has more forms than its schema shows.
    if [STATUS.name(), operations::WAIT.name()].contains(&function.name()) {
        contract.checker = contract.checker.trusting_the_type();
    }
    let only_reads = !CHANGING.contains(&function.name());
    Ok(Entry { built_in: true, only_reads, ..contract.inline(Service::clone, handler) })
}

fn on_engine<Args, Output, Fut>(
    function: Function<Args, Output>,
    handler: fn(Call<Arc<Engine>>, Args) -> Fut,
) -> Result<Entry, String>
where
    Args: DeserializeOwned + JsonSchema + Send + 'static,
    Output: Serialize + JsonSchema + 'static,
    Fut: Future<Output = Result<Output, Error>> + Send + 'static,
{
    built_in(function, move |call: Call<Service>, arguments| async move {
        let state = call.state.require_engine()?.clone();
        handler(Call { state, facts: call.facts }, arguments).await
    })
}

pub(crate) fn check_names(checks: &[(String, HealthCheck)]) -> Result<(), String> {
    let mut taken = vec![SELF, STORE, WORKERS];
    for (name, _) in checks {
        if taken.contains(&name.as_str()) {
            return Err(format!("the health check {name:?} needs another name: that one is taken"));
        }
        taken.push(name);
    }
    Ok(())
}

pub(crate) fn is_health(function: &str) -> bool {
    function == HEALTH.name() || function == DIAGNOSTICS_HEALTH.name()
}

pub(crate) fn is_unhealthy(result: &RawJson) -> bool {
    result.parse::<Health>().is_ok_and(|health| health.status == HealthStatus::Unhealthy)
}

/// Whether a call needs no credentials: ping, and the liveness check.
pub(crate) fn is_open(call: &Invocation) -> bool {
    let component = || call.arguments.parse::<HealthArguments>().ok()?.component;
    [PING.name(), DIAGNOSTICS_PING.name()].contains(&call.function.as_str())
        || (is_health(&call.function) && component().as_deref() == Some(SELF))
}

async fn ping(_: Call<Service>, _: ()) -> Result<Pong, Error> {
    let mut pong = Pong::default();
    pong.timestamp = Some(Timestamp::now());
    Ok(pong)
}

async fn health(call: Call<Service>, arguments: HealthArguments) -> Result<Health, Error> {
    let mut health = call.state.check(arguments.component.as_deref()).await;
    if let Some(name) = arguments.component.filter(|_| health.components.is_empty()) {
        let message = format!("no component is named {:?}", text::abridged(&name, 255));
        return Err(Error::new(ErrorCode::NotFound, message));
    }
    if arguments.include_details == Some(false) {
        health.components.clear();
    }
    Ok(health)
}

impl Service {
    /// What the `health` function reports: the store, the workers and the application's own checks.
    pub async fn health(&self) -> Health {
        self.check(None).await
    }

    async fn check(&self, only: Option<&str>) -> Health {
        let mut checks: Vec<(&str, BoxFuture<'_, Component>)> =
            vec![(SELF, Box::pin(async { Component::default() }))];
        if let Some(engine) = self.engine() {
            checks.push((STORE, Box::pin(engine.store_health())));
            checks.push((WORKERS, Box::pin(engine.workers_health())));
        }
        for (name, check) in &self.0.checks {
            checks.push((name, Box::pin(async { check().await })));
        }
        checks.retain(|(name, _)| only.is_none_or(|only| only == *name));
        let components = checks.into_iter().map(|(name, check)| async move {
            let (began, failed) =
                (Instant::now(), |why| Component::new(HealthStatus::Unhealthy, why));
            let mut component =
                match timeout(CHECK_TIMEOUT, guarded(async { Ok(check.await) })).await {
                    Ok(checked) => checked.unwrap_or_else(|error| failed(error.publish().message)),
                    Err(_) => failed("the check did not answer in time".to_owned()),
                };
            component.latency = Some(WireDuration::millis(began.elapsed()));
            (name.to_owned(), component)
        });
        let mut health = Health::default();
        health.components = join_all(components).await.into_iter().collect();
        health.status = health.components.values().map(|it| it.status).max().unwrap_or_default();
        health.timestamp = Some(Timestamp::now());
        health
    }
}

async fn capabilities(call: Call<Service>, _: ()) -> Result<Capabilities, Error> {
    let (service, has_store) = (&call.state, call.state.engine().is_some());
    let limits = &service.settings().limits;
    let mut answer = Capabilities::default();
    answer.service = service.settings().name.clone();
    answer.protocol_versions = vec![Protocol::CURRENT.version.into_owned()];
    let urns = extensions::served(has_store).iter().map(|it| it.urn(Spelling::Forrst));
    answer.extensions = urns.chain(has_store.then_some(operations::URN)).map(Served::new).collect();
    let own = service.0.registry.entries().into_iter().filter(|entry| !entry.built_in);
    answer.functions = own.map(|entry| entry.name.clone()).collect();
    answer.functions.dedup();
    let limits = [
        ("max_request_bytes", limits.request_bytes),
        ("max_nesting", limits.nesting),
        ("max_request_id_bytes", limits.request_id_bytes),
        ("max_result_bytes", limits.result_bytes),
        ("max_response_bytes", limits.record_bytes.max(limits.result_bytes.saturating_mul(2))),
        ("max_message_bytes", limits.message_bytes),
        ("max_unread_messages", limits.unread_messages),
        ("max_unfinished_operations", limits.unfinished_per_caller),
        ("max_idempotency_ttl_seconds", limits.key_ttl.as_secs() as usize),
        ("retention_seconds", service.settings().retention.as_secs() as usize),
    ];
    answer.limits = limits.into_iter().map(|(name, it)| (name.to_owned(), it.into())).collect();
    Ok(answer)
}

async fn discovery_capabilities(call: Call<Service>, _: ()) -> Result<serde_json::Value, Error> {
    let mut answer = serde_json::to_value(capabilities(call, ()).await?)?;
    if let Some(versions) = answer.as_object_mut().and_then(|it| it.remove("protocol_versions")) {
        answer["protocolVersions"] = versions;
    }
    Ok(answer)
}

async fn describe(call: Call<Service>, arguments: DescribeArguments) -> Result<Description, Error> {
    let (registry, name) = (&call.state.0.registry, &arguments.function);
    let entries = registry.select(name, arguments.version.as_ref())?;
    let version = |entry: &Entry| {
        let mut described = DescribedVersion::new(entry.version.clone());
        described.operation = Some(entry.runnable.is_some());
        if arguments.include_schema != Some(false) {
            let mut schemas = Schemas::default();
            schemas.arguments = entry.arguments_schema().clone().into();
            schemas.returns = entry.returns.clone().into();
            described.schema = Some(schemas);
        }
        described
    };
    let mut answer = Description::default();
    answer.function = name.clone();
    answer.description = entries.iter().rev().find_map(|entry| entry.description.clone());
    answer.versions = entries.iter().map(version).collect();
    answer.recommended_version = registry.find(name, None).ok().map(|entry| entry.version.clone());
    Ok(answer)
}

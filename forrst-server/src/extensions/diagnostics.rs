//! The diagnostics extension, and the system functions that it repeats: `ping` and `health`.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, Function, RawJson, Timestamp, WireDuration, extension,
    system::{Component, HEALTH, Health, HealthArguments, HealthStatus, PING, Pong},
};
use futures_util::future::{BoxFuture, join_all};
use serde::de::IgnoredAny;
use tokio::time::{Instant, timeout};

use crate::{
    functions::{Call, Exempt, Form},
    model::{Error, guarded, text},
    pipeline::{Effect, Extension, Functions, HealthCheck, Host, Name},
};

const DIAGNOSTICS_PING: Function<(), Pong> =
    Function::new("urn:cline:forrst:ext:diagnostics:fn:ping", "1.0.0");
const DIAGNOSTICS_HEALTH: Function<HealthArguments, Health> =
    Function::new("urn:cline:forrst:ext:diagnostics:fn:health", "1.0.0");

/// The component whose check is the liveness check.
const SELF: &str = "self";
const STORE: &str = "database";
const WORKERS: &str = "workers";
const CHECK_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Diagnostics;

impl Extension for Diagnostics {
    type Options = IgnoredAny;

    const NAME: Name = Name::Protocol(extension::Extension::Diagnostics);

    fn functions(&self, functions: &mut Functions) {
        for function in [PING, DIAGNOSTICS_PING] {
            functions.add(function, Effect::Reads, ping);
            functions.open_to_all(|_| true);
            functions.exempt(Exempt::WindowsAndRateLimits);
        }
        for function in [HEALTH, DIAGNOSTICS_HEALTH] {
            functions.with_form(function, health, |health| match health.status {
                HealthStatus::Unhealthy => Form::Unavailable,
                _ => Form::Enveloped,
            });
            functions.open_to_all(is_liveness_check);
            functions.exempt(Exempt::WindowsAndRateLimits);
        }
    }
}

fn is_liveness_check(arguments: &RawJson) -> bool {
    arguments.parse::<HealthArguments>().is_ok_and(|it| it.component.as_deref() == Some(SELF))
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

async fn ping(_: Call<Arc<Host>>, _: ()) -> Result<Pong, Error> {
    let mut pong = Pong::default();
    pong.timestamp = Some(Timestamp::now());
    Ok(pong)
}

async fn health(call: Call<Arc<Host>>, arguments: HealthArguments) -> Result<Health, Error> {
    let mut health = check(&call.state, arguments.component.as_deref()).await;
    if arguments.component.is_none() {
        super::maintenance::tell_of_windows(&call.state, &mut health);
    }
    if let Some(name) = arguments.component.filter(|_| health.components.is_empty()) {
        let message = format!("no component is named {:?}", text::abridged(&name, 255));
        return Err(Error::new(ErrorCode::NotFound, message));
    }
    if arguments.include_details == Some(false) {
        health.components.clear();
    }
    Ok(health)
}

/// The health of the component `only`, or of all.
pub(crate) async fn check(host: &Host, only: Option<&str>) -> Health {
    let mut checks: Vec<(&str, BoxFuture<'_, Component>)> =
        vec![(SELF, Box::pin(async { Component::default() }))];
    if let Some(engine) = &host.engine {
        checks.push((STORE, Box::pin(engine.store_health())));
        checks.push((WORKERS, Box::pin(engine.workers_health())));
    }
    for (name, check) in &host.checks {
        checks.push((name, Box::pin(async { check().await })));
    }
    checks.retain(|(name, _)| only.is_none_or(|only| only == *name));
    let components = checks.into_iter().map(|(name, check)| async move {
        let (began, failed) = (Instant::now(), |why| Component::new(HealthStatus::Unhealthy, why));
        let mut component = match timeout(CHECK_TIMEOUT, guarded(async { Ok(check.await) })).await {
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

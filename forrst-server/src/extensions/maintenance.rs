//! The maintenance extension: while a window is open, calls are told when to come back.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, Timestamp, WireDuration,
    extension::{self, FunctionHealth, Maintenance, MaintenanceData, MaintenanceScope},
    operations,
    system::{Health, HealthStatus},
};
use serde::de::IgnoredAny;

use super::operators::as_operator;
use crate::{
    engine::Window,
    functions::{Call, Exempt},
    model::{Error, text},
    pipeline::{
        Asked, Effect, Exchange, Extension, Failure, Functions, Host, Lookup, Name, Next, Stage,
        Verdict, Way,
    },
};

const REASON_BYTES: usize = 1000;
/// The advice for a window whose end is not known.
const USUAL_WAIT: Duration = Duration::from_secs(60);

pub(super) struct Maintain;

impl Extension for Maintain {
    type Options = IgnoredAny;

    const NAME: Name = Name::Protocol(extension::Extension::Maintenance);
    const STAGE: Stage = Stage::Found;
    const NEEDS_STORE: bool = true;

    fn functions(&self, functions: &mut Functions) {
        functions.add(operations::MAINTENANCE, Effect::Changes, set);
        functions.exempt(Exempt::WindowsAndRateLimits);
        // A misspelt `function` would close the whole server.
        functions.refuse_unknown_arguments();
    }

    fn joins_unasked(&self, exchange: &Exchange<'_>) -> bool {
        exchange.host.engine.as_ref().is_some_and(|it| it.windows.may_be_open())
    }

    async fn around_call(
        &self,
        _: Option<Asked<IgnoredAny>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let (engine, entry) = (exchange.host.require_engine()?, exchange.entry);
        let least = if exchange.host.settings.polls_during_maintenance {
            Exempt::WindowsIfAllowed
        } else {
            Exempt::Windows
        };
        // The application, and its operators' pages, must be able to see and steer during a window.
        let is_spared = entry.exempt >= least || (entry.built_in && exchange.way != Way::Request);
        if let Some(window) = engine.windows.covering(&entry.name).filter(|_| !is_spared) {
            let data = data(window, engine.now());
            exchange.report.replies.add(Self::NAME, &data);
            if !exchange.queue(code(&data)) {
                return Err(refusal(&data));
            }
        }
        next.run(exchange).await
    }

    fn instead_of_unknown(&self, lookup: &mut Lookup<'_>) -> Option<Failure> {
        let engine = lookup.host.engine.as_ref()?;
        let data = data(engine.windows.covering("")?, engine.now());
        lookup.replies.add(Self::NAME, &data);
        Some(refusal(&data))
    }
}

fn data(window: Window, now: Timestamp) -> MaintenanceData {
    let (mut data, left) =
        (MaintenanceData::default(), window.until.map(|it| it.saturating_duration_since(now)));
    data.function = Some(window.function).filter(|it| !it.is_empty());
    data.scope =
        if data.function.is_some() { MaintenanceScope::Function } else { MaintenanceScope::Server };
    (data.reason, data.started_at, data.until) =
        (window.reason, Some(window.started_at), window.until);
    data.retry_after = Some(WireDuration::whole_seconds(left.unwrap_or(USUAL_WAIT)));
    data
}

fn code(data: &MaintenanceData) -> ErrorCode {
    if data.function.is_some() {
        ErrorCode::FunctionMaintenance
    } else {
        ErrorCode::ServerMaintenance
    }
}

fn refusal(data: &MaintenanceData) -> Failure {
    let message = format!(
        "{} is under maintenance: {}",
        data.function.as_deref().unwrap_or("the server"),
        data.reason
    );
    let mut details = serde_json::to_value(data).unwrap_or_default();
    details.as_object_mut().map(|it| it.remove("scope"));
    let mut error = forrst_core::ErrorObject::new(code(data), message);
    error.details = Some(details.into());
    Failure::own(Error::from_object(error))
}

fn shown(window: Option<Window>) -> Maintenance {
    let mut it = Maintenance::default();
    if let Some(Window { function, reason, started_at, until }) = window {
        (it.active, it.reason, it.started_at, it.until) =
            (true, Some(reason), Some(started_at), until);
        it.function = Some(function).filter(|it| !it.is_empty());
    }
    it
}

/// Adds the open windows to the result of `health`.
pub(super) fn tell_of_windows(host: &Host, health: &mut Health) {
    let Some(engine) = &host.engine else { return };
    for window in engine.windows.all() {
        if window.function.is_empty() {
            (health.status, health.maintenance) =
                (HealthStatus::Unhealthy, Some(shown(Some(window))));
            continue;
        }
        let (name, data, mut it) =
            (window.function.clone(), data(window, engine.now()), FunctionHealth::default());
        (it.status, it.message, it.until, it.retry_after) =
            ("maintenance".into(), Some(data.reason), data.until, data.retry_after);
        health.status = health.status.max(HealthStatus::Degraded);
        health.functions.insert(name, it);
    }
}

async fn set(call: Call<Arc<Host>>, asked: Maintenance) -> Result<Maintenance, Error> {
    let (engine, Maintenance { active, function, reason, until, .. }) =
        (as_operator(&call)?, asked);
    if reason.as_ref().is_some_and(|it| it.len() > REASON_BYTES || it.contains(char::is_control)) {
        let why =
            format!("reason: expected at most {REASON_BYTES} bytes without control characters");
        return Err(Error::invalid_argument("reason", why));
    }
    if active && until.is_some_and(|it| it <= engine.now()) {
        return Err(Error::invalid_argument("until", "until: the time has passed"));
    }
    if let Some(name) = &function {
        // A slip in the name would leave the function that was meant as it is.
        let is_here = call.state.registry.all().versions(name).any(|it| !it.built_in);
        let has_window =
            !name.is_empty() && engine.windows.all().iter().any(|it| it.function == *name);
        if !is_here && !has_window && !engine.knows(name).await? {
            let name = text::abridged(name, 255);
            let why = format!("the application has no function named {name:?}");
            return Err(Error::new(ErrorCode::FunctionNotFound, why).with_detail("function", name));
        }
    }
    let reason =
        active.then(|| reason.filter(|it| !it.is_empty()).unwrap_or_else(|| "planned work".into()));
    let mut answer =
        shown(engine.windows.set(function.clone().unwrap_or_default(), reason, until).await?);
    answer.function = function;
    Ok(answer)
}

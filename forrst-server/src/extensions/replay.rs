//! The replay extension: a call that meets a maintenance window is stored as an operation, and runs after it.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, WireDuration,
    extension::{
        self, Priority, Replay, ReplayCallback, ReplayList, ReplayListArguments, ReplayOptions,
        ReplayPriority, ReplayStatus, ReplayTarget,
    },
};
use http::{HeaderName, HeaderValue};

use super::{dry_run::DryRun, simulation::Simulation};
use crate::{
    engine::{Engine, Reader},
    functions::{Call, Entry, Equipment, Exempt},
    model::{Error, OpId, Queued, Settings, text},
    pipeline::{
        ActionKind, Asked, Effect, Exchange, Extension, Functions, Host, Name, Next, Stage, Verdict,
    },
};

const TTL: Duration = Duration::from_secs(24 * 3600);
const LONGEST_TTL: Duration = Duration::from_secs(30 * 24 * 3600);
const MOST_HEADERS: usize = 16;
const HEADER_BYTES: usize = 4 << 10;

/// Marks a function whose calls may be queued.
#[derive(Clone)]
pub(crate) struct Replayable;

impl Equipment for Replayable {
    fn extension(&self) -> extension::Extension {
        extension::Extension::Replay
    }

    fn needs_store(&self) -> bool {
        true
    }

    fn attach(&self, entry: &mut Entry, settings: &mut Settings) -> Result<(), String> {
        entry.equipment.insert(Self);
        if entry.runnable.is_none() { entry.make_deferrable(settings) } else { Ok(()) }
    }
}

pub(super) struct Replays;

impl Extension for Replays {
    type Options = ReplayOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Replay);
    const STAGE: Stage = Stage::Found;
    const NEEDS_STORE: bool = true;

    fn functions(&self, functions: &mut Functions) {
        functions.on_engine(extension::REPLAY_STATUS, Effect::Reads, status);
        functions.exempt(Exempt::Windows);
        functions.on_engine(extension::LIST_REPLAYS, Effect::Reads, list);
        functions.exempt(Exempt::Windows);
        functions.add(extension::CANCEL_REPLAY, Effect::Changes, cancel);
        functions.exempt(Exempt::Windows);
        functions.on_engine(extension::TRIGGER_REPLAY, Effect::Changes, trigger);
        functions.exempt(Exempt::Windows);
    }

    async fn around_call(
        &self,
        asked: Option<Asked<ReplayOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let Some(asked) = asked.filter(|it| it.options.enabled != Some(false)) else {
            return next.run(exchange).await;
        };
        if exchange.equipment::<Replayable>().is_none() {
            return Err(asked
                .not_applicable(
                    Self::NAME,
                    &exchange.entry.name,
                    "calls of this function cannot be queued",
                )
                .into());
        }
        let (engine, offer) = (exchange.host.require_engine()?, checked(&asked, exchange.host)?);
        if DryRun::is_asked(exchange) || Simulation::is_asked(exchange) {
            return next.run(exchange).await;
        }
        exchange.terms.may_queue = Some(Box::new(offer));
        let verdict = next.run(exchange).await;

        let Exchange { entry, facts, terms, report, .. } = exchange;
        let mut data = Replay::default();
        let id = report.operation.as_ref().map_or_else(|| OpId::generate(engine.now()), |it| it.id);
        (data.replay_id, data.status) = (id.as_replay(), ReplayStatus::Processed);
        if report.operation.is_some() && (terms.is_queued || !report.is_stored) {
            match engine.reader(&facts.scope, &facts.ticket).replay(id, false).await {
                Ok(stored) => data = stored.unwrap_or(data),
                // It is stored, so no failure of a read may hide its id.
                Err(_) => data.status = ReplayStatus::Queued,
            }
            // The window may have ended a moment ago. The answer still has no outcome, and must not read as one.
            if report.is_stored {
                (data.status, data.replayed_at, data.attempts) = (ReplayStatus::Queued, None, None);
            }
            estimate(&mut data, &entry.name, engine);
            (data.function, data.version) = (None, None);
        }
        report.is_accepted = data.status == ReplayStatus::Queued && verdict.is_ok();
        if verdict.is_ok() || report.operation.is_some() {
            report.replies.add(Self::NAME, &data);
        }
        verdict
    }
}

fn estimate(replay: &mut Replay, function: &str, engine: &Engine) {
    let until = engine
        .windows
        .covering(function)
        .and_then(|it| it.until)
        .filter(|_| replay.status == ReplayStatus::Queued);
    replay.estimated_replay =
        until.map(|it| WireDuration::whole_seconds(it.saturating_duration_since(engine.now())));
}

fn checked(asked: &Asked<ReplayOptions>, host: &Host) -> Result<(Queued, Priority), Error> {
    let ReplayOptions { ttl, priority, callback, .. } = &asked.options;
    let ttl = ttl.map_or(TTL, WireDuration::to_std);
    if ttl.as_millis() == 0 || ttl > LONGEST_TTL {
        return Err(asked.invalid("ttl", "expected more than 0 and at most 30 days"));
    }
    let mut callback = callback.clone();
    if let Some(callback) = &mut callback {
        host.require_engine()?
            .check_callback(&callback.url)
            .map_err(|why| asked.invalid("callback/url", why))?;
        check_headers(callback).map_err(|why| asked.invalid("callback/headers", why))?;
    }
    let priority = match priority.unwrap_or_default() {
        ReplayPriority::High => Priority::High,
        ReplayPriority::Low => Priority::Low,
        _ => Priority::Normal,
    };
    Ok((Queued { reason: ErrorCode::ServerMaintenance, ttl, callback, key: None }, priority))
}

/// Leaves their names in lower case. No message has a value, since those are secrets.
fn check_headers(ReplayCallback { headers, .. }: &mut ReplayCallback) -> Result<(), String> {
    const OURS: [&str; 9] = [
        "host",
        "connection",
        "keep-alive",
        "transfer-encoding",
        "te",
        "trailer",
        "upgrade",
        "expect",
        "x-forrst-signature",
    ];
    if headers.len() > MOST_HEADERS
        || headers.iter().map(|(name, it)| name.len() + it.len()).sum::<usize>() > HEADER_BYTES
    {
        return Err(format!(
            "expected at most {MOST_HEADERS} headers, of {HEADER_BYTES} bytes in all"
        ));
    }
    *headers = std::mem::take(headers)
        .into_iter()
        .map(|(name, value)| (name.to_ascii_lowercase(), value))
        .collect();
    for (name, value) in headers {
        if HeaderName::try_from(name).is_err() || HeaderValue::try_from(&*value).is_err() {
            return Err(format!(
                "{:?} is no header's name, or has a value that no header can",
                text::cut(name, 100)
            ));
        }
        if OURS.contains(&&**name)
            || ["content-", "webhook-", "proxy-"].iter().any(|it| name.starts_with(it))
        {
            return Err(format!("the server sets {name}, or does not send it"));
        }
    }
    Ok(())
}

async fn find(
    engine: &Engine,
    reader: Reader<'_>,
    replay_id: &str,
    with_outcome: bool,
) -> Result<(OpId, Replay), Error> {
    let unknown = || {
        let error = Error::new(
            "REPLAY_NOT_FOUND",
            "no such queued call; it may have run at once, or long ago",
        );
        error.with_detail("replay_id", text::cut(replay_id, 255))
    };
    let id = OpId::of_replay(replay_id).ok_or_else(unknown)?;
    let mut replay = reader.replay(id, with_outcome).await?.ok_or_else(unknown)?;
    let function = replay.function.clone().unwrap_or_default();
    estimate(&mut replay, &function, engine);
    Ok((id, replay))
}

async fn status(call: Call<Arc<Engine>>, target: ReplayTarget) -> Result<Replay, Error> {
    Ok(find(&call.state, call.reader(), &target.replay_id, true).await?.1)
}

async fn list(call: Call<Arc<Engine>>, asked: ReplayListArguments) -> Result<ReplayList, Error> {
    call.reader().replays(&asked).await
}

/// The answer to a cancel or a trigger of a call that is no longer queued.
fn too_late(Replay { replay_id, status, .. }: Replay) -> Error {
    let error = match status {
        ReplayStatus::Expired => {
            Error::new("REPLAY_EXPIRED", "the call's ttl was up before it could run")
        }
        ReplayStatus::Cancelled => Error::new("REPLAY_CANCELLED", "the call has been cancelled"),
        _ => Error::new("REPLAY_ALREADY_COMPLETE", "the call has started already"),
    };
    error.with_detail("replay_id", replay_id).with_detail("status", status)
}

async fn cancel(
    call: Call<Arc<Host>>,
    ReplayTarget { replay_id, .. }: ReplayTarget,
) -> Result<Replay, Error> {
    let (engine, scope) = (call.state.require_engine()?, &call.facts.scope);
    let reader = engine.reader(scope, &call.facts.ticket);
    let (id, _) = find(engine, reader, &replay_id, false).await?;
    call.state.permit(scope, &id.to_wire(), ActionKind::Cancel).await?;
    let Some(time) = reader.cancel_queued(id).await? else {
        return Err(too_late(find(engine, reader, &replay_id, false).await?.1));
    };
    let mut answer = Replay::default();
    (answer.replay_id, answer.status, answer.cancelled_at) =
        (replay_id, ReplayStatus::Cancelled, Some(time));
    Ok(answer)
}

async fn trigger(
    call: Call<Arc<Engine>>,
    ReplayTarget { replay_id, .. }: ReplayTarget,
) -> Result<Replay, Error> {
    if !call.facts.scope.may_administer() {
        return Err(Error::new(
            ErrorCode::Forbidden,
            "only an admin may run a call during maintenance",
        ));
    }
    let found = || find(&call.state, call.reader(), &replay_id, false);
    let Some(time) = call.reader().trigger(found().await?.0).await? else {
        return Err(too_late(found().await?.1));
    };
    let mut answer = Replay::default();
    (answer.replay_id, answer.status, answer.triggered_at) =
        (replay_id, ReplayStatus::Processing, Some(time));
    Ok(answer)
}

//! Idempotency keys, on the long-running function.

use std::collections::BTreeSet;

use futures_util::future::try_join_all;
use serde_json::{Value, json};

use super::errors::standard;
use crate::{
    case::{Check, cases, skip},
    draft::Draft,
    exchange::Exchange,
    forms::{is_duration, is_timestamp},
    operation::Started,
    session::{Session, unique},
};

cases! {
    "idempotency/new-key": ["IDEM-001", "IDEM-002", "IDEM-003"] => new_key,
    "idempotency/bad-key": ["IDEM-004"] => bad_key,
    "idempotency/finished": ["IDEM-005", "IDEM-006", "IDEM-007", "IDEM-008", "IDEM-009", "IDEM-010", "IDEM-023"] => finished,
    "idempotency/failed": ["IDEM-011"] => failed,
    "idempotency/unfinished": ["IDEM-012", "IDEM-013", "IDEM-025"] => unfinished,
    "idempotency/busy": ["IDEM-013", "IDEM-014"] => busy,
    "idempotency/simultaneous": ["IDEM-012"] => simultaneous,
    "idempotency/member-order": ["IDEM-024"] => member_order,
    "idempotency/conflict": ["IDEM-015", "IDEM-016", "IDEM-017"] => conflict,
}

pub(super) const NAME: &str = "idempotency";
pub(super) const PROCESSING: &str = "IDEMPOTENCY_PROCESSING";
pub(super) const CONFLICT: &str = "IDEMPOTENCY_CONFLICT";

/// How many requests race for one key.
pub(super) const RACERS: usize = 6;

/// A new key, and the requests that carry it.
pub(super) struct Key(String);

impl Key {
    pub(super) fn new(session: &Session) -> Check<Self> {
        session.needs(NAME).map(|()| Self(unique("key")))
    }

    fn for_operations(session: &Session) -> Check<Self> {
        let key = Self::new(session)?;
        session.needs("async").map(|()| key)
    }

    pub(super) fn on<'a>(&self, draft: Draft<'a>) -> Draft<'a> {
        draft.with(NAME, json!({"key": self.0}))
    }

    pub(super) async fn send<'a>(&self, draft: Draft<'a>) -> Check<Exchange<'a>> {
        self.on(draft).send().await
    }

    async fn send_async<'a>(&self, draft: Draft<'a>) -> Check<Exchange<'a>> {
        self.send(draft.with("async", json!({"preferred": true}))).await
    }
}

/// The long-running function. The test service's is made to outlast the case.
fn lasting_work(session: &Session) -> Check<Draft<'_>> {
    session.test_call("work", json!({"duration_ms": 20_000})).or_else(|_| session.work())
}

fn require_no_other_operation(
    answer: &Exchange<'_>,
    requirement: &'static str,
    first: &Started<'_>,
) -> Check {
    let same = answer.operation_id().is_none_or(|id| id == first.id);
    answer.require(requirement, same, format!("no other operation than {}", first.id))
}

/// Waits for the operation to succeed, and returns its result if its record shows one.
async fn result_of(session: &Session, started: &Started<'_>) -> Check<Option<Value>> {
    let last = session.follow(started, |_| Ok(())).await?;
    if last.record_status() != Some("completed") {
        return skip("the long-running function did not succeed");
    }
    Ok(last.record_result().cloned())
}

/// Skips the case if `repeat` is a replay because the operation has ended too soon.
async fn skip_if_too_late(session: &Session, first: &Started<'_>, repeat: &Exchange<'_>) -> Check {
    if repeat.data(NAME)["status"] == "cached" {
        let now = session.status(&first.id).await?;
        if !matches!(now.record_status(), Some("pending" | "processing")) {
            return skip("the operation ended before the repeat was answered");
        }
    }
    Ok(())
}

pub(super) fn judge_new_key(answer: &Exchange<'_>, key: &Key) -> Check {
    let data = answer.data(NAME);
    let accepted = data["status"] == "processing" && answer.operation_id().is_some();
    answer.require(
        "IDEM-002",
        data["status"] == "processed" || accepted,
        "the status processed",
    )?;
    answer.require("IDEM-003", data["key"] == key.0, format!("the key {}", key.0))?;
    let id = &answer.request["id"];
    answer.require(
        "IDEM-003",
        data["original_request_id"] == *id,
        format!("the original_request_id {id}"),
    )?;
    answer.require("IDEM-003", is_timestamp(&data["expires_at"]), "a timestamp as expires_at")
}

pub(super) fn require_stored(
    answer: &Exchange<'_>,
    requirement: &'static str,
    stored: Option<&Value>,
) -> Check {
    let result = answer.require_result(requirement)?;
    stored.map_or(Ok(()), |stored| {
        answer.require(requirement, result == stored, format!("the stored result {stored}"))
    })
}

pub(super) fn judge_replay(
    repeat: &Exchange<'_>,
    first: &Exchange<'_>,
    stored: Option<&Value>,
) -> Check {
    let (data, original, own) = (repeat.data(NAME), &first.request["id"], &repeat.request["id"]);
    require_stored(repeat, "IDEM-006", stored)?;
    repeat.require("IDEM-007", data["status"] == "cached", "the status cached")?;
    repeat.require(
        "IDEM-008",
        data["original_request_id"] == *original,
        format!("the original_request_id {original}"),
    )?;
    repeat.require("IDEM-009", repeat.json["id"] == *own, format!("the id {own}"))
}

pub(super) fn judge_replay_data(repeat: &Exchange<'_>, key: &Key) -> Check {
    let data = repeat.data(NAME);
    repeat.require("IDEM-010", data["key"] == key.0, format!("the key {}", key.0))?;
    let dated = is_timestamp(&data["cached_at"]) && is_timestamp(&data["expires_at"]);
    repeat.require("IDEM-010", dated, "timestamps as cached_at and expires_at")
}

pub(super) fn judge_conflict_details(answer: &Exchange<'_>, error: &Value, key: &Key) -> Check {
    let hash = error["details"]["original_arguments_hash"].as_str();
    let holds = error["details"]["key"] == key.0 && hash.is_some_and(|hash| !hash.is_empty());
    answer.require("IDEM-017", holds, "details with the key and an original_arguments_hash")
}

async fn new_key(session: &Session) -> Check {
    let (key, other) = (Key::for_operations(session)?, Key::new(session)?);
    let first = session.start(key.on(session.work()?)).await?;
    let options = json!({"key": other.0, "ttl": {"value": 1, "unit": "hour"}});
    let second = session.work()?.preferring_async().with(NAME, options).send().await?;
    let fresh = second.operation_id().is_some_and(|id| id != first.id);
    second.require(
        "IDEM-001",
        fresh,
        format!("an acceptance of another operation than {}", first.id),
    )?;
    judge_new_key(&first.acceptance, &key)?;
    judge_new_key(&second, &other)
}

async fn bad_key(session: &Session) -> Check {
    session.needs(NAME)?;
    for options in [json!({}), json!({"key": ["a", "list"]}), json!({"key": 17})] {
        let answer = session.work()?.preferring_async().with(NAME, options).send().await?;
        answer.require("IDEM-004", !answer.errors().is_empty(), "an error")?;
    }
    Ok(())
}

async fn finished(session: &Session) -> Check {
    let key = Key::for_operations(session)?;
    let first = session.start(key.on(session.work()?)).await?;
    let stored = result_of(session, &first).await?;
    for draft in [session.work()?.preferring_async(), session.work()?] {
        let repeat = key.send(draft).await?;
        require_no_other_operation(&repeat, "IDEM-005", &first)?;
        judge_replay(&repeat, &first.acceptance, stored.as_ref())?;
        repeat.require_result_of("IDEM-006", session.function()?, &repeat.json["result"])?;
        judge_replay_data(&repeat, &key)?;
        if repeat.options("async").is_object() {
            let named = repeat.operation_id().is_some();
            repeat.require("IDEM-023", named, format!("async data with the id {}", first.id))?;
        }
    }
    Ok(())
}

async fn member_order(session: &Session) -> Check {
    let key = Key::for_operations(session)?;
    if session.function()?.arguments.as_object().is_none_or(|it| it.len() < 2) {
        session.note_gap("IDEM-024", "the function's arguments have fewer than two members");
    }
    let first = session.start(key.on(session.work()?)).await?;
    result_of(session, &first).await?;
    let repeat = key.send_async(session.work()?.reordered()).await?;
    repeat.require("IDEM-024", !repeat.has_error(CONFLICT), "a replay, and no conflict")
}

async fn failed(session: &Session) -> Check {
    let key = Key::for_operations(session)?;
    let answer = key.send_async(session.failing_work()?).await?;
    if !answer.errors().is_empty() {
        return skip("the failing function was refused, or failed at once");
    }
    let first = Started::by(answer)?;
    let last = session.follow(&first, |_| Ok(())).await?;
    if last.record_status() != Some("failed") {
        return skip("the failing function did not fail");
    }
    let places = ["/result/errors/0/code", "/errors/0/details/reason"];
    let Some(cause) = places.into_iter().find_map(|it| last.json.pointer(it)?.as_str()) else {
        return skip("the status does not say why the operation failed");
    };
    if standard(&json!({"code": cause.to_uppercase()})).is_some_and(|it| it.is_retryable) {
        return skip("the failing function's error is retryable, so the server may free its key");
    }
    for draft in [session.failing_work()?.preferring_async(), session.failing_work()?] {
        let repeat = key.send(draft).await?;
        require_no_other_operation(&repeat, "IDEM-011", &first)?;
        let told = !repeat.errors().is_empty() || repeat.operation_id().is_some();
        repeat.require("IDEM-011", told, "errors, or async data that names the first operation")?;
        repeat.require("IDEM-011", repeat.data(NAME)["status"] == "cached", "the status cached")?;
    }
    Ok(())
}

async fn unfinished(session: &Session) -> Check {
    let key = Key::for_operations(session)?;
    let first = session.start(key.on(lasting_work(session)?)).await?;
    let repeat = key.send_async(lasting_work(session)?).await?;
    require_no_other_operation(&repeat, "IDEM-012", &first)?;
    skip_if_too_late(session, &first, &repeat).await?;
    let accepted = repeat.operation_id().is_some() && repeat.errors().is_empty();
    let expected = format!("an acceptance of {}, or {PROCESSING}", first.id);
    repeat.require("IDEM-013", accepted || repeat.has_error(PROCESSING), expected)?;
    let told = !accepted || repeat.data(NAME)["status"] == "processing";
    repeat.require("IDEM-025", told, "idempotency data with the status processing")
}

async fn busy(session: &Session) -> Check {
    let key = Key::for_operations(session)?;
    let first = session.start(key.on(lasting_work(session)?)).await?;
    let repeat = key.send(lasting_work(session)?).await?;
    skip_if_too_late(session, &first, &repeat).await?;
    let details = &repeat.require_error("IDEM-013", PROCESSING)?["details"];
    let holds = details["key"] == key.0 && is_duration(&details["retry_after"]);
    repeat.require("IDEM-014", holds, "details with the key, and a duration as retry_after")
}

async fn simultaneous(session: &Session) -> Check {
    let key = Key::for_operations(session)?;
    let racers = (0..RACERS).map(|_| async { key.send_async(session.work()?).await });
    let answers = try_join_all(racers).await?;
    let mut ids = BTreeSet::new();
    for answer in &answers {
        ids.extend(answer.operation_id());
        answer.require("IDEM-012", ids.len() <= 1, format!("one operation, but got {ids:?}"))?;
    }
    if ids.is_empty() { skip("none of the requests was accepted as an operation") } else { Ok(()) }
}

async fn conflict(session: &Session) -> Check {
    let key = Key::for_operations(session)?;
    let other = session.other_work()?;
    let first = session.start(key.on(session.work()?)).await?;
    let early = key.send_async(other).await?;
    require_no_other_operation(&early, "IDEM-016", &first)?;
    let refused = early.has_error(CONFLICT) || early.has_error(PROCESSING);
    early.require("IDEM-015", refused, format!("{CONFLICT} or {PROCESSING}"))?;

    let stored = result_of(session, &first).await?;
    let late = key.send_async(session.other_work()?).await?;
    require_no_other_operation(&late, "IDEM-016", &first)?;
    let error = late.require_error("IDEM-015", CONFLICT)?;
    let repeat = key.send_async(session.work()?).await?;
    require_no_other_operation(&repeat, "IDEM-016", &first)?;
    require_stored(&repeat, "IDEM-016", stored.as_ref())?;
    judge_conflict_details(&late, error, &key)
}

//! Idempotency keys, on the long-running function and on the test service's inline ones.

use std::collections::BTreeSet;

use forrst_core::ErrorCode;
use futures_util::future::try_join_all;
use serde_json::{Value, json};

use super::asynchronous::is_timestamp;
use super::extensions::is_duration;
use crate::{
    case::{Check, cases, skip},
    exchange::{Draft, Exchange},
    session::{Session, Started, status_in, unique},
};

cases! {
    "idempotency/new-key": ["IDEM-001", "IDEM-002", "IDEM-003"] => new_key,
    "idempotency/bad-key": ["IDEM-004"] => bad_key,
    "idempotency/finished": ["IDEM-005", "IDEM-006", "IDEM-007", "IDEM-008", "IDEM-009", "IDEM-010"] => finished,
    "idempotency/failed": ["IDEM-011"] => failed,
    "idempotency/unfinished": ["IDEM-012", "IDEM-013"] => unfinished,
    "idempotency/busy": ["IDEM-013", "IDEM-014"] => busy,
    "idempotency/simultaneous": ["IDEM-012"] => simultaneous,
    "idempotency/conflict": ["IDEM-015", "IDEM-016", "IDEM-017"] => conflict,
    "idempotency/inline/new-key": ["IDEM-001", "IDEM-002", "IDEM-003"] => inline_new_key,
    "idempotency/inline/finished": ["IDEM-005", "IDEM-006", "IDEM-007", "IDEM-008", "IDEM-009", "IDEM-010"] => inline_finished,
    "idempotency/inline/simultaneous": ["IDEM-012", "IDEM-013"] => inline_simultaneous,
    "idempotency/inline/conflict": ["IDEM-015", "IDEM-016", "IDEM-017"] => inline_conflict,
    "idempotency/scope/function": ["IDEM-018"] => function_scope,
    "idempotency/scope/version": ["IDEM-019"] => version_scope,
}

const NAME: &str = "idempotency";
const PROCESSING: &str = "IDEMPOTENCY_PROCESSING";
const CONFLICT: &str = "IDEMPOTENCY_CONFLICT";

/// How many requests race for one key.
const RACERS: usize = 6;

/// A new key, and the requests that carry it.
struct Key(String);

impl Key {
    fn new(session: &Session) -> Check<Self> {
        session.needs(NAME).map(|()| Self(unique("key")))
    }

    fn for_operations(session: &Session) -> Check<Self> {
        let key = Self::new(session)?;
        session.needs("async").map(|()| key)
    }

    fn on<'a>(&self, draft: Draft<'a>) -> Draft<'a> {
        draft.with(NAME, json!({"key": self.0}))
    }

    async fn send<'a>(&self, draft: Draft<'a>) -> Check<Exchange<'a>> {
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

fn count<'a>(session: &'a Session, name: &str) -> Check<Draft<'a>> {
    session.test_call("count", json!({"name": name}))
}

fn operation_id<'a>(answer: &'a Exchange<'_>) -> Option<&'a str> {
    answer.data("async")["operation_id"].as_str()
}

fn require_no_other_operation(
    answer: &Exchange<'_>,
    requirement: &'static str,
    first: &Started<'_>,
) -> Check {
    let same = operation_id(answer).is_none_or(|id| id == first.id);
    answer.require(requirement, same, format!("no other operation than {}", first.id))
}

/// Waits for the operation to succeed, and returns its result if its record shows one.
async fn result_of(session: &Session, started: &Started<'_>) -> Check<Option<Value>> {
    let last = session.follow(started, |_| Ok(())).await?;
    if status_in(&last) != Some("completed") {
        return skip("the long-running function did not succeed");
    }
    let shown = ["result", "output"].map(|name| &last.json["result"][name]);
    Ok(shown.into_iter().find(|it| !it.is_null()).cloned())
}

/// Skips the case if `repeat` is a replay because the operation has ended too soon.
async fn skip_if_too_late(session: &Session, first: &Started<'_>, repeat: &Exchange<'_>) -> Check {
    if repeat.data(NAME)["status"] == "cached" {
        let now = session.status(&first.id).await?;
        if !matches!(status_in(&now), Some("pending" | "processing")) {
            return skip("the operation ended before the repeat was answered");
        }
    }
    Ok(())
}

fn judge_new_key(answer: &Exchange<'_>, key: &Key) -> Check {
    let data = answer.data(NAME);
    let accepted = data["status"] == "processing" && operation_id(answer).is_some();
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

fn require_stored(
    answer: &Exchange<'_>,
    requirement: &'static str,
    stored: Option<&Value>,
) -> Check {
    let result = answer.require_result(requirement)?;
    stored.map_or(Ok(()), |stored| {
        answer.require(requirement, result == stored, format!("the stored result {stored}"))
    })
}

fn judge_replay(repeat: &Exchange<'_>, first: &Exchange<'_>, stored: Option<&Value>) -> Check {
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

fn judge_replay_data(repeat: &Exchange<'_>, key: &Key) -> Check {
    let data = repeat.data(NAME);
    repeat.require("IDEM-010", data["key"] == key.0, format!("the key {}", key.0))?;
    let dated = is_timestamp(&data["cached_at"]) && is_timestamp(&data["expires_at"]);
    repeat.require("IDEM-010", dated, "timestamps as cached_at and expires_at")
}

fn judge_conflict_details(answer: &Exchange<'_>, error: &Value, key: &Key) -> Check {
    let hash = error["details"]["original_arguments_hash"].as_str();
    let holds = error["details"]["key"] == key.0 && hash.is_some_and(|hash| !hash.is_empty());
    answer.require("IDEM-017", holds, "details with the key and an original_arguments_hash")
}

async fn new_key(session: &Session) -> Check {
    let (key, other) = (Key::for_operations(session)?, Key::new(session)?);
    let first = session.start(key.on(session.work()?)).await?;
    let second = other.send_async(session.work()?).await?;
    let fresh = operation_id(&second).is_some_and(|id| id != first.id);
    second.require(
        "IDEM-001",
        fresh,
        format!("an acceptance of another operation than {}", first.id),
    )?;
    judge_new_key(&first.acceptance, &key)
}

async fn bad_key(session: &Session) -> Check {
    session.needs(NAME)?;
    session.needs("async")?;
    for options in [json!({}), json!({"key": ["a", "list"]})] {
        let draft = session.work()?.with("async", json!({"preferred": true}));
        let answer = draft.with(NAME, options).send().await?;
        answer.require("IDEM-004", !answer.errors().is_empty(), "an error")?;
    }
    Ok(())
}

async fn finished(session: &Session) -> Check {
    let key = Key::for_operations(session)?;
    let first = session.start(key.on(session.work()?)).await?;
    let stored = result_of(session, &first).await?;
    let repeat = key.send_async(session.work()?).await?;
    require_no_other_operation(&repeat, "IDEM-005", &first)?;
    judge_replay(&repeat, &first.acceptance, stored.as_ref())?;
    let direct = key.send(session.work()?).await?;
    require_no_other_operation(&direct, "IDEM-005", &first)?;
    judge_replay(&direct, &first.acceptance, stored.as_ref())?;
    judge_replay_data(&repeat, &key)
}

async fn failed(session: &Session) -> Check {
    let key = Key::for_operations(session)?;
    let first = session.start(key.on(session.failing_work()?)).await?;
    let last = session.follow(&first, |_| Ok(())).await?;
    if status_in(&last) != Some("failed") {
        return skip("the failing function did not fail");
    }
    let places = ["/result/errors/0/code", "/errors/0/details/reason"];
    let Some(cause) = places.into_iter().find_map(|it| last.json.pointer(it)?.as_str()) else {
        return skip("the status does not say why the operation failed");
    };
    if ErrorCode::from(cause.to_uppercase().as_str()).is_retryable() {
        return skip("the failing function's error is retryable, so the server may free its key");
    }
    let repeat = key.send_async(session.failing_work()?).await?;
    require_no_other_operation(&repeat, "IDEM-011", &first)?;
    let told = !repeat.errors().is_empty() || operation_id(&repeat).is_some();
    repeat.require("IDEM-011", told, "errors, or async data that names the first operation")?;
    repeat.require("IDEM-011", repeat.data(NAME)["status"] == "cached", "the status cached")
}

async fn unfinished(session: &Session) -> Check {
    let key = Key::for_operations(session)?;
    let first = session.start(key.on(lasting_work(session)?)).await?;
    let repeat = key.send_async(lasting_work(session)?).await?;
    require_no_other_operation(&repeat, "IDEM-012", &first)?;
    skip_if_too_late(session, &first, &repeat).await?;
    let accepted = operation_id(&repeat).is_some() && repeat.errors().is_empty();
    let expected = format!("an acceptance of {}, or {PROCESSING}", first.id);
    repeat.require("IDEM-013", accepted || repeat.has_error(PROCESSING), expected)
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
        ids.extend(operation_id(answer));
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

/// Calls the counter without a key, to learn how often it had been called.
async fn require_runs(
    session: &Session,
    requirement: &'static str,
    name: &str,
    runs: u64,
) -> Check {
    let next = count(session, name)?.send().await?;
    let expected =
        format!("the count {}, since {runs} of the calls with a key should have run", runs + 1);
    next.require(requirement, next.json["result"] == runs + 1, expected)
}

async fn inline_new_key(session: &Session) -> Check {
    let (key, other, name) = (Key::new(session)?, Key::new(session)?, unique("counter"));
    let first = key.send(count(session, &name)?).await?;
    first.require("IDEM-001", first.json["result"] == 1, "the count 1")?;
    let second = other.send(count(session, &name)?).await?;
    second.require("IDEM-001", second.json["result"] == 2, "the count 2")?;
    judge_new_key(&first, &key)
}

async fn inline_finished(session: &Session) -> Check {
    let (key, name) = (Key::new(session)?, unique("counter"));
    let first = key.send(count(session, &name)?).await?;
    let stored = first.require_result("IDEM-001")?;
    let repeat = key.send(count(session, &name)?).await?;
    require_runs(session, "IDEM-005", &name, 1).await?;
    judge_replay(&repeat, &first, Some(stored))?;
    judge_replay_data(&repeat, &key)
}

async fn inline_simultaneous(session: &Session) -> Check {
    let (key, name) = (Key::new(session)?, unique("counter"));
    let slow = || session.test_call("count", json!({"name": name, "delay_ms": 1000}));
    let answers = try_join_all((0..RACERS).map(|_| async { key.send(slow()?).await })).await?;
    require_runs(session, "IDEM-012", &name, 1).await?;
    answers.iter().try_for_each(|answer| {
        let holds = answer.has_error(PROCESSING) || answer.json["result"] == 1;
        answer.require("IDEM-013", holds, format!("{PROCESSING}, or the count 1"))
    })
}

async fn inline_conflict(session: &Session) -> Check {
    let (key, name, other) = (Key::new(session)?, unique("counter"), unique("counter"));
    let first = key.send(count(session, &name)?).await?;
    let stored = first.require_result("IDEM-001")?;
    let refusal = key.send(count(session, &other)?).await?;
    let error = refusal.require_error("IDEM-015", CONFLICT)?;
    require_runs(session, "IDEM-016", &other, 0).await?;
    require_stored(&key.send(count(session, &name)?).await?, "IDEM-016", Some(stored))?;
    judge_conflict_details(&refusal, error, &key)
}

async fn function_scope(session: &Session) -> Check {
    let (key, name) = (Key::new(session)?, unique("counter"));
    let echo = at_version(session.test_call("echo", json!({"name": name}))?, "1.0.0");
    key.send(echo).await?.require_result("IDEM-001")?;
    let other = key.send(at_version(count(session, &name)?, "1.0.0")).await?;
    other.require("IDEM-018", other.json["result"] == 1, "the count 1, as for a new key")
}

async fn version_scope(session: &Session) -> Check {
    let key = Key::new(session)?;
    for (version, requirement) in [("1.0.0", "IDEM-001"), ("2.0.0", "IDEM-019")] {
        let answer =
            key.send(at_version(session.test_call("echo", json!({"a": 1}))?, version)).await?;
        let ran = answer.json["result"]["version"] == version;
        answer.require(requirement, ran, format!("the result of version {version}"))?;
    }
    Ok(())
}

fn at_version<'a>(draft: Draft<'a>, version: &str) -> Draft<'a> {
    draft.edit(|document| document["call"]["version"] = version.into())
}

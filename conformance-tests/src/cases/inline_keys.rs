//! Idempotency keys on functions that answer at once, and the scope of a key.

use futures_util::future::try_join_all;
use serde_json::json;

use super::idempotency::{
    CONFLICT, Key, NAME, PROCESSING, RACERS, judge_conflict_details, judge_new_key, judge_replay,
    judge_replay_data, require_stored,
};
use crate::{
    Subject,
    case::{Check, cases, skip},
    draft::Draft,
    exchange::Exchange,
    session::{Session, unique},
};

cases! {
    "idempotency/inline/new-key": ["IDEM-001", "IDEM-002", "IDEM-003"] => inline_new_key,
    "idempotency/inline/finished": ["IDEM-005", "IDEM-006", "IDEM-007", "IDEM-008", "IDEM-009", "IDEM-010"] => inline_finished,
    "idempotency/inline/simultaneous": ["IDEM-012", "IDEM-013"] => inline_simultaneous,
    "idempotency/inline/conflict": ["IDEM-015", "IDEM-016", "IDEM-017"] => inline_conflict,
    "idempotency/scope/function": ["IDEM-018"] => function_scope,
    "idempotency/scope/version": ["IDEM-019"] => version_scope,
}

fn count<'a>(session: &'a Session, name: &str) -> Check<Draft<'a>> {
    session.test_call("count", json!({"name": name}))
}

/// A call of the counter, whose runs can be told, or else of the profile's quick function.
fn inline<'a>(session: &'a Session, name: &str) -> Check<Draft<'a>> {
    count(session, name).or_else(|_| match &session.target.profile.quick {
        Some(quick) => Ok(session.call_of(quick)),
        None => skip("the profile has no quick function"),
    })
}

/// Sends a call with a new key, which has to succeed.
async fn take<'a>(key: &Key, draft: Draft<'a>) -> Check<Exchange<'a>> {
    let answer = key.send(draft).await?;
    if answer.has_error("EXTENSION_NOT_APPLICABLE") {
        return skip(format!("the idempotency extension does not apply to {}", answer.function()));
    }
    answer.require_result("IDEM-001")?;
    Ok(answer)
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
    let name = unique("counter");
    for key in [Key::new(session)?, Key::new(session)?] {
        let answer = take(&key, inline(session, &name)?).await?;
        answer.require("IDEM-001", answer.data(NAME)["status"] != "cached", "no replay")?;
        judge_new_key(&answer, &key)?;
    }
    session.if_possible(&["IDEM-001"], require_runs(session, "IDEM-001", &name, 2)).await
}

async fn inline_finished(session: &Session) -> Check {
    let (key, name) = (Key::new(session)?, unique("counter"));
    let first = take(&key, inline(session, &name)?).await?;
    let repeat = key.send(inline(session, &name)?).await?;
    session.if_possible(&["IDEM-005"], require_runs(session, "IDEM-005", &name, 1)).await?;
    judge_replay(&repeat, &first, first.result())?;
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

/// Uses one key for two calls of the profile that are `apart`, and expects it to be new for both.
async fn require_scope(
    session: &Session,
    requirement: &'static str,
    apart: fn(&Subject, &Subject) -> bool,
    otherwise: &str,
) -> Check {
    let (key, subjects) = (Key::new(session)?, session.target.profile.subjects());
    let pair =
        subjects.clone().find_map(|one| Some([one, subjects.clone().find(|it| apart(one, it))?]));
    let Some([one, other]) = pair else { return skip(otherwise) };
    let draft = |subject| match session.target.profile.quick.as_ref() == Some(subject) {
        true => session.call_of(subject),
        false => session.call_of(subject).preferring_async(),
    };
    take(&key, draft(one)).await?;
    let answer = key.send(draft(other)).await?;
    if answer.has_error("EXTENSION_NOT_APPLICABLE") {
        return skip(format!("an extension does not apply to {}", other.name));
    }
    let result = answer.require_result(requirement)?;
    let original = &answer.data(NAME)["original_request_id"];
    let is_new = answer.data(NAME)["status"] != "cached"
        && (original.is_null() || *original == answer.request["id"]);
    answer.require(requirement, is_new, "the answer to a new key")?;
    match answer.is_acceptance() || other.result.is_none() {
        true => Ok(()),
        false => answer.require_result_of(requirement, other, result),
    }
}

async fn function_scope(session: &Session) -> Check {
    let otherwise = "the profile has no second function in quick or others";
    require_scope(session, "IDEM-018", |one, other| one.name != other.name, otherwise).await
}

async fn version_scope(session: &Session) -> Check {
    let apart = |one: &Subject, other: &Subject| {
        one.name == other.name
            && one.version.as_ref().zip(other.version.as_ref()).is_some_and(|it| it.0 != it.1)
    };
    let otherwise = "the profile's others do not have two versions of a function";
    require_scope(session, "IDEM-019", apart, otherwise).await
}

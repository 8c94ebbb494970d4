//! What holds for every response. These cases send nothing: they come last, and judge all that the
//! others were answered.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{
    asynchronous::{require_acceptance, require_distinct_ids, require_record},
    envelope::{
        require_echo, require_failure, require_protocol, require_spelling, require_success,
    },
    errors::{CODES, require_form, standard},
    http::{require_headers, require_status, require_type},
    retry::require_advice,
};
use crate::{
    case::{Check, Stop, cases},
    exchange::Exchange,
    forms::{duration, is_duration, is_list_of},
    operation::STATUS,
    session::Session,
};

cases! {
    "every-response/envelope" Alone: [
        "ENV-020", "ENV-021", "ENV-023", "ENV-024", "ENV-025", "ENV-026", "ENV-033",
    ] => envelope,
    "every-response/errors" Alone: ["ERR-001", "ERR-002", "ERR-003", "ERR-004", "ERR-005", "ERR-010"] => errors,
    "every-response/http" Alone: [
        "HTTP-001", "HTTP-002", "HTTP-003", "HTTP-004", "HTTP-010", "HTTP-011", "HTTP-016", "HTTP-018",
        "HTTP-019",
    ] => http,
    "every-response/operations" Alone: [
        "ASYNC-004", "ASYNC-005", "ASYNC-007", "ASYNC-008", "ASYNC-009", "ASYNC-015", "ASYNC-016",
        "ASYNC-017", "ASYNC-023", "ASYNC-046",
    ] => operations,
    "every-response/retry" Alone: ["RETRY-001", "RETRY-002", "RETRY-003", "RETRY-004"] => retry,
}

/// The exchanges of the run, less the refusals that HTTP lets a server make without a response.
fn responses(session: &Session) -> Vec<Exchange<'_>> {
    let is_refusal = |it: &Exchange<'_>| match it.status {
        405 | 413 | 415 => true,
        401 | 429 => it.errors().is_empty(),
        _ => false,
    };
    session.transcript().into_iter().filter(|it| !is_refusal(it)).collect()
}

/// Judges each response, so that a fault in one hides none in another.
fn each(session: &Session, judge: impl Fn(&Exchange<'_>) -> Check) -> Check {
    for answer in responses(session) {
        if let Err(Stop::Broken(finding)) = judge(&answer) {
            session.note_finding(*finding);
        }
    }
    Ok(())
}

async fn envelope(session: &Session) -> Check {
    each(session, |answer| {
        require_protocol(answer)?;
        let unread = ["PARSE_ERROR", "INVALID_REQUEST"].iter().any(|it| answer.has_error(it))
            || answer.has_error("RATE_LIMITED") && answer.json["id"].is_null();
        if !unread && answer.request["id"].is_string() && answer.request["protocol"].is_object() {
            require_echo(answer)?;
        }
        match answer.errors() {
            [] => require_success(answer)?,
            _ => require_failure(answer)?,
        }
        let is_object_or_null = |it: &Value| it.is_object() || it.is_null();
        let (extensions, meta) = (&answer.json["extensions"], &answer.json["meta"]);
        let is_entry = |it: &Value| it["urn"].is_string() && is_object_or_null(&it["data"]);
        let fits = extensions.is_null() || is_list_of(extensions, is_entry);
        answer.require("ENV-026", fits, "extensions with a urn each, and objects as their data")?;
        answer.require("ENV-026", is_object_or_null(meta), "an object as meta")?;
        require_spelling(answer)
    })
}

async fn errors(session: &Session) -> Check {
    each(session, |answer| {
        require_form(answer)?;
        answer.error("RATE_LIMITED").map_or(Ok(()), |error| {
            let told = is_duration(&error["details"]["retry_after"]);
            answer.require("ERR-010", told, "a duration as details.retry_after")
        })
    })
}

async fn http(session: &Session) -> Check {
    let answers = responses(session);
    let seen: BTreeSet<_> =
        answers.iter().filter_map(|it| standard(it.errors().first()?)).collect();
    let unseen: Vec<_> = CODES.iter().filter(|it| !seen.contains(it)).map(|it| it.name).collect();
    if !unseen.is_empty() {
        session.note_gap("HTTP-003", format!("no response had {}", unseen.join(", ")));
    }
    each(session, |answer| {
        require_type(answer)?;
        require_status(answer)?;
        require_headers(answer)?;
        let node = answer.header("x-forrst-node").zip(answer.json["meta"]["node"].as_str());
        answer.require(
            "HTTP-018",
            node.is_none_or(|it| it.0 == it.1),
            "meta.node in X-Forrst-Node",
        )?;
        let asked = answer.errors().iter().find_map(|it| duration(&it["details"]["retry_after"]));
        answer.header("retry-after").zip(asked).map_or(Ok(()), |(header, asked)| {
            let is_near = |seconds: u32| (f64::from(seconds) - asked.as_secs_f64()).abs() <= 1.0;
            let fits = header.trim().parse().is_ok_and(is_near);
            answer.require("HTTP-019", fits, format!("{asked:?} in Retry-After, in whole seconds"))
        })
    })
}

async fn operations(session: &Session) -> Check {
    session.needs("async")?;
    each(session, |answer| match answer.function() {
        STATUS if answer.result().is_some() => require_record(answer),
        _ if answer.is_acceptance() => require_acceptance(answer),
        _ => Ok(()),
    })?;
    require_distinct_ids(session)
}

async fn retry(session: &Session) -> Check {
    session.needs("retry")?;
    session.note_gap("RETRY-001", "most retryable errors cannot be brought about from outside");
    each(session, require_advice)
}

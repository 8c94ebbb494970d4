//! Methods, content types, statuses and headers.

use http::Method;
use serde_json::{Value, json};

use super::{
    envelope::require_served,
    errors::{failures, missing_function, standard},
    list::Walk,
};
use crate::{
    Finding,
    case::{Check, Stop, cases, skip},
    draft::Draft,
    exchange::Exchange,
    extension::harmless_options,
    forms::is_json_type,
    operation::LIST,
    session::Session,
};

cases! {
    "http/success": ["HTTP-001"] => success,
    "http/response-type": ["HTTP-002"] => response_type,
    "http/error-status": ["HTTP-003"] => error_status,
    "http/several-errors": ["HTTP-004"] => several_errors,
    "http/application-error": ["HTTP-016"] => application_error,
    "http/type-parameters": ["HTTP-005"] => type_parameters,
    "http/wrong-type": ["HTTP-006", "HTTP-015"] => wrong_type,
    "http/wrong-method": ["HTTP-007", "HTTP-015"] => wrong_method,
    "http/too-large": ["HTTP-008", "HTTP-015", "HTTP-017"] => too_large,
    "http/largest": ["HTTP-009"] => largest,
    "http/response-headers": ["HTTP-010", "HTTP-011"] => response_headers,
    "http/body-counts": ["HTTP-012"] => body_counts,
}

const MAX_PADDING_BYTES: usize = 16 << 20;

pub(super) fn require_type(answer: &Exchange<'_>) -> Check {
    let is_json = is_json_type(answer.header("content-type"));
    answer.require("HTTP-002", is_json, "the content type application/json")
}

/// Requires the status that goes with the body.
pub(super) fn require_status(answer: &Exchange<'_>) -> Check {
    let status = answer.status;
    match answer.errors() {
        // The status of these has requirements of its own.
        [] if answer.is_acceptance() || answer.function().ends_with(":fn:health") => Ok(()),
        [] => {
            let fits = status == 200 || status == 202 && answer.operation_id().is_some();
            answer.require("HTTP-001", fits, "status 200")
        }
        [error] => match standard(error) {
            Some(code) => {
                let statuses: Vec<_> = code.statuses.iter().map(u16::to_string).collect();
                let expected = format!("status {} for {}", statuses.join(" or "), code.name);
                answer.require("HTTP-003", code.statuses.contains(&status), expected)
            }
            None => answer.require("HTTP-016", status >= 400, "a status of 400 or more"),
        },
        _ => answer.require("HTTP-004", status == 400, "status 400"),
    }
}

pub(super) fn require_headers(answer: &Exchange<'_>) -> Check {
    let is_valid = |id: &&str| !id.is_empty() && id.bytes().all(|it| it.is_ascii_graphic());
    if let Some(id) = answer.json["id"].as_str().filter(is_valid) {
        let echoed = answer.header("x-forrst-request-id") == Some(id);
        answer.require("HTTP-010", echoed, "the request's id in X-Forrst-Request-Id")?;
    }
    let duration = answer.header("x-forrst-duration-ms").and_then(|it| it.parse::<f64>().ok());
    let is_time = duration.is_some_and(|it| it.is_finite() && it >= 0.0);
    answer.require("HTTP-011", is_time, "a number in X-Forrst-Duration-Ms")
}

async fn success(session: &Session) -> Check {
    let answer = session.served()?.send().await?;
    answer.require_result("HTTP-001")?;
    require_status(&answer)
}

async fn response_type(session: &Session) -> Check {
    failures(session).await?.iter().try_for_each(require_type)?;
    require_type(&session.plain().send().await?)
}

async fn error_status(session: &Session) -> Check {
    failures(session).await?.iter().try_for_each(require_status)
}

async fn several_errors(session: &Session) -> Check {
    for draft in session.invalid_work()? {
        let answer = draft.preferring_async().send().await?;
        if answer.errors().len() > 1 {
            return require_status(&answer);
        }
    }
    skip("none of the profile's invalid_arguments got several errors")
}

async fn application_error(session: &Session) -> Check {
    let answer = session.failing_work()?.send().await?;
    match answer.errors() {
        [error] if standard(error).is_none() => require_status(&answer),
        _ => skip("the profile's failing function did not give an application's own code"),
    }
}

async fn type_parameters(session: &Session) -> Check {
    for content_type in ["Application/JSON; charset=utf-8", "application/json;charset=\"UTF-8\""] {
        require_served("HTTP-005", session.served()?.header("content-type", content_type)).await?;
    }
    Ok(())
}

fn require_refusal(answer: &Exchange<'_>, requirement: &'static str, status: u16) -> Check {
    answer.require(requirement, answer.status == status, format!("status {status}"))?;
    let explained =
        answer.has_error("INVALID_REQUEST") && answer.json.get("id") == Some(&Value::Null);
    let expected = "a response with INVALID_REQUEST and a null id";
    answer.require("HTTP-015", explained || answer.status != status, expected)
}

async fn wrong_type(session: &Session) -> Check {
    for content_type in ["text/plain", "application/x-www-form-urlencoded", "application/jsonl"] {
        let answer = session.plain().header("content-type", content_type).send().await?;
        require_refusal(&answer, "HTTP-006", 415)?;
    }
    Ok(())
}

async fn wrong_method(session: &Session) -> Check {
    let get = Draft { method: Method::GET, ..session.raw("") };
    let others = [Method::PUT, Method::PATCH].map(|method| Draft { method, ..session.plain() });
    for draft in others.into_iter().chain([get]) {
        require_refusal(&draft.send().await?, "HTTP-007", 405)?;
    }
    Ok(())
}

/// `draft` with a body that is `excess` bytes over the server's limit.
fn padded(draft: Draft<'_>, excess: usize) -> Check<Draft<'_>> {
    let limit = draft.session.target.capabilities["limits"]["max_request_bytes"].as_u64();
    let limit = limit.and_then(|it| usize::try_from(it).ok()).filter(|it| *it <= MAX_PADDING_BYTES);
    let Some(limit) = limit else {
        return skip(format!(
            "capabilities has no max_request_bytes of {MAX_PADDING_BYTES} or less"
        ));
    };
    let draft = draft.edit(|it| it["context"]["padding"] = "".into());
    let padding = (limit + excess).saturating_sub(draft.document.to_string().len());
    Ok(draft.edit(|it| it["context"]["padding"] = "x".repeat(padding).into()))
}

async fn too_large(session: &Session) -> Check {
    for excess in [1, 256 << 10] {
        let draft = padded(session.plain(), excess)?;
        session.note_check("HTTP-017");
        match draft.send().await {
            Err(Stop::Broken(lost)) if lost.response.is_none() => {
                let Finding { expected, request, .. } = *lost;
                return Err(Finding::broken("HTTP-017", expected, request, "none".into()).into());
            }
            answer => require_refusal(&answer?, "HTTP-008", 413)?,
        }
    }
    Ok(())
}

async fn largest(session: &Session) -> Check {
    let answer = padded(session.served()?, 0)?.send().await?;
    let expected = format!("no 413 for a body of {} bytes", answer.request_bytes);
    answer.require("HTTP-009", answer.status != 413, expected)
}

async fn response_headers(session: &Session) -> Check {
    for draft in [session.plain(), missing_function(session)] {
        require_headers(&draft.send().await?)?;
    }
    Ok(())
}

async fn body_counts(session: &Session) -> Check {
    const OTHER: &str = "from-the-header";
    let answer = session.plain().header("x-forrst-request-id", OTHER).send().await?;
    answer.require("HTTP-012", answer.json["id"] == answer.request["id"], "the id of the body")?;
    if session.target.has("tracing") {
        let traced = session.plain().with("tracing", harmless_options("tracing"));
        let answer = traced.header("x-forrst-trace-id", OTHER).send().await?;
        let holds = answer.data("tracing")["trace_id"] != OTHER;
        answer.require("HTTP-012", holds, "the trace_id of the body")?;
    }
    let caller = async {
        if !session.target.profile.context.contains_key("caller") {
            return skip("the profile's context has no caller");
        }
        let started = session.start(session.work()?.header("x-forrst-caller", OTHER)).await?;
        let usual = session.start_work().await?;
        let walk = Walk::until(&[&started.id, &usual.id], session.call(LIST, json!({}))).await?;
        let expected = format!("{} among the operations of the body's caller", started.id);
        walk.last.require("HTTP-012", walk.has(&started.id) || !walk.has(&usual.id), expected)
    };
    session.if_possible(&["HTTP-012"], caller).await
}

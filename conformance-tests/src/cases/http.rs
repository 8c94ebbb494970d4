//! Methods, content types, statuses and headers.

use http::Method;
use serde_json::json;

use super::{
    envelope::require_served,
    errors::{failures, missing_function},
    system::{ping, pinged},
};
use crate::{
    case::{Check, cases, skip},
    session::Session,
};

cases! {
    "http/success": ["HTTP-001"] => success,
    "http/response-type": ["HTTP-002"] => response_type,
    "http/error-status": ["HTTP-003"] => error_status,
    "http/several-errors": ["HTTP-004"] => several_errors,
    "http/type-parameters": ["HTTP-005"] => type_parameters,
    "http/wrong-type": ["HTTP-006"] => wrong_type,
    "http/wrong-method": ["HTTP-007"] => wrong_method,
    "http/too-large": ["HTTP-008"] => too_large,
    "http/response-headers": ["HTTP-010", "HTTP-011"] => response_headers,
    "http/body-counts": ["HTTP-012"] => body_counts,
}

/// The statuses of the errors that any server can be made to give.
const STATUSES: [(&str, u16); 5] = [
    ("PARSE_ERROR", 400),
    ("INVALID_REQUEST", 400),
    ("INVALID_PROTOCOL_VERSION", 400),
    ("FUNCTION_NOT_FOUND", 404),
    ("VERSION_NOT_FOUND", 404),
];

const MAX_PADDING_BYTES: usize = 16 << 20;

async fn success(session: &Session) -> Check {
    let answer = pinged(session).await?;
    answer.require_result("HTTP-001")?;
    answer.require("HTTP-001", answer.status == 200, "status 200")
}

async fn response_type(session: &Session) -> Check {
    let mut answers = failures(session).await?;
    answers.push(ping(session).send().await?);
    answers.iter().try_for_each(|answer| {
        let media_type = answer.header("content-type").and_then(|it| it.split(';').next());
        let is_json =
            media_type.is_some_and(|it| it.trim().eq_ignore_ascii_case("application/json"));
        answer.require("HTTP-002", is_json, "the content type application/json")
    })
}

async fn error_status(session: &Session) -> Check {
    let mut seen = false;
    for answer in failures(session).await? {
        let [error] = answer.errors() else { continue };
        if let Some((code, status)) = STATUSES.into_iter().find(|(code, _)| error["code"] == *code)
        {
            seen = true;
            answer.require(
                "HTTP-003",
                answer.status == status,
                format!("status {status} for {code}"),
            )?;
        }
    }
    if seen { Ok(()) } else { skip("no response had a single error of a standard code") }
}

async fn several_errors(session: &Session) -> Check {
    let out_of_range = json!({"steps": 1001, "fail": {"code": "", "message": ""}});
    let answer = session.test_call("work", out_of_range)?.send().await?;
    if answer.errors().len() < 2 {
        return skip("the server does not report two wrong arguments as two errors");
    }
    answer.require("HTTP-004", answer.status == 400, "status 400")
}

async fn type_parameters(session: &Session) -> Check {
    let draft = ping(session).header("content-type", "Application/JSON; charset=utf-8");
    require_served("HTTP-005", draft).await
}

async fn wrong_type(session: &Session) -> Check {
    let answer = ping(session).header("content-type", "text/plain").send().await?;
    answer.require("HTTP-006", answer.status == 415, "status 415")
}

async fn wrong_method(session: &Session) -> Check {
    let mut draft = ping(session);
    draft.method = Method::PUT;
    let answer = draft.send().await?;
    answer.require("HTTP-007", answer.status == 405, "status 405")
}

async fn too_large(session: &Session) -> Check {
    let limit = session.target.capabilities["limits"]["max_request_bytes"].as_u64();
    let limit = limit.and_then(|it| usize::try_from(it).ok()).filter(|it| *it <= MAX_PADDING_BYTES);
    let Some(limit) = limit else {
        return skip(format!(
            "capabilities has no max_request_bytes of {MAX_PADDING_BYTES} or less"
        ));
    };
    let draft = ping(session).edit(|it| it["context"]["padding"] = "x".repeat(limit).into());
    // HTTP lets a server close the connection on a body that it refuses.
    let Ok(answer) = draft.send().await else {
        return skip("the connection ended before a status could be read");
    };
    answer.require("HTTP-008", answer.status == 413, "status 413")
}

async fn response_headers(session: &Session) -> Check {
    for draft in [ping(session), missing_function(session)] {
        let answer = draft.send().await?;
        let echoed = answer.header("x-forrst-request-id") == answer.request["id"].as_str();
        answer.require("HTTP-010", echoed, "the request's id in X-Forrst-Request-Id")?;
        let duration = answer.header("x-forrst-duration-ms").and_then(|it| it.parse::<f64>().ok());
        let is_time = duration.is_some_and(|it| it.is_finite() && it >= 0.0);
        answer.require("HTTP-011", is_time, "a number in X-Forrst-Duration-Ms")?;
    }
    Ok(())
}

async fn body_counts(session: &Session) -> Check {
    let answer = ping(session).header("x-forrst-request-id", "from-the-header").send().await?;
    answer.require("HTTP-012", answer.json["id"] == answer.request["id"], "the id of the body")
}

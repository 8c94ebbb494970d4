//! The redact extension.

use serde_json::{Value, json};

use crate::{
    case::{Check, cases, skip},
    exchange::Exchange,
    forms::items,
    session::Session,
    shape::{NAME, shape},
};

cases! {
    "redact/full": ["REDACT-001", "REDACT-002"] => full,
    "redact/usual-fields": ["REDACT-003"] => usual_fields,
    "redact/fields": ["REDACT-002", "REDACT-004"] => fields,
    "redact/partial": ["REDACT-005"] => partial,
    "redact/refused": ["REDACT-006"] => refused,
}

const REDACT: &str = "redact";
const USUAL: &str = "password secret token api_key card_number cvv account_number ssn tax_id passport_number email phone";

async fn redacted<'a>(
    session: &'a Session,
    call: (&str, Value),
    options: Value,
) -> Check<Exchange<'a>> {
    session.test_call_with(call, REDACT, options)?.send().await
}

fn require_listed(answer: &Exchange<'_>, path: &str) -> Check {
    answer.require_fit(
        "REDACT-002",
        answer.data_of(REDACT).is(json!({"mode": "full"})).has("policy", NAME),
    )?;
    let is_listed = items(&answer.data(REDACT)["redacted_fields"]).iter().any(|it| it == path);
    answer.require("REDACT-002", is_listed, format!("{path} among the redacted_fields"))
}

/// Requires these members among the arguments that `conformance.echo` has returned.
fn require_echoed(answer: &Exchange<'_>, requirement: &'static str, expected: Value) -> Check {
    let echoed = shape("the result's arguments", &answer.json["result"]["arguments"]);
    answer.require_fit(requirement, echoed.is(expected))
}

async fn full(session: &Session) -> Check {
    let answer = redacted(session, ("profile", json!({})), json!({})).await?;
    let expected = json!({"greeting": "Hello", "password": "***"});
    answer.require_fit("REDACT-001", answer.returned().is(expected))?;
    require_listed(&answer, "password")
}

async fn usual_fields(session: &Session) -> Check {
    let all = |value: &str| Value::from_iter(USUAL.split(' ').map(|name| (name, value)));
    let answer = redacted(session, ("echo", all("12345678")), json!({"mode": "full"})).await?;
    require_echoed(&answer, "REDACT-003", all("***"))
}

async fn fields(session: &Session) -> Check {
    let call = ("echo", json!({"diagnosis": "flu", "ward": 4}));
    let answer = redacted(session, call, json!({"fields": ["diagnosis"]})).await?;
    require_echoed(&answer, "REDACT-004", json!({"diagnosis": "***", "ward": 4}))?;
    require_listed(&answer, "arguments.diagnosis")
}

async fn partial(session: &Session) -> Check {
    let arguments = json!({
        "email": "alice@example.com", "phone": "555-010-1234", "card_number": "4242-4242-4242-1234",
        "ssn": "123-45-6789", "name": "Alice Smith",
    });
    let options =
        json!({"mode": "partial", "fields": ["email", "phone", "card_number", "ssn", "name"]});
    let answer = redacted(session, ("echo", arguments), options).await?;
    let expected = json!({
        "email": "a***@***.com", "phone": "***-***-1234", "card_number": "****-****-****-1234",
        "ssn": "***-**-6789", "name": "A*** S***",
    });
    require_echoed(&answer, "REDACT-005", expected)
}

async fn refused(session: &Session) -> Check {
    let options = json!({"mode": "none", "purpose": "a conformance run"});
    let answer = redacted(session, ("profile", json!({})), options).await?;
    if answer.result().is_some_and(|it| it["password"] == "***") {
        return skip("the server allows the mode none, and masks the password all the same");
    }
    answer.require(
        "REDACT-006",
        answer.json["result"].is_null(),
        "no result, as the password is never shown",
    )?;
    if answer.has_error("REDACTION_REQUIRED") {
        return Ok(());
    }
    answer.require_error("REDACT-006", "FORBIDDEN")?;
    answer.require_fit("REDACT-006", answer.details().has("required_scope", NAME))?;
    answer.require_fit("REDACT-006", answer.data_of(REDACT).is(json!({"policy": "access_denied"})))
}

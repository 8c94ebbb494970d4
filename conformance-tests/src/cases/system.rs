//! Ping, health, capabilities and describe.

use forrst_core::system::{CAPABILITIES, DESCRIBE, HEALTH};
use serde_json::{Value, json};

use super::versions::is_semantic;
use crate::{
    case::{Check, cases, skip},
    exchange::{Draft, Exchange},
    session::{PING, Session, unique},
};

cases! {
    "system/ping": ["SYS-010", "SYS-011", "SYS-012"] => pong,
    "system/health": ["SYS-020", "SYS-021", "SYS-022", "SYS-023"] => health,
    "system/liveness": ["SYS-024"] => liveness,
    "system/capabilities": ["SYS-030", "SYS-031", "SYS-032", "SYS-034"] => capabilities,
    "system/describe": ["SYS-040", "SYS-041", "SYS-042"] => describe,
    "system/describe-one-version": ["SYS-043"] => describe_one_version,
    "system/describe-without-schema": ["SYS-044"] => describe_without_schema,
    "system/describe-unknown": ["SYS-045"] => describe_unknown,
}

/// From best to worst.
const STATUSES: [&str; 3] = ["healthy", "degraded", "unhealthy"];

pub(super) fn ping(session: &Session) -> Draft<'_> {
    session.call(PING, json!({}))
}

/// The answer to a ping, or a skip.
pub(super) async fn pinged(session: &Session) -> Check<Exchange<'_>> {
    ask(session, PING, json!({})).await
}

/// Calls a system function, and skips the case if the server does without it.
async fn ask<'a>(session: &'a Session, function: &str, arguments: Value) -> Check<Exchange<'a>> {
    let answer = session.call(function, arguments).send().await?;
    match answer.has_error("FUNCTION_NOT_FOUND") {
        true => skip(format!("the server does not have {function}")),
        false => Ok(answer),
    }
}

/// Calls a system function, which `requirement` says that the server has.
async fn insist<'a>(
    session: &'a Session,
    requirement: &'static str,
    function: &str,
    arguments: Value,
) -> Check<Exchange<'a>> {
    let answer = session.call(function, arguments).send().await?;
    answer.require(
        requirement,
        !answer.has_error("FUNCTION_NOT_FOUND"),
        format!("an answer from {function}"),
    )?;
    Ok(answer)
}

fn severity(report: &Value) -> Option<usize> {
    STATUSES.iter().position(|status| report["status"] == *status)
}

fn has_timestamp(result: &Value) -> bool {
    super::asynchronous::is_timestamp(&result["timestamp"])
}

fn members(map: &Value) -> impl Iterator<Item = (&String, &Value)> {
    map.as_object().into_iter().flatten()
}

/// Whether it is an array whose items all fit.
fn is_list_of(list: &Value, fits: impl Fn(&Value) -> bool) -> bool {
    list.as_array().is_some_and(|items| items.iter().all(fits))
}

async fn pong(session: &Session) -> Check {
    let answer = insist(session, "SYS-010", PING, json!({})).await?;
    let result = answer.require_result("SYS-011")?;
    answer.demand("SYS-011", severity(result), "the status healthy, degraded or unhealthy")?;
    answer.require("SYS-012", has_timestamp(result), "an RFC 3339 timestamp")
}

async fn health(session: &Session) -> Check {
    let answer = insist(session, "SYS-020", HEALTH.name(), json!({})).await?;
    let result = answer.require_result("SYS-021")?;
    answer.require("SYS-021", has_timestamp(result), "an RFC 3339 timestamp")?;
    let known = "the status healthy, degraded or unhealthy, on the whole and for each component";
    let whole = answer.demand("SYS-021", severity(result), known)?;
    let parts: Option<Vec<_>> =
        members(&result["components"]).map(|(_, it)| severity(it)).collect();
    if let Some(worst) = answer.demand("SYS-021", parts, known)?.into_iter().max() {
        let impaired = members(&result["functions"]).any(|(_, it)| it["status"] != "healthy");
        let due = worst.max(impaired.into());
        answer.require("SYS-022", whole == due, format!("the status {}", STATUSES[due]))?;
    }
    let status = if result["status"] == "unhealthy" { 503 } else { 200 };
    answer.require("SYS-023", answer.status == status, format!("HTTP status {status}"))
}

async fn liveness(session: &Session) -> Check {
    let answer = ask(session, HEALTH.name(), json!({"component": "self"})).await?;
    let alone = members(&answer.require_result("SYS-024")?["components"]).all(|it| it.0 == "self");
    answer.require("SYS-024", alone, "no component but self")
}

async fn capabilities(session: &Session) -> Check {
    let answer = insist(session, "SYS-030", CAPABILITIES.name(), json!({})).await?;
    let result = answer.require_result("SYS-031")?;
    let versions = &result["protocol_versions"];
    let listed = is_list_of(versions, is_semantic) && versions.get(0).is_some();
    answer.require("SYS-031", listed, "one or more semantic versions in protocol_versions")?;

    let forms = [
        ("service", result["service"].is_string(), "a string"),
        (
            "extensions",
            is_list_of(&result["extensions"], |it| it["urn"].is_string()),
            "objects with a urn",
        ),
        ("functions", is_list_of(&result["functions"], Value::is_string), "strings"),
    ];
    for (member, fits, form) in forms {
        answer.require(
            "SYS-032",
            fits || result[member].is_null(),
            format!("{form} in {member}"),
        )?;
    }
    for (member, present, _) in forms {
        answer.require("SYS-034", present, format!("the member {member}"))?;
    }
    let limit = result["limits"]["max_request_bytes"].as_u64();
    answer.require("SYS-034", limit.is_some_and(|it| it > 0), "a positive limits.max_request_bytes")
}

/// The name of a function to describe: one with several versions, where that is known.
fn subject(session: &Session) -> Check<&str> {
    let target = &session.target;
    let given = target.profile.function.as_ref().map(|it| it.name.as_str());
    let echo = target.has_test_service.then_some("conformance.echo");
    let name = echo.or(given).or(target.capabilities["functions"][0].as_str());
    name.map_or_else(|| skip("no function is known that could be described"), Ok)
}

fn require_versions<'a>(
    answer: &'a Exchange<'_>,
    requirement: &'static str,
) -> Check<&'a Vec<Value>> {
    let versions = answer.require_result(requirement)?["versions"].as_array();
    answer.demand(requirement, versions.filter(|it| !it.is_empty()), "one or more versions")
}

async fn describe(session: &Session) -> Check {
    let name = subject(session)?;
    let answer = insist(session, "SYS-040", DESCRIBE.name(), json!({"function": name})).await?;
    let (versions, result) = (require_versions(&answer, "SYS-041")?, &answer.json["result"]);
    let fits = result["function"] == name && versions.iter().all(|it| is_semantic(&it["version"]));
    answer.require("SYS-041", fits, format!("the function {name}, with semantic versions"))?;

    let rated = versions.iter().all(|it| it["stability"].is_string());
    answer.require("SYS-042", rated, "a stability for each version")?;
    let recommended = &result["recommended_version"];
    let listed = recommended.is_null() || versions.iter().any(|it| it["version"] == *recommended);
    answer.require("SYS-042", listed, "a recommended_version that is one of the versions")
}

async fn describe_one_version(session: &Session) -> Check {
    let name = subject(session)?;
    let all = ask(session, DESCRIBE.name(), json!({"function": name})).await?;
    let version = &require_versions(&all, "SYS-041")?[0]["version"];
    let one = ask(session, DESCRIBE.name(), json!({"function": name, "version": version})).await?;
    let alone =
        matches!(&require_versions(&one, "SYS-043")?[..], [only] if only["version"] == *version);
    one.require("SYS-043", alone, format!("the version {version} and no other"))
}

async fn describe_without_schema(session: &Session) -> Check {
    let arguments = json!({"function": subject(session)?, "include_schema": false});
    let answer = ask(session, DESCRIBE.name(), arguments).await?;
    let bare = require_versions(&answer, "SYS-044")?.iter().all(|it| it["schema"].is_null());
    answer.require("SYS-044", bare, "versions without a schema")
}

async fn describe_unknown(session: &Session) -> Check {
    // A server without describe would give the same error.
    ask(session, DESCRIBE.name(), json!({"function": subject(session)?})).await?;
    let arguments = json!({"function": unique("conformance.missing")});
    let answer = session.call(DESCRIBE.name(), arguments).send().await?;
    answer.require_error("SYS-045", "FUNCTION_NOT_FOUND").map(drop)
}

//! Ping, health and capabilities.

use forrst_core::system::{CAPABILITIES, DESCRIBE, HEALTH};
use serde_json::{Value, json};

use crate::{
    calls::PING,
    case::{Check, cases, skip},
    exchange::Exchange,
    extension::name_of,
    forms::{is_duration, is_list_of, is_semantic, is_timestamp, items},
    session::Session,
};

cases! {
    "system/direct": ["SYS-002"] => direct,
    "system/ping": ["SYS-010", "SYS-011", "SYS-012"] => pong,
    "system/health": ["SYS-020", "SYS-021", "SYS-022", "SYS-023", "SYS-025"] => health,
    "system/liveness": ["SYS-024"] => liveness,
    "system/health-arguments": ["SYS-026", "SYS-027"] => health_arguments,
    "system/capabilities": ["SYS-030", "SYS-031", "SYS-032", "SYS-034"] => capabilities,
    "system/capabilities-are-true": ["SYS-035", "SYS-036", "SYS-037"] => capabilities_are_true,
}

/// From best to worst.
const STATUSES: [&str; 3] = ["healthy", "degraded", "unhealthy"];

/// Calls a system function, and skips the case if the server does without it.
pub(super) async fn ask<'a>(
    session: &'a Session,
    function: &str,
    arguments: Value,
) -> Check<Exchange<'a>> {
    let answer = session.call(function, arguments).send().await?;
    match answer.has_error("FUNCTION_NOT_FOUND") {
        true => skip(format!("the server does not have {function}")),
        false => Ok(answer),
    }
}

/// Calls a system function, which `requirement` says that the server has.
pub(super) async fn insist<'a>(
    session: &'a Session,
    requirement: &'static str,
    function: &str,
    arguments: Value,
) -> Check<Exchange<'a>> {
    let answer = session.call(function, arguments).send().await?;
    let found = (!answer.has_error("FUNCTION_NOT_FOUND")).then_some(());
    answer.demand(requirement, found, format!("an answer from {function}"))?;
    Ok(answer)
}

fn severity(report: &Value) -> Option<usize> {
    STATUSES.iter().position(|status| report["status"] == *status)
}

fn members(map: &Value) -> impl Iterator<Item = (&String, &Value)> {
    map.as_object().into_iter().flatten()
}

async fn direct(session: &Session) -> Check {
    for function in [PING, HEALTH.name(), CAPABILITIES.name(), DESCRIBE.name()] {
        let answer = session.call(function, json!({})).preferring_async().send().await?;
        if !answer.has_error("FUNCTION_NOT_FOUND") {
            answer.require(
                "SYS-002",
                !answer.has_error("VERSION_NOT_FOUND"),
                "the version 1.0.0",
            )?;
            answer.require("SYS-002", !answer.is_acceptance(), "a direct answer")?;
        }
    }
    Ok(())
}

async fn pong(session: &Session) -> Check {
    let answer = insist(session, "SYS-010", PING, json!({})).await?;
    let result = answer.require_result("SYS-011")?;
    answer.demand("SYS-011", severity(result), "the status healthy, degraded or unhealthy")?;
    answer.require("SYS-012", is_timestamp(&result["timestamp"]), "an RFC 3339 timestamp")
}

async fn health(session: &Session) -> Check {
    let answer = insist(session, "SYS-020", HEALTH.name(), json!({})).await?;
    let result = answer.require_result("SYS-021")?;
    answer.require("SYS-021", is_timestamp(&result["timestamp"]), "an RFC 3339 timestamp")?;
    let known = "the status healthy, degraded or unhealthy, on the whole and for each component";
    let whole = answer.demand("SYS-021", severity(result), known)?;
    let parts: Option<Vec<_>> =
        members(&result["components"]).map(|(_, it)| severity(it)).collect();
    let worst = answer.demand("SYS-021", parts, known)?.into_iter().max();
    let impaired = usize::from(members(&result["functions"]).any(|it| it.1["status"] != "healthy"));
    // Without components, nothing shows why a server is worse than its functions.
    let due = worst.unwrap_or(whole).max(impaired);
    answer.require("SYS-022", whole == due, format!("the status {}", STATUSES[due]))?;
    let status = if result["status"] == "unhealthy" { 503 } else { 200 };
    answer.require("SYS-023", answer.status == status, format!("HTTP status {status}"))?;
    if result["status"] != "unhealthy" {
        for requirement in ["SYS-022", "SYS-023"] {
            session.note_gap(requirement, "the runner cannot make a server unhealthy");
        }
    }

    let is_map = |it: &Value| it.is_null() || it.is_object();
    let maps = is_map(&result["components"]) && is_map(&result["functions"]);
    answer.require("SYS-025", maps, "objects as components and functions")?;
    for (name, part) in members(&result["components"]) {
        let (message, latency) = (&part["message"], &part["latency"]);
        let fits = (message.is_null() || message.is_string())
            && (latency.is_null() || is_duration(latency));
        answer.require(
            "SYS-025",
            fits,
            format!("a string as message and a duration as latency of {name}"),
        )?;
    }
    let statuses = ["healthy", "degraded", "disabled", "maintenance"];
    let fits = members(&result["functions"])
        .all(|it| statuses.iter().any(|known| it.1["status"] == *known));
    answer.require("SYS-025", fits, format!("a status among {statuses:?} for each function"))
}

async fn health_arguments(session: &Session) -> Check {
    let brief = ask(session, HEALTH.name(), json!({"include_details": false})).await?;
    brief.require(
        "SYS-027",
        brief.result().and_then(severity).is_some(),
        "a result with a status",
    )?;
    let whole = ask(session, HEALTH.name(), json!({})).await?;
    let Some((name, _)) = members(&whole.json["result"]["components"]).find(|it| it.0 != "self")
    else {
        session.note_gap("SYS-026", "health names no component but self");
        return Ok(());
    };
    let answer = ask(session, HEALTH.name(), json!({"component": name})).await?;
    let alone = members(&answer.require_result("SYS-026")?["components"]).all(|it| it.0 == name);
    answer.require("SYS-026", alone, format!("no component but {name}"))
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

async fn capabilities_are_true(session: &Session) -> Check {
    let (answer, target) = (ask(session, CAPABILITIES.name(), json!({})).await?, &session.target);
    let listed: Vec<_> = target.listed("extensions", "urn").collect();
    for (name, probe) in &target.probes {
        let is_listed = listed.iter().any(|urn| name_of(urn) == Some(name));
        let expected = format!("{name} among the extensions, since the server answers to it");
        answer.require("SYS-035", is_listed || probe.taken.is_none(), expected)?;
        let is_taken = match (&probe.taken, &probe.first) {
            (Some(urn), _) => listed.contains(&urn.as_str()),
            (None, first) => {
                !first.as_ref().is_some_and(|it| it.has_error("EXTENSION_NOT_SUPPORTED"))
            }
        };
        let expected = format!("{name} in a spelling that the server takes, or not at all");
        answer.require("SYS-036", is_taken || !is_listed, expected)?;
    }
    session.function()?;
    let functions = items(&answer.json["result"]["functions"]);
    target.profile.subjects().map(|it| it.name.as_str()).try_for_each(|name| {
        answer.require("SYS-037", functions.contains(&name.into()), format!("{name} in functions"))
    })
}

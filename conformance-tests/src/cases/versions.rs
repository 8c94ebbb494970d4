//! The protocol's version, and those of functions.

use forrst_core::Version;
use serde_json::{Value, json};

use super::{
    envelope::{changed, require_served},
    system::{ping, pinged},
};
use crate::{
    case::{Check, cases},
    exchange::Draft,
    session::{PING, Session},
};

cases! {
    "versions/any-minor": ["VER-001"] => any_minor,
    "versions/other-major": ["VER-002", "VER-003"] => other_major,
    "versions/exact": ["VER-010", "VER-011"] => exact,
    "versions/unknown": ["VER-011", "VER-012"] => unknown,
    "versions/optional": ["VER-013"] => optional,
    "versions/highest-stable": ["VER-013"] => highest_stable,
}

/// Neither the protocol nor any of its functions has this version.
pub(super) const UNKNOWN: &str = "99.0.0";

/// Whether it is a whole semantic version. Parsing alone would also take `1` and `1.0`.
pub(super) fn is_semantic(value: &Value) -> bool {
    value
        .as_str()
        .is_some_and(|text| text.parse::<Version>().is_ok_and(|it| it.to_string() == text))
}

pub(super) fn speaking<'a>(session: &'a Session, version: &str) -> Draft<'a> {
    changed(ping(session), "/protocol/version", Some(version.into()))
}

pub(super) fn at<'a>(draft: Draft<'a>, version: Option<&str>) -> Draft<'a> {
    changed(draft, "/call/version", version.map(Value::from))
}

async fn any_minor(session: &Session) -> Check {
    for version in ["0.1.7", "0.9.0"] {
        require_served("VER-001", speaking(session, version)).await?;
    }
    Ok(())
}

async fn other_major(session: &Session) -> Check {
    let answer = speaking(session, UNKNOWN).send().await?;
    let details = &answer.require_error("VER-002", "INVALID_PROTOCOL_VERSION")?["details"];
    let told = details["requested"] == UNKNOWN && details["supported"].is_array();
    answer.require("VER-003", told, format!("the details requested, {UNKNOWN}, and supported"))
}

async fn require_echo_runs(
    session: &Session,
    requirement: &'static str,
    asked: Option<&str>,
    version: &str,
) -> Check {
    let answer = at(session.test_call("echo", json!({}))?, asked).send().await?;
    let ran = answer.require_result(requirement)?["version"] == version;
    answer.require(requirement, ran, format!("the result of version {version}"))
}

async fn exact(session: &Session) -> Check {
    for version in ["1.0.0", "2.0.0", "3.0.0-beta.1"] {
        require_echo_runs(session, "VER-010", Some(version), version).await?;
    }
    for near in ["1.0.1", "3.0.0"] {
        let answer = at(session.test_call("echo", json!({}))?, Some(near)).send().await?;
        answer.require_error("VER-011", "VERSION_NOT_FOUND")?;
    }
    Ok(())
}

async fn unknown(session: &Session) -> Check {
    pinged(session).await?;
    let answer = at(ping(session), Some(UNKNOWN)).send().await?;
    let details = &answer.require_error("VER-011", "VERSION_NOT_FOUND")?["details"];
    let available = details["available_versions"].as_array();
    let told = details["function"] == PING
        && details["requested_version"] == UNKNOWN
        && available.is_some_and(|it| it.contains(&json!("1.0.0")));
    answer.require(
        "VER-012",
        told,
        "the details function, requested_version and available_versions",
    )
}

async fn optional(session: &Session) -> Check {
    require_served("VER-013", at(ping(session), None)).await
}

async fn highest_stable(session: &Session) -> Check {
    require_echo_runs(session, "VER-013", None, "2.0.0").await
}

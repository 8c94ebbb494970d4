//! The system function `describe`.

use forrst_core::system::DESCRIBE;
use serde_json::{Value, json};

use super::system::{ask, insist};
use crate::{
    case::{Check, cases, skip},
    exchange::Exchange,
    forms::{is_semantic, semantic},
    session::{Session, unique},
};

cases! {
    "system/describe": ["SYS-040", "SYS-041", "SYS-042", "SYS-046", "SYS-047"] => describe,
    "system/describe-one-version": ["SYS-043"] => describe_one_version,
    "system/describe-without-schema": ["SYS-044"] => describe_without_schema,
    "system/describe-unknown": ["SYS-045"] => describe_unknown,
}

/// The name of a function to describe: one with several versions, where that is known.
pub(super) fn subject(session: &Session) -> Check<&str> {
    let target = &session.target;
    let subjects = target.profile.subjects();
    let calls = |name: &&str| subjects.clone().filter(|it| it.name == *name).count();
    let given = subjects.clone().map(|it| it.name.as_str()).max_by_key(calls);
    let name = given.or(target.capabilities["functions"][0].as_str());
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
    answer.require("SYS-042", listed, "a recommended_version that is one of the versions")?;

    for version in versions {
        let number = semantic(&version["version"]);
        let prerelease = number.as_ref().and_then(|it| it.prerelease());
        let label =
            |it: &str| ["alpha", "beta", "rc"].into_iter().find(|label| it.starts_with(label));
        if let (Some(due), Some(stability)) =
            (prerelease.map_or(Some("stable"), label), version["stability"].as_str())
        {
            let expected = format!("the stability {due} for {}", version["version"]);
            answer.require("SYS-046", stability == due, expected)?;
        }
        let (schema, is_schema) =
            (&version["schema"], |it: &Value| it.is_object() || it.is_boolean());
        let parts = [&schema["arguments"], &schema["returns"]];
        let fits = (schema.is_null() || schema.is_object())
            && parts.iter().all(|it| it.is_null() || is_schema(it));
        answer.require("SYS-047", fits, "JSON Schemas as a schema's arguments and returns")?;
    }
    let description = &result["description"];
    answer.require(
        "SYS-047",
        description.is_null() || description.is_string(),
        "a string as description",
    )
}

async fn describe_one_version(session: &Session) -> Check {
    let name = subject(session)?;
    let all = ask(session, DESCRIBE.name(), json!({"function": name})).await?;
    let versions = require_versions(&all, "SYS-041")?;
    if versions.len() == 1 {
        session.note_gap("SYS-043", "the profile's others have no function with several versions");
    }
    let version = &versions[0]["version"];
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

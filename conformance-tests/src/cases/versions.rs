//! The protocol's version, and those of functions.

use std::collections::BTreeMap;

use forrst_core::Version;
use serde_json::Value;

use super::envelope::{application_and_plain, require_served};
use crate::{
    Subject,
    case::{Check, cases, skip},
    draft::Draft,
    forms::{is_list_of, is_semantic, items, semantic},
    session::Session,
};

cases! {
    "versions/any-minor": ["VER-001", "VER-004"] => any_minor,
    "versions/other-major": ["VER-002", "VER-003"] => other_major,
    "versions/exact": ["VER-010", "VER-011"] => exact,
    "versions/unknown": ["VER-011", "VER-012"] => unknown,
    "versions/optional": ["VER-013"] => optional,
    "versions/highest-stable": ["VER-013", "VER-014"] => highest_stable,
}

/// Neither the protocol nor any of its functions has this version.
pub(super) const UNKNOWN: &str = "99.0.0";
const NOT_FOUND: &str = "VERSION_NOT_FOUND";

pub(super) fn speaking<'a>(draft: Draft<'a>, version: &str) -> Draft<'a> {
    draft.changed("/protocol/version", Some(version.into()))
}

async fn any_minor(session: &Session) -> Check {
    for version in ["0.1.97", "0.97.0", "0.0.97"] {
        let answer = speaking(session.served()?, version).send().await?;
        answer.require_result("VER-001")?;
        let own = answer.json["protocol"]["version"] != version;
        answer.require("VER-004", own, "the server's own protocol version, not the request's")?;
    }
    Ok(())
}

async fn other_major(session: &Session) -> Check {
    let is_listed = |it| session.target.listed("protocol_versions", "").any(|listed| listed == it);
    for version in [UNKNOWN, "1.0.0"].into_iter().filter(|it| !is_listed(*it)) {
        let answer = speaking(session.plain(), version).send().await?;
        let details = &answer.require_error("VER-002", "INVALID_PROTOCOL_VERSION")?["details"];
        answer.require(
            "VER-003",
            details["requested"] == version,
            format!("{version} as requested"),
        )?;
        let supported = &details["supported"];
        let told = is_list_of(supported, is_semantic) && supported.get(0).is_some();
        answer.require("VER-003", told, "the server's versions in the array supported")?;
    }
    Ok(())
}

/// The calls of the profile, by function.
fn functions(session: &Session) -> BTreeMap<&str, Vec<&Subject>> {
    let mut functions = BTreeMap::<_, Vec<_>>::new();
    for subject in session.target.profile.subjects() {
        functions.entry(subject.name.as_str()).or_default().push(subject);
    }
    functions
}

/// The versions that the server or the profile says a function has.
async fn versions_of(session: &Session, calls: &[&Subject]) -> Check<Vec<Version>> {
    let asked = session.call_of(calls[0]).at_version(Some(UNKNOWN)).preferring_async();
    let answer = asked.send().await?;
    let told =
        answer.error(NOT_FOUND).map_or(&Value::Null, |it| &it["details"]["available_versions"]);
    let given = calls.iter().filter_map(|it| it.version.as_ref()?.parse().ok());
    let mut versions: Vec<_> = items(told).iter().filter_map(semantic).chain(given).collect();
    versions.sort();
    versions.dedup();
    Ok(versions)
}

async fn exact(session: &Session) -> Check {
    let (mut has_rivals, mut has_prerelease) = (false, false);
    for calls in functions(session).values() {
        let pinned: Vec<_> = calls.iter().filter(|it| it.version.is_some()).collect();
        for subject in &pinned {
            let (result, answer) = session.outcome("VER-010", session.call_of(subject)).await?;
            answer.require_result_of("VER-010", subject, &result)?;
            has_rivals |=
                subject.version != pinned[0].version && subject.result != pinned[0].result;
            has_prerelease |= subject.version.as_ref().is_some_and(|it| it.contains('-'));
        }
        let versions = versions_of(session, calls).await?;
        if versions.is_empty() {
            session
                .note_gap("VER-011", format!("the profile has no version for {}", calls[0].name));
        }
        let texts: Vec<String> = versions.iter().map(ToString::to_string).collect();
        let near = |text: &String| match text.split_once('-') {
            Some((release, _)) => release.to_owned(),
            None => format!("{}.97", text.rsplit_once('.').unwrap_or_default().0),
        };
        for version in texts.iter().map(near).filter(|it| !texts.contains(it)) {
            let draft = session.call_of(calls[0]).at_version(Some(&version)).preferring_async();
            draft.send().await?.require_error("VER-011", NOT_FOUND)?;
        }
    }
    if !(has_rivals && has_prerelease) {
        let wanted = "two versions of a function with different results, and a prerelease";
        session.note_gap("VER-010", format!("the profile's others do not have {wanted}"));
    }
    Ok(())
}

async fn unknown(session: &Session) -> Check {
    for draft in application_and_plain(session)? {
        let call = draft.document["call"].clone();
        let answer = draft.at_version(Some(UNKNOWN)).send().await?;
        let details = &answer.require_error("VER-011", NOT_FOUND)?["details"];
        let available = &details["available_versions"];
        let told = details["function"] == call["function"]
            && details["requested_version"] == UNKNOWN
            && is_list_of(available, Value::is_string)
            && (!is_semantic(&call["version"]) || items(available).contains(&call["version"]));
        let expected = "the details function, requested_version and available_versions";
        answer.require("VER-012", told, expected)?;
    }
    Ok(())
}

async fn optional(session: &Session) -> Check {
    let draft = session.served()?;
    if draft.document["call"]["version"].as_str().is_some_and(|it| it.contains('-')) {
        return skip("the server has no ping, and the function is a prerelease");
    }
    require_served("VER-013", draft.at_version(None)).await
}

async fn highest_stable(session: &Session) -> Check {
    let (mut had_choice, mut had_none) = (false, false);
    for calls in functions(session).values() {
        let versions = versions_of(session, calls).await?;
        let unpinned = |subject| session.call_of(subject).at_version(None);
        match versions.iter().rfind(|it| it.prerelease().is_none()).map(ToString::to_string) {
            None if !versions.is_empty() => {
                had_none = true;
                let answer = unpinned(calls[0]).preferring_async().send().await?;
                answer.require("VER-014", answer.has_error(NOT_FOUND), NOT_FOUND)?;
            }
            highest @ Some(_) if versions.len() > 1 => {
                let Some(subject) = calls.iter().find(|it| it.version == highest) else { continue };
                had_choice = true;
                let (result, answer) = session.outcome("VER-013", unpinned(subject)).await?;
                answer.require_result_of("VER-013", subject, &result)?;
            }
            _ => {}
        }
    }
    if !had_choice {
        let wanted = "the highest release of a function with several versions";
        session.note_gap("VER-013", format!("the profile's others do not have {wanted}"));
    }
    if !had_none {
        session.note_gap("VER-014", "the profile's others have no function with only prereleases");
    }
    Ok(())
}

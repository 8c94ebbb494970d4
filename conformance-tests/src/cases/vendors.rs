//! What shows of a vendor's extensions from outside.

use forrst_core::system::{CAPABILITIES, DESCRIBE};
use serde_json::json;

use super::{describe::subject, system::ask};
use crate::{
    case::{Check, cases},
    extension::name_of,
    forms::items,
    session::Session,
};

cases! {
    "vendors/urns": ["VENDOR-001"] => urns,
    "vendors/describe": ["VENDOR-002"] => describe,
}

fn is_vendors(urn: &str) -> bool {
    let is_word = |it: &str| {
        it.starts_with(|it: char| it.is_ascii_lowercase())
            && it.bytes().all(|it| matches!(it, b'a'..=b'z' | b'0'..=b'9' | b'-'))
    };
    let parts = urn.strip_prefix("urn:").and_then(|it| it.split_once(":forrst:ext:"));
    parts.is_some_and(|(vendor, name)| is_word(vendor) && is_word(name))
}

async fn urns(session: &Session) -> Check {
    let answer = ask(session, CAPABILITIES.name(), json!({})).await?;
    let listed = items(&answer.json["result"]["extensions"]).iter();
    let mut urns = listed.filter_map(|it| it.as_str().or(it["urn"].as_str()));
    let odd = urns.find(|it| name_of(it).is_none() && !is_vendors(it));
    let expected = format!("urn:VENDOR:forrst:ext:NAME in place of {}", odd.unwrap_or_default());
    answer.require("VENDOR-001", odd.is_none(), expected)
}

async fn describe(session: &Session) -> Check {
    let answer = ask(session, DESCRIBE.name(), json!({"function": subject(session)?})).await?;
    let mut lists = items(&answer.json["result"]["versions"]).iter().map(|it| &it["extensions"]);
    let holds =
        lists.all(|it| it.is_null() || it["supported"].is_array() != it["excluded"].is_array());
    answer.require("VENDOR-002", holds, "either supported or excluded in a version's extensions")
}

//! Requests, responses, and the declaration of extensions.

use serde_json::{Value, json};

use super::errors::{failures, missing_function, truncated};
use crate::{
    calls::PING,
    case::{Check, cases, skip},
    draft::Draft,
    exchange::{Exchange, entry},
    extension::{SPELLINGS, harmless_options, name_of},
    forms::{is_protocol, items},
    operation::LIST,
    probe::carrier,
    session::{Session, unique},
};

cases! {
    "envelope/success": ["ENV-020", "ENV-021", "ENV-023"] => success,
    "envelope/failure": ["ENV-020", "ENV-024", "ENV-025"] => failure,
    "envelope/id-is-echoed": ["ENV-021"] => id_is_echoed,
    "envelope/unreadable-id": ["ENV-022"] => unreadable_id,
    "envelope/not-json": ["ENV-001"] => not_json,
    "envelope/not-an-object": ["ENV-002"] => not_an_object,
    "envelope/bad-id": ["ENV-003"] => bad_id,
    "envelope/no-protocol": ["ENV-004"] => no_protocol,
    "envelope/other-protocol": ["ENV-014"] => other_protocol,
    "envelope/wrong-types": ["ENV-015"] => wrong_types,
    "envelope/bad-call": ["ENV-005"] => bad_call,
    "envelope/no-arguments": ["ENV-006"] => no_arguments,
    "envelope/member-order": ["ENV-007"] => member_order,
    "envelope/name-case": ["ENV-008"] => name_case,
    "envelope/context": ["ENV-009"] => context,
    "envelope/unknown-members": ["ENV-010"] => unknown_members,
    "envelope/values-are-kept": ["ENV-011"] => values_are_kept,
    "envelope/foreign-extension": ["ENV-030"] => foreign_extension,
    "envelope/unsupported-extension": ["ENV-031", "ENV-032"] => unsupported_extension,
    "envelope/extension-spelling": ["ENV-033"] => extension_spelling,
    "envelope/bad-extensions": ["ENV-034"] => bad_extensions,
}

pub(super) fn require_protocol(answer: &Exchange<'_>) -> Check {
    let fits = is_protocol(&answer.json["protocol"]);
    answer.require("ENV-020", fits, "an object whose protocol names forrst and a version")
}

pub(super) fn require_echo(answer: &Exchange<'_>) -> Check {
    let id = &answer.request["id"];
    answer.require("ENV-021", answer.json["id"] == *id, format!("the id {id}"))
}

pub(super) fn require_success(answer: &Exchange<'_>) -> Check {
    let has = |member| answer.json.get(member).is_some();
    let plain = has("result") && !has("errors") && !has("error");
    answer.require("ENV-023", plain, "a result, and no member errors or error")
}

pub(super) fn require_failure(answer: &Exchange<'_>) -> Check {
    let failed = answer.json.get("result") == Some(&Value::Null) && !answer.errors().is_empty();
    answer.require("ENV-024", failed, "a null result and at least one error")?;
    let plural = answer.json["errors"].is_array() && answer.json.get("error").is_none();
    answer.require("ENV-025", plural, "the array errors, and no member error")
}

pub(super) fn require_spelling(answer: &Exchange<'_>) -> Check {
    for urn in items(&answer.request["extensions"]).iter().filter_map(|it| it["urn"].as_str()) {
        if let Some(own) = name_of(urn).and_then(|name| entry(&answer.json, name)) {
            answer.require("ENV-033", own["urn"] == urn, format!("an entry with the urn {urn}"))?;
        }
    }
    Ok(())
}

/// A call of one of the protocol's functions and one of the application's, as far as there are such.
pub(super) fn application_and_plain(session: &Session) -> Check<Vec<Draft<'_>>> {
    let work = session.work().ok().filter(|_| session.target.has_ping);
    Ok([session.served()?].into_iter().chain(work.map(Draft::preferring_async)).collect())
}

async fn success(session: &Session) -> Check {
    let answer = session.served()?.send().await?;
    require_protocol(&answer)?;
    require_echo(&answer)?;
    require_success(&answer)
}

async fn failure(session: &Session) -> Check {
    let answers = failures(session).await?;
    answers.iter().try_for_each(|it| require_protocol(it).and_then(|()| require_failure(it)))
}

async fn id_is_echoed(session: &Session) -> Check {
    for draft in [session.plain(), missing_function(session)] {
        // The second would not survive being read as a number.
        let digits = format!("00{}", fastrand::u128(..));
        for id in [unique("Req \"é\" 漢🦀"), digits] {
            require_echo(&draft.clone().changed("/id", Some(id.into())).send().await?)?;
        }
    }
    Ok(())
}

async fn unreadable_id(session: &Session) -> Check {
    let ids = [None, Some(json!({"a": 1}))].map(|id| session.plain().changed("/id", id));
    for draft in [session.raw("not JSON"), session.raw("[]")].into_iter().chain(ids) {
        let answer = draft.send().await?;
        answer.require("ENV-022", answer.json.get("id") == Some(&Value::Null), "a null id")?;
    }
    Ok(())
}

async fn not_json(session: &Session) -> Check {
    let whole = session.plain().document.to_string();
    let mut latin_1 = b"{\"note\": \"caf\xe9\", ".to_vec();
    latin_1.extend(whole.bytes().skip(1));
    let others = ["not JSON".into(), String::new(), format!("{whole} x")].map(String::into_bytes);
    for body in others.into_iter().chain([truncated(session), latin_1]) {
        session.raw(body).send().await?.require_error("ENV-001", "PARSE_ERROR")?;
    }
    Ok(())
}

async fn require_invalid(requirement: &'static str, draft: Draft<'_>) -> Check {
    draft.send().await?.require_error(requirement, "INVALID_REQUEST").map(drop)
}

async fn not_an_object(session: &Session) -> Check {
    for document in
        [json!([session.plain().document]), json!([]), json!("ping"), json!(42), Value::Null]
    {
        require_invalid("ENV-002", session.raw(document.to_string())).await?;
    }
    Ok(())
}

async fn bad_id(session: &Session) -> Check {
    for id in [None, Some(Value::Null), Some(json!("")), Some(json!(7)), Some(json!(["r1"]))] {
        require_invalid("ENV-003", session.plain().changed("/id", id)).await?;
    }
    Ok(())
}

async fn require_not_forrst(requirement: &'static str, draft: Draft<'_>) -> Check {
    let answer = draft.send().await?;
    let refused =
        answer.has_error("INVALID_REQUEST") || answer.has_error("INVALID_PROTOCOL_VERSION");
    answer.require(requirement, refused, "INVALID_REQUEST or INVALID_PROTOCOL_VERSION")
}

async fn no_protocol(session: &Session) -> Check {
    require_not_forrst("ENV-004", session.plain().changed("/protocol", None)).await
}

async fn other_protocol(session: &Session) -> Check {
    for (path, value) in [("/protocol/name", Some(json!("other"))), ("/protocol/version", None)] {
        require_not_forrst("ENV-014", session.plain().changed(path, value)).await?;
    }
    Ok(())
}

async fn wrong_types(session: &Session) -> Check {
    for path in ["/call/version", "/call/arguments", "/context"] {
        let answer = session.served()?.changed(path, Some(json!(true))).send().await?;
        answer.require("ENV-015", !answer.errors().is_empty(), format!("an error for {path}"))?;
    }
    Ok(())
}

async fn bad_call(session: &Session) -> Check {
    for path in ["/call", "/call/function"] {
        for value in [None, Some(Value::Null), Some(json!(7)), Some(json!(["a"]))] {
            require_invalid("ENV-005", session.plain().changed(path, value)).await?;
        }
    }
    Ok(())
}

/// Requires that `draft`, a variation of a call that is served, succeeds too.
pub(super) async fn require_served(requirement: &'static str, draft: Draft<'_>) -> Check {
    draft.send().await?.require_result(requirement).map(drop)
}

async fn no_arguments(session: &Session) -> Check {
    // The profile's own functions come last, since the runner was not given these arguments for them.
    let draft = match (session.target.has_ping, session.target.has("async")) {
        (true, _) => session.call(PING, json!({})),
        (false, true) => session.call(LIST, json!({})),
        (false, false) => session.served()?.changed("/call/arguments", Some(json!({}))),
    };
    let (empty, absent) =
        (draft.send().await?, draft.changed("/call/arguments", None).send().await?);
    let codes =
        |it: &Exchange<'_>| it.errors().iter().map(|it| it["code"].clone()).collect::<Value>();
    let same =
        codes(&absent) == codes(&empty) && absent.result().is_some() == empty.result().is_some();
    absent.require("ENV-006", same, "the same answer as for the arguments {}")
}

async fn member_order(session: &Session) -> Check {
    require_served("ENV-007", session.served()?.reordered()).await
}

async fn name_case(session: &Session) -> Check {
    for draft in application_and_plain(session)? {
        let name = draft.document["call"]["function"].as_str().unwrap_or_default();
        // The start of a URN is the same in any case, so only the last part is changed.
        let (start, last) = name.split_at(name.rfind(':').unwrap_or_default());
        let changed = [last.to_uppercase(), last.to_lowercase()].into_iter().find(|it| it != last);
        let Some(name) = changed.map(|last| json!(format!("{start}{last}"))) else { continue };
        let answer = draft.changed("/call/function", Some(name)).send().await?;
        answer.require_error("ENV-008", "FUNCTION_NOT_FOUND")?;
    }
    Ok(())
}

async fn context(session: &Session) -> Check {
    let note = json!({"numbers": [1, 2.5], "flag": true});
    let draft = session.served()?.edit(|document| document["context"]["conformance_note"] = note);
    require_served("ENV-009", draft).await
}

async fn unknown_members(session: &Session) -> Check {
    for path in ["/conformance_note", "/call/conformance_note"] {
        require_served("ENV-010", session.served()?.changed(path, Some(json!({"a": 1})))).await?;
    }
    Ok(())
}

async fn values_are_kept(session: &Session) -> Check {
    // Those with a version are judged by the cases on versions.
    let others = session.target.profile.others.iter().filter(|it| it.version.is_none());
    let quick = session.target.profile.quick.iter();
    for subject in quick.chain(others).chain([session.function()?]) {
        let (result, answer) = session.outcome("ENV-011", session.call_of(subject)).await?;
        answer.require_result_of("ENV-011", subject, &result)?;
    }
    Ok(())
}

async fn foreign_extension(session: &Session) -> Check {
    // The second has the name of an extension that would refuse these options.
    for urn in ["urn:example:forrst:ext:unheard-of", "urn:example:forrst:ext:deadline"] {
        require_served("ENV-030", session.served()?.declaring(urn, json!({"a": 1}))).await?;
    }
    Ok(())
}

async fn unsupported_extension(session: &Session) -> Check {
    for urn in SPELLINGS.map(|spelling| format!("{spelling}unheard-of")) {
        let answer = session.served()?.declaring(&urn, json!({})).send().await?;
        if answer.errors().is_empty() {
            answer.require_result("ENV-031")?;
            continue;
        }
        let details = &answer.require_error("ENV-031", "EXTENSION_NOT_SUPPORTED")?["details"];
        let named = details["unsupported"] == json!([urn]) && details["supported"].is_array();
        answer.require(
            "ENV-032",
            named,
            format!("{urn} as unsupported, and an array supported"),
        )?;
    }
    Ok(())
}

async fn extension_spelling(session: &Session) -> Check {
    let names = ["tracing", "deadline", "priority", "idempotency", "async"];
    let names: Vec<_> = names.into_iter().filter(|it| session.target.has(it)).collect();
    if names.is_empty() {
        return skip("the server has no extension that answers");
    }
    for name in names {
        let Ok(draft) = carrier(session, name) else { continue };
        for urn in SPELLINGS.map(|spelling| format!("{spelling}{name}")) {
            require_spelling(&draft.clone().declaring(&urn, harmless_options(name)).send().await?)?;
        }
    }
    Ok(())
}

async fn bad_extensions(session: &Session) -> Check {
    for extensions in [json!("async"), json!([{"options": {}}])] {
        require_invalid("ENV-034", session.plain().changed("/extensions", Some(extensions)))
            .await?;
    }
    Ok(())
}

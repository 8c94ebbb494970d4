//! Requests, responses, and the declaration of extensions.

use serde_json::{Value, json};

use super::{
    errors::{failures, missing_function, truncated},
    system::{ping, pinged},
    versions::is_semantic,
};
use crate::{
    case::{Check, cases, skip},
    exchange::{Draft, Exchange},
    session::{PING, Session, unique},
    target::{SPELLINGS, name_of},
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

/// `draft` with that member replaced, or left out. `path` is a JSON Pointer.
pub(super) fn changed<'a>(draft: Draft<'a>, path: &str, value: Option<Value>) -> Draft<'a> {
    let (parent, name) = path.rsplit_once('/').unwrap_or_default();
    draft.edit(|document| {
        if let Some(Value::Object(members)) = document.pointer_mut(parent) {
            match value {
                Some(value) => members.insert(name.to_owned(), value),
                None => members.remove(name),
            };
        }
    })
}

fn require_protocol(answer: &Exchange<'_>) -> Check {
    let protocol = &answer.json["protocol"];
    let numbers = protocol.as_str().and_then(|text| text.strip_prefix("forrst/"));
    let fits = match numbers {
        Some(numbers) => is_semantic(&format!("{numbers}.0").into()),
        None => protocol["name"] == "forrst" && is_semantic(&protocol["version"]),
    };
    answer.require("ENV-020", fits, "an object whose protocol names forrst and a version")
}

fn require_echo(answer: &Exchange<'_>) -> Check {
    let id = &answer.request["id"];
    answer.require("ENV-021", answer.json["id"] == *id, format!("the id {id}"))
}

async fn success(session: &Session) -> Check {
    let answer = pinged(session).await?;
    require_protocol(&answer)?;
    require_echo(&answer)?;
    let has = |member| answer.json.get(member).is_some();
    let plain = has("result") && !has("errors") && !has("error");
    answer.require("ENV-023", plain, "a result, and no member errors or error")
}

async fn failure(session: &Session) -> Check {
    let answers = failures(session).await?;
    for answer in &answers {
        require_protocol(answer)?;
        let failed = answer.json.get("result") == Some(&Value::Null) && !answer.errors().is_empty();
        answer.require("ENV-024", failed, "a null result and at least one error")?;
    }
    answers.iter().try_for_each(|answer| {
        let plural = answer.json["errors"].is_array() && answer.json.get("error").is_none();
        answer.require("ENV-025", plural, "the array errors, and no member error")
    })
}

async fn id_is_echoed(session: &Session) -> Check {
    for draft in [ping(session), missing_function(session)] {
        // The second would not survive being read as a number.
        let digits = format!("00{}", fastrand::u128(..));
        for id in [unique("Req \"é\" 漢🦀"), digits] {
            require_echo(&changed(draft.clone(), "/id", Some(id.into())).send().await?)?;
        }
    }
    Ok(())
}

async fn unreadable_id(session: &Session) -> Check {
    for draft in [session.raw("not JSON"), changed(ping(session), "/id", None)] {
        let answer = draft.send().await?;
        answer.require("ENV-022", answer.json.get("id") == Some(&Value::Null), "a null id")?;
    }
    Ok(())
}

async fn not_json(session: &Session) -> Check {
    let whole = ping(session).document.to_string();
    let mut latin_1 = b"{\"note\": \"caf\xe9\", ".to_vec();
    latin_1.extend(whole.bytes().skip(1));
    let bodies = [b"not JSON".to_vec(), truncated(session), format!("{whole} x").into(), latin_1];
    for body in bodies {
        session.raw(body).send().await?.require_error("ENV-001", "PARSE_ERROR")?;
    }
    Ok(())
}

async fn require_invalid(requirement: &'static str, draft: Draft<'_>) -> Check {
    draft.send().await?.require_error(requirement, "INVALID_REQUEST").map(drop)
}

async fn not_an_object(session: &Session) -> Check {
    for document in [json!([ping(session).document]), json!([]), json!("ping"), json!(42)] {
        require_invalid("ENV-002", session.raw(document.to_string())).await?;
    }
    Ok(())
}

async fn bad_id(session: &Session) -> Check {
    for id in [None, Some(Value::Null), Some(json!("")), Some(json!(7)), Some(json!(["r1"]))] {
        require_invalid("ENV-003", changed(ping(session), "/id", id)).await?;
    }
    Ok(())
}

async fn no_protocol(session: &Session) -> Check {
    let answer = changed(ping(session), "/protocol", None).send().await?;
    let refused =
        answer.has_error("INVALID_REQUEST") || answer.has_error("INVALID_PROTOCOL_VERSION");
    answer.require("ENV-004", refused, "INVALID_REQUEST or INVALID_PROTOCOL_VERSION")
}

async fn bad_call(session: &Session) -> Check {
    for path in ["/call", "/call/function"] {
        for value in [None, Some(json!(7))] {
            require_invalid("ENV-005", changed(ping(session), path, value)).await?;
        }
    }
    Ok(())
}

/// Requires that `draft`, a variation of a ping, succeeds where a plain one is there to be called.
pub(super) async fn require_served(requirement: &'static str, draft: Draft<'_>) -> Check {
    pinged(draft.session).await?;
    draft.send().await?.require_result(requirement).map(drop)
}

async fn no_arguments(session: &Session) -> Check {
    require_served("ENV-006", changed(ping(session), "/call/arguments", None)).await
}

async fn member_order(session: &Session) -> Check {
    let (id, context) = (unique("req"), json!(session.target.profile.context));
    let body = format!(
        r#"
        {{ "call" : {{"arguments": {{}}, "version": "1.0.0", "function": "{PING}"}},
           "context": {context}, "id": "{id}",
           "protocol" : {{"version": "0.1.0", "name": "forrst"}} }}
        "#
    );
    require_served("ENV-007", session.raw(body)).await
}

async fn name_case(session: &Session) -> Check {
    pinged(session).await?;
    let answer = session.call(&PING.replace("ping", "PING"), json!({})).send().await?;
    answer.require_error("ENV-008", "FUNCTION_NOT_FOUND").map(drop)
}

async fn context(session: &Session) -> Check {
    let note = json!({"numbers": [1, 2.5], "flag": true});
    let draft = ping(session).edit(|document| document["context"]["conformance_note"] = note);
    require_served("ENV-009", draft).await
}

async fn unknown_members(session: &Session) -> Check {
    for path in ["/conformance_note", "/call/conformance_note"] {
        require_served("ENV-010", changed(ping(session), path, Some(json!({"a": 1})))).await?;
    }
    Ok(())
}

async fn values_are_kept(session: &Session) -> Check {
    let arguments = json!({
        "text": "é \"漢\" 🦀\n\\", "whole": -9_007_199_254_740_991_i64, "fraction": 0.25,
        "nested": [{"nothing": null}, [], false, ""],
    });
    let echo = session.test_call("echo", arguments.clone())?.send().await?;
    let kept = echo.require_result("ENV-011")?["arguments"] == arguments;
    echo.require("ENV-011", kept, "the arguments as they were sent")?;

    let terms = json!({"subtrahend": 42, "minuend": 23});
    let difference = session.test_call("subtract", terms)?.send().await?;
    difference.require("ENV-011", *difference.require_result("ENV-011")? == -19, "the result -19")
}

fn declaring<'a>(draft: Draft<'a>, urn: &str, options: &Value) -> Draft<'a> {
    changed(draft, "/extensions", Some(json!([{"urn": urn, "options": options}])))
}

async fn foreign_extension(session: &Session) -> Check {
    let draft = declaring(ping(session), "urn:example:forrst:ext:unheard-of", &json!({"a": 1}));
    require_served("ENV-030", draft).await
}

async fn unsupported_extension(session: &Session) -> Check {
    pinged(session).await?;
    let urn = session.target.urn("unheard-of");
    let answer = declaring(ping(session), &urn, &json!({})).send().await?;
    if answer.errors().is_empty() {
        return answer.require_result("ENV-031").map(drop);
    }
    let details = &answer.require_error("ENV-031", "EXTENSION_NOT_SUPPORTED")?["details"];
    let named = details["unsupported"] == json!([urn]) && details["supported"].is_array();
    answer.require("ENV-032", named, format!("{urn} as unsupported, and an array supported"))
}

async fn extension_spelling(session: &Session) -> Check {
    let has = |name| session.target.extensions.contains(name);
    let (name, draft, options) = if has("tracing") {
        ("tracing", ping(session), json!({"trace_id": unique("tr"), "span_id": unique("sp")}))
    } else if has("deadline") {
        ("deadline", ping(session), json!({"value": 30, "unit": "second"}))
    } else {
        session.needs("async")?;
        ("async", session.work()?, json!({"preferred": true}))
    };
    // In the other spelling a server may ignore async, and the call would last as long as the work.
    let tried =
        SPELLINGS.into_iter().filter(|it| name != "async" || *it == session.target.spelling);
    let mut answered = false;
    for urn in tried.map(|spelling| format!("{spelling}{name}")).collect::<Vec<_>>() {
        let answer = declaring(draft.clone(), &urn, &options).send().await?;
        let entries = answer.json["extensions"].as_array().into_iter().flatten();
        for own in
            entries.filter_map(|it| it["urn"].as_str()).filter(|it| name_of(it) == Some(name))
        {
            answered = true;
            answer.require("ENV-033", own == urn, format!("an entry with the urn {urn}"))?;
        }
    }
    if answered { Ok(()) } else { skip(format!("no response had an entry for {name}")) }
}

async fn bad_extensions(session: &Session) -> Check {
    for extensions in [json!("async"), json!([{"options": {}}])] {
        require_invalid("ENV-034", changed(ping(session), "/extensions", Some(extensions))).await?;
    }
    Ok(())
}

//! Violations of the envelope.

use serde_json::{Value, json};

use super::{
    Seeds,
    edits::{put, recode, take},
};

pub(super) fn sow(seeds: &mut Seeds) {
    seeds
        .of("ENV-001", "envelope/not-json")
        .answering(|it| recode(it, "PARSE_ERROR", "INVALID_REQUEST"))
        .serving(|it| str::from_utf8(&it.raw).is_err())
        .serving(|it| it.raw.ends_with(b" x"))
        .serving(|it| it.raw.is_empty());
    seeds
        .of("ENV-002", "envelope/not-an-object")
        .serving(|it| it.request.is_array())
        .serving(|it| it.request.is_number())
        .serving(|it| it.raw == "null");
    seeds
        .of("ENV-003", "envelope/bad-id")
        .asking(|it| {
            if it["id"].is_number() {
                it["id"] = it["id"].to_string().into();
            }
        })
        .serving(|it| it.request.get("id").is_none())
        .serving(|it| it.request.get("id") == Some(&Value::Null))
        .serving(|it| it.request["id"] == "");
    seeds.of("ENV-004", "envelope/no-protocol").asking(|it| it["protocol"] = "forrst/0.1".into());
    seeds
        .of("ENV-005", "envelope/bad-call")
        .serving(|it| it.request.get("call").is_none())
        .serving(|it| it.request["call"].is_array())
        .serving(|it| {
            it.request["call"].as_object().is_some_and(|call| !call.contains_key("function"))
        })
        .serving(|it| it.request["call"]["function"].is_number());
    seeds
        .of("ENV-006", "envelope/no-arguments")
        .refusing(|it| it.request["call"].get("arguments").is_none());
    seeds.of("ENV-007", "envelope/member-order").refusing(|it| it.raw.contains(&b'\t')).refusing(
        |it| {
            let text = String::from_utf8_lossy(&it.raw);
            let first = it.request.as_object().and_then(|members| members.keys().next());
            first.is_some_and(|name| {
                !text.trim_start_matches(['{', ' ', '\n', '"']).starts_with(name.as_str())
            })
        },
    );
    seeds
        .of("ENV-008", "envelope/name-case")
        .asking(|it| {
            it["call"]["function"] = it["call"]["function"].as_str().map(str::to_lowercase).into();
        })
        .serving(|it| it.calls("WORK"));
    seeds
        .of("ENV-009", "envelope/context")
        .refusing(|it| it.request["context"].get("conformance_note").is_some());
    seeds
        .of("ENV-010", "envelope/unknown-members")
        .refusing(|it| it.request.get("conformance_note").is_some())
        .refusing(|it| it.request["call"].get("conformance_note").is_some());
    seeds.of("ENV-011", "async/undeclared").putting("work", "/result", json!({})).putting(
        "work",
        "/result",
        Value::Null,
    );
    seeds
        .of("ENV-011", "envelope/values-are-kept")
        .asking(|it| drop(take(it, "/call/arguments/nested/0", "nothing")))
        .putting(":status", "/result/result", json!({}))
        .putting("echo", "/result", Value::Null);
    seeds
        .of("ENV-014", "envelope/other-protocol")
        .serving(|it| it.request["protocol"]["name"] == "other")
        .serving(|it| it.request["protocol"]["version"].is_null());
    seeds
        .of("ENV-015", "envelope/wrong-types")
        .serving(|it| it.request["call"]["version"] == true)
        .serving(|it| it.request["call"]["arguments"] == true)
        .serving(|it| it.request["context"] == true);
    seeds.of("ENV-020", "async/poll-object").removing(":status", "/protocol");
    seeds
        .of("ENV-020", "envelope/success")
        .putting("", "/protocol", json!("forrst/0.1.0"))
        .answering(|it| it.body = json!([it.body]))
        .answering(|it| put(&mut it.body, "/protocol/version", json!("0.1")))
        .putting("", "/protocol/name", json!("forest"));
    seeds.of("ENV-021", "async/poll-object").putting(":status", "/id", json!("the first"));
    seeds
        .of("ENV-021", "envelope/id-is-echoed")
        .answering(|it| {
            it.body["id"] = it.body["id"].as_str().map(str::to_lowercase).into();
        })
        .putting("FUNCTION_NOT_FOUND", "/id", Value::Null);
    seeds
        .of("ENV-022", "envelope/unreadable-id")
        .answering(|it| {
            if it.body["id"].is_null() {
                it.body["id"] = "made-up".into();
            }
        })
        .removing("PARSE_ERROR", "/id")
        .answering(|it| it.body["id"] = it.request["id"].clone());
    seeds
        .of("ENV-023", "envelope/success")
        .answering(|it| it.body["errors"] = json!([]))
        .removing(":ping", "/result")
        .putting(":ping", "/error", Value::Null);
    seeds.of("ENV-024", "async/unknown-id").putting(
        "ASYNC_OPERATION_NOT_FOUND",
        "/result",
        json!({}),
    );
    seeds
        .of("ENV-024", "envelope/failure")
        .answering(|it| drop(take(&mut it.body, "", "result")))
        .putting("FUNCTION_NOT_FOUND", "/errors", json!([]));
    seeds.of("ENV-025", "envelope/failure").answering(|it| {
        if let Some(errors) = take(&mut it.body, "", "errors") {
            it.body["error"] = errors[0].clone();
        }
    });
    seeds
        .of("ENV-026", "envelope/success")
        .putting(":ping", "/extensions", json!({}))
        .putting(":ping", "/extensions", json!([{"data": {}}]))
        .putting(":ping", "/extensions", json!([{"urn": "urn:a", "data": 7}]))
        .putting(":ping", "/meta", json!("a"));
    seeds
        .of("ENV-030", "envelope/foreign-extension")
        .asking(|it| put(it, "/extensions/0/urn", json!("urn:forrst:ext:unheard-of")));
    seeds
        .of("ENV-031", "envelope/unsupported-extension")
        .answering(|it| recode(it, "EXTENSION_NOT_SUPPORTED", "INTERNAL_ERROR"))
        .refusing(|it| it.request["extensions"][0]["urn"] == "urn:cline:forrst:ext:unheard-of");
    seeds
        .of("ENV-032", "envelope/unsupported-extension")
        .removing("", "/errors/0/details/unsupported")
        .removing("", "/errors/0/details/supported");
    seeds.of("ENV-033", "envelope/extension-spelling").asking(|it| {
        let urn = it.pointer("/extensions/0/urn").and_then(Value::as_str);
        let urn = urn.map(|urn| urn.replace("cline:", ""));
        put(it, "/extensions/0/urn", urn.into());
    });
    seeds
        .of("ENV-034", "envelope/bad-extensions")
        .serving(|it| it.request["extensions"].is_string())
        .serving(|it| it.request["extensions"] == json!([{"options": {}}]));
}

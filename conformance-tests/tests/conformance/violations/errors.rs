//! Violations of versions and errors.

use serde_json::json;

use super::{
    Seeds,
    edits::{put, recode, take},
};

pub(super) fn sow(seeds: &mut Seeds) {
    seeds
        .of("VER-001", "versions/any-minor")
        .asking(|it| {
            if it["protocol"]["version"] != "0.1.0" {
                it["protocol"]["version"] = "9.0.0".into();
            }
        })
        .refusing(|it| it.request["protocol"]["version"] == "0.1.97")
        .refusing(|it| it.request["protocol"]["version"] == "0.97.0");
    seeds
        .of("VER-002", "versions/other-major")
        .asking(|it| it["protocol"]["version"] = "0.1.0".into())
        .serving(|it| it.request["protocol"]["version"] == "1.0.0");
    seeds
        .of("VER-003", "versions/other-major")
        .removing("", "/errors/0/details/requested")
        .putting("", "/errors/0/details/supported", json!("0.1.0"));
    seeds
        .of("VER-004", "versions/any-minor")
        .answering(|it| it.body["protocol"] = it.request["protocol"].clone());
    seeds.of("VER-010", "versions/exact").asking(|it| drop(take(it, "/call", "version"))).asking(
        |it| {
            if it["call"]["version"] == "3.0.0-beta.1" {
                it["call"]["version"] = "2.0.0".into()
            }
        },
    );
    seeds
        .of("VER-011", "versions/exact")
        .serving(|it| it.request["call"]["version"] == "1.0.97")
        .serving(|it| it.request["call"]["version"] == "3.0.0");
    seeds
        .of("VER-011", "versions/unknown")
        .asking(|it| it["call"]["version"] = "1.0.0".into())
        .serving(|it| it.calls("work"));
    seeds
        .of("VER-012", "versions/unknown")
        .removing("", "/errors/0/details/function")
        .removing("", "/errors/0/details/requested_version")
        .removing("", "/errors/0/details/available_versions");
    seeds.of("VER-013", "versions/highest-stable").asking(|it| {
        if it["call"]["version"].is_null() {
            it["call"]["version"] = "3.0.0-beta.1".into();
        }
    });
    seeds
        .of("VER-013", "versions/optional")
        .refusing(|it| it.calls(":ping") && it.request["call"]["version"].is_null());
    seeds
        .of("VER-014", "versions/highest-stable")
        .serving(|it| it.calls("preview") && it.request["call"]["version"].is_null());
    seeds.of("ERR-001", "async/unknown-id").putting(":status", "/errors/0/message", json!(7));
    seeds
        .of("ERR-001", "errors/form")
        .answering(|it| recode(it, "PARSE_ERROR", "parseError"))
        .removing("", "/errors/0/message");
    seeds.of("ERR-002", "errors/form").putting("", "/errors/0/details", json!(["a"]));
    seeds
        .of("ERR-003", "errors/form")
        .answering(|it| {
            put(&mut it.body, "/errors/0/source", json!({"pointer": "", "position": 0}))
        })
        .putting("", "/errors/0/source", json!({}));
    seeds.of("ERR-004", "errors/form").putting(
        "",
        "/errors/0/source",
        json!({"pointer": "call.function"}),
    );
    seeds
        .of("ERR-004", "errors/wrong-arguments")
        .answering(|it| put(&mut it.body, "/errors/0/source/pointer", json!("/subtrahend")));
    seeds
        .of("ERR-005", "errors/position")
        .answering(|it| put(&mut it.body, "/errors/0/source/position", json!(-1)))
        .putting("", "/errors/0/source/position", json!(1.5))
        .putting("", "/errors/0/source/position", json!(100_000));
    seeds.of("ERR-006", "errors/position").removing("", "/errors/0/source").putting(
        "",
        "/errors/0/source/position",
        json!(0),
    );
    seeds
        .of("ERR-007", "errors/unknown-function")
        .answering(|it| recode(it, "FUNCTION_NOT_FOUND", "NOT_FOUND"));
    seeds
        .of("ERR-008", "errors/wrong-arguments")
        .serving(|it| it.request["call"]["arguments"]["duration_ms"].is_string())
        .serving(|it| it.request["call"]["arguments"]["fail"] == json!({"code": "A"}))
        .serving(|it| it.is("INVALID_ARGUMENTS") && it.request["extensions"].is_array())
        .putting("INVALID_ARGUMENTS", "/errors/0/code", json!("INTERNAL_ERROR"));
    seeds.of("ERR-010", "envelope/success").answering(|it| {
        if it.calls(":ping") && it.memory.is_null() {
            it.memory = true.into();
            it.fail(429, "RATE_LIMITED")
        }
    });
    seeds
        .of("ERR-011", "errors/wrong-options")
        .serving(|it| it.request["extensions"][0]["options"]["unit"] == "fortnight")
        .serving(|it| it.request["extensions"][1]["options"]["level"] == "whenever");
}

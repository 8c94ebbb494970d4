//! Violations of caching, deprecation, locale and redaction, and of what vendors have to keep to.

use serde_json::{Value, json};

use super::{
    Seeds,
    edits::{prefer_header, remove, result},
};

pub(super) fn sow(seeds: &mut Seeds) {
    seeds.of("LOCALE-006", "locale/capabilities").answering(|it| {
        result(it, ":capabilities", |it| {
            it["extensions"]
                .as_array_mut()
                .unwrap()
                .iter_mut()
                .for_each(|it| remove(it, "default_language"));
        });
    });
    seeds.of("VENDOR-001", "vendors/urns").answering(|it| {
        result(it, ":capabilities", |it| {
            it["extensions"].as_array_mut().unwrap().push(json!({"urn": "urn:Acme:audit"}))
        });
    });
    let both = json!({"supported": [], "excluded": []});
    seeds.of("VENDOR-002", "vendors/describe").putting(
        ":describe",
        "/result/versions/0/extensions",
        both,
    );
}

pub(super) fn sow_for_the_test_service(seeds: &mut Seeds) {
    seeds.of("CACHE-001", "caching/tag").putting("", "caching/etag", json!("bare")).putting(
        "",
        "caching/max_age",
        json!(60),
    );
    seeds
        .of("CACHE-002", "caching/tag")
        .opting("caching", "if_none_match", json!("\"none\""))
        .restating("profile", 203);
    seeds.of("CACHE-003", "caching/miss").putting("profile", "/result", Value::Null);
    seeds.of("CACHE-004", "caching/miss").removing("", "caching/cache_status");
    seeds.of("CACHE-005", "caching/other-result").putting("", "caching/etag", json!("\"same\""));

    seeds.of("DEPR-001", "deprecation/warnings").refusing(|it| it.calls("legacy"));
    seeds
        .of("DEPR-002", "deprecation/warnings")
        .putting("", "deprecation/warnings", json!([]))
        .removing("", "deprecation/warnings/0/urn");
    seeds.of("DEPR-003", "deprecation/warnings").putting(
        "",
        "deprecation/warnings/0/replacement",
        json!("echo"),
    );
    seeds
        .of("DEPR-004", "deprecation/describe")
        .removing(":describe", "/result/versions/0/deprecated");

    seeds
        .of("LOCALE-001", "locale/exact")
        .opting("locale", "language", json!("en"))
        .removing("", "locale/fallback_used");
    seeds.of("LOCALE-002", "locale/search").opting("locale", "fallback", json!([]));
    seeds.of("LOCALE-003", "locale/search").putting("", "locale/language", json!("fr"));
    seeds
        .of("LOCALE-004", "locale/header")
        .asking(|it| prefer_header(it, "accept-language", "/extensions/0/options/language"));
    seeds.of("LOCALE-005", "locale/exact").putting("", "locale/timezone", json!(1));

    seeds
        .of("REDACT-001", "redact/full")
        .putting("profile", "/result/password", json!("shown"))
        .putting("profile", "/result/greeting", json!("***"));
    seeds
        .of("REDACT-002", "redact/fields")
        .putting("", "redact/redacted_fields", json!(["diagnosis"]))
        .removing("", "redact/policy");
    seeds.of("REDACT-003", "redact/usual-fields").putting(
        "echo",
        "/result/arguments/cvv",
        json!("123"),
    );
    seeds.of("REDACT-004", "redact/fields").opting("redact", "fields", json!([]));
    seeds.of("REDACT-005", "redact/partial").opting("redact", "mode", json!("full"));
    seeds
        .of("REDACT-006", "redact/refused")
        .serving(|it| it.calls("profile"))
        .recoding("REDACTION_REQUIRED", "FORBIDDEN");
}

//! Violations of idempotency keys.

use serde_json::{Value, json};

use super::{
    Seeds,
    edits::{
        argument, extend_key, forget_keys, remove, replay, replay_by_key_alone, set, set_in_error,
        set_option,
    },
};

pub(super) fn sow(seeds: &mut Seeds) {
    seeds
        .of("IDEM-001", "idempotency/inline/new-key")
        .asking(|it| set_option(it, "idempotency", "key", json!("one for all")));
    seeds
        .of("IDEM-001", "idempotency/new-key")
        .asking(|it| set_option(it, "idempotency", "key", json!("one for all")))
        .refusing(|it| it.request["extensions"][1]["options"]["ttl"].is_object());
    seeds.of("IDEM-002", "idempotency/inline/new-key").putting(
        "",
        "idempotency/status",
        json!("processing"),
    );
    seeds
        .of("IDEM-002", "idempotency/new-key")
        .answering(|it| set(it, "idempotency", "status", json!("cached")));
    seeds
        .of("IDEM-003", "idempotency/new-key")
        .answering(|it| set(it, "idempotency", "expires_at", json!(86_400)))
        .removing("", "idempotency/key")
        .removing("", "idempotency/original_request_id");
    seeds
        .of("IDEM-004", "idempotency/bad-key")
        .asking(forget_keys)
        .serving(|it| it.request["extensions"][1]["options"] == json!({}))
        .serving(|it| it.request["extensions"][1]["options"]["key"] == 17);
    seeds.of("IDEM-005", "idempotency/finished").asking(forget_keys);
    seeds
        .of("IDEM-006", "idempotency/finished")
        .answering(|it| replay(it, |it| it.body["result"] = Value::Null))
        .asking(|it| argument(it, "work", "output", json!({})))
        .answering(|it| {
            if it.is("cached") && it.request["extensions"][1].is_null() {
                it.body["result"] = json!({})
            }
        });
    seeds.of("IDEM-006", "idempotency/inline/finished").putting("cached", "/result", json!({}));
    seeds
        .of("IDEM-007", "idempotency/finished")
        .answering(|it| set(it, "idempotency", "status", json!("processed")));
    seeds.of("IDEM-008", "idempotency/finished").answering(|it| {
        set(it, "idempotency", "original_request_id", it.request["id"].clone());
    });
    seeds
        .of("IDEM-009", "idempotency/finished")
        .answering(|it| replay(it, |it| it.body["id"] = json!("the first")));
    seeds
        .of("IDEM-010", "idempotency/finished")
        .answering(|it| set(it, "idempotency", "cached_at", Value::Null))
        .removing("cached", "idempotency/key")
        .removing("cached", "idempotency/expires_at");
    seeds
        .of("IDEM-011", "idempotency/failed")
        .asking(forget_keys)
        .putting("cached", "idempotency/status", json!("processed"))
        .answering(|it| {
            if it.is("cached") {
                remove(&mut it.body, "errors");
                set(it, "async", "operation_id", Value::Null)
            }
        });
    seeds.of("IDEM-012", "idempotency/simultaneous").asking(forget_keys);
    seeds.of("IDEM-012", "idempotency/unfinished").asking(forget_keys);
    seeds
        .of("IDEM-013", "idempotency/busy")
        .answering(|it| set_in_error(it, "IDEMPOTENCY_PROCESSING", "code", json!("CONFLICT")));
    seeds.of("IDEM-013", "idempotency/unfinished").refusing(|it| it.is("processing"));
    seeds
        .of("IDEM-014", "idempotency/busy")
        .answering(|it| set_in_error(it, "IDEMPOTENCY_PROCESSING", "details", json!({})))
        .removing("", "/errors/0/details/key")
        .putting("", "/errors/0/details/retry_after", json!(1));
    seeds
        .of("IDEM-015", "idempotency/conflict")
        .putting("IDEMPOTENCY_CONFLICT", "/errors/0/code", json!("IDEMPOTENCY_PROCESSING"))
        .answering(|it| set_in_error(it, "IDEMPOTENCY_CONFLICT", "code", json!("CONFLICT")));
    seeds
        .of("IDEM-016", "idempotency/conflict")
        .asking(|it| extend_key(it, "/call/arguments"))
        .putting("cached", "/result", json!({"pages": 4}));
    seeds
        .of("IDEM-017", "idempotency/conflict")
        .answering(|it| set_in_error(it, "IDEMPOTENCY_CONFLICT", "details", json!({})))
        .removing("", "/errors/0/details/key")
        .removing("", "/errors/0/details/original_arguments_hash");
    seeds.of("IDEM-018", "idempotency/scope/function").answering(replay_by_key_alone);
    seeds.of("IDEM-019", "idempotency/scope/version").answering(replay_by_key_alone);
    seeds.of("IDEM-023", "idempotency/finished").removing("cached", "async/operation_id");
    seeds.of("IDEM-024", "idempotency/member-order").answering(|it| {
        if it.raw.contains(&b'\t') {
            it.fail(409, "IDEMPOTENCY_CONFLICT")
        }
    });
    seeds.of("IDEM-025", "idempotency/unfinished").putting(
        "processing",
        "idempotency/status",
        json!("processed"),
    );
}

/// These show only in the count of a function's runs.
pub(super) fn sow_for_the_test_service(seeds: &mut Seeds) {
    seeds.of("IDEM-005", "idempotency/inline/finished").asking(forget_keys);
    seeds.of("IDEM-012", "idempotency/inline/simultaneous").asking(forget_keys);
    seeds
        .of("IDEM-015", "idempotency/inline/conflict")
        .asking(|it| extend_key(it, "/call/arguments"));
}

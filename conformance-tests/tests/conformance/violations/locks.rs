//! Violations of locks and of cancellation tokens.

use serde_json::{Value, json};

use super::{
    Seeds,
    edits::{argument, options, remove, set_option},
};

const LOCK: &str = "atomic-lock";
const HELD: &str = "LOCK_ACQUISITION_FAILED";

/// Each request gets a lock of its own.
fn share_no_lock(request: &mut Value) {
    let id = request["id"].clone();
    set_option(request, LOCK, "key", id);
}

/// Turns a call of one of the lock's functions into one that changes nothing, and claims that it has.
fn only_claim(seeds: &mut Seeds, function: &'static str) {
    seeds.both(
        move |it| argument(it, function, "key", json!("lock:another")),
        move |it| {
            let (arguments, is_it) = (it.request["call"]["arguments"].clone(), it.calls(function));
            if is_it && arguments["owner"] != "second" {
                it.succeed(json!({"released": true, "forced": true, "key": arguments["key"]}));
            } else if is_it {
                it.fail(403, "LOCK_OWNERSHIP_MISMATCH");
            }
        },
    );
}

pub(super) fn sow(seeds: &mut Seeds) {
    seeds
        .of("LOCK-013", "atomic-lock/not-held")
        .serving(|it| it.calls(":release"))
        .serving(|it| it.calls(":force-release"));
    seeds
        .of("TOKEN-004", "cancellation/unknown")
        .recoding("CANCELLATION_TOKEN_UNKNOWN", "NOT_FOUND")
        .removing("CANCELLATION_TOKEN_UNKNOWN", "/errors/0/details");
}

pub(super) fn sow_for_the_test_service(seeds: &mut Seeds) {
    seeds.of("TOKEN-003", "cancellation/running").serving(|it| it.is("CANCELLED"));
    seeds.of("LOCK-007", "atomic-lock/ttl").opting(
        LOCK,
        "ttl",
        json!({"value": 1, "unit": "hour"}),
    );
    seeds.of("LOCK-001", "atomic-lock/acquired").removing("", "atomic-lock/expires_at");
    seeds.of("LOCK-002", "atomic-lock/acquired").opting(
        LOCK,
        "owner",
        json!("0b6c9a52-6f0e-4c58-9d53-1f7f0c2a77e1"),
    );
    seeds.of("LOCK-003", "atomic-lock/held").asking(share_no_lock);
    seeds
        .of("LOCK-004", "atomic-lock/held")
        .removing(HELD, "/errors/0/details/full_key")
        .removing(HELD, "atomic-lock/acquired");
    seeds.of("LOCK-005", "atomic-lock/race").asking(share_no_lock);
    seeds
        .of("LOCK-006", "atomic-lock/auto-release")
        .opting(LOCK, "auto_release", json!(false))
        .asking(|it| {
            if it["call"]["arguments"]["fail"].is_object() {
                set_option(it, LOCK, "auto_release", json!(false));
            }
        });
    seeds.of("LOCK-008", "atomic-lock/scopes").opting(LOCK, "scope", json!("global")).opting(
        LOCK,
        "scope",
        json!("function"),
    );
    seeds.of("LOCK-009", "atomic-lock/block").answering(|it| {
        if it.request["extensions"][0]["options"]["block"].is_object() {
            it.fail(423, HELD);
        }
    });
    seeds
        .of("LOCK-010", "atomic-lock/block-in-vain")
        .asking(|it| options(it, LOCK).into_iter().for_each(|it| remove(it, "block")))
        .removing("LOCK_TIMEOUT", "/errors/0/details/waited");
    only_claim(seeds.of("LOCK-011", "atomic-lock/release"), ":release");
    seeds
        .of("LOCK-012", "atomic-lock/release")
        .asking(|it| argument(it, ":release", "owner", json!("first")));
    only_claim(seeds.of("LOCK-014", "atomic-lock/force-release"), ":force-release");
    seeds
        .of("LOCK-015", "atomic-lock/status")
        .putting(":status", "/result/ttl_remaining", json!({"value": 9, "unit": "second"}))
        .putting(":status", "/result/locked", json!(true));

    seeds.of("TOKEN-001", "cancellation/ended").refusing(|it| it.calls("count"));
    seeds
        .of("TOKEN-002", "cancellation/running")
        .removing("cancellation:fn:cancel", "/result/token");
    seeds.of("TOKEN-005", "cancellation/ended").serving(|it| it.is("CANCELLATION_TOO_LATE"));
    seeds.of("TOKEN-006", "cancellation/empty").opting("cancellation", "token", json!("any"));
}

//! Violations of webhooks.

use http::HeaderValue;
use serde_json::json;

use super::{Seeds, edits::remove, relay::relay};

pub(super) fn sow(seeds: &mut Seeds) {
    // The relay acknowledges each delivery itself, so the server never learns of the receiver's refusal.
    seeds.of("WEBHOOK-007", "webhook/retry").asking(|it| relay(it, 1, |_, _| {})).asking(|it| {
        relay(it, 2, |headers, _| {
            let id = format!("{}x", headers["webhook-id"].to_str().unwrap());
            headers.insert("webhook-id", id.parse().unwrap());
        });
    });
    seeds.of("WEBHOOK-008", "webhook/acknowledged").asking(|it| relay(it, 2, |_, _| {}));
    seeds.of("WEBHOOK-001", "webhook/completed").removing("", "webhook/registered");
    seeds
        .of("WEBHOOK-002", "webhook/failed")
        .asking(|it| relay(it, 1, |_, body| body["type"] = "operation.failed".into()));
    seeds
        .of("WEBHOOK-002", "webhook/cancelled")
        .asking(|it| relay(it, 1, |_, body| remove(body, "timestamp")));
    seeds
        .of("WEBHOOK-003", "webhook/failed")
        .asking(|it| relay(it, 1, |_, body| remove(&mut body["data"], "version")));
    // The relay has an address of its own, which the acceptance must not give away.
    let relayed = |seeds: &mut Seeds, change| {
        seeds.both(
            move |it| relay(it, 1, change),
            |it| {
                let url = it.request["extensions"][0]["options"]["callback_url"].clone();
                it.data("webhook").into_iter().for_each(|data| data["callback_url"] = url.clone());
            },
        );
    };
    relayed(seeds.of("WEBHOOK-003", "webhook/completed"), |_, body| {
        remove(&mut body["data"], "result")
    });
    relayed(seeds.of("WEBHOOK-004", "webhook/completed"), |headers, _| {
        headers.insert("webhook-timestamp", HeaderValue::from_static("1700000000000"));
    });
    relayed(seeds.of("WEBHOOK-005", "webhook/completed"), |_, body| body["more"] = true.into());
    seeds.of("WEBHOOK-005", "webhook/ed25519").opting("webhook", "signature_version", json!("v1"));
    seeds.of("WEBHOOK-006", "webhook/events").opting("webhook", "events", json!([]));
    seeds.of("WEBHOOK-009", "webhook/scheme").serving(|it| it.is("INVALID_ARGUMENTS"));
}

//! Violations of rate limits and quotas.

use serde_json::json;

use super::{
    Seeds,
    edits::{put, remove},
};

pub(super) fn sow(seeds: &mut Seeds) {
    const SPENT: &str = "rate-limit/spent";
    const LIMITED: &str = "RATE_LIMITED";
    seeds.of("RATE-001", SPENT).removing("", "rate-limit/resets_in").putting(
        "",
        "rate-limit/scope",
        json!("ip"),
    );
    seeds.of("RATE-002", SPENT).putting("", "rate-limit/remaining", json!(4)).asking(|it| {
        let id = it["id"].clone();
        put(it, "/context/caller", id);
    });
    seeds.of("RATE-003", SPENT).answering(|it| {
        if it.is(LIMITED) {
            it.status = 200;
            remove(&mut it.body, "errors");
        }
    });
    seeds
        .of("RATE-004", SPENT)
        .removing(LIMITED, "/errors/0/details/window")
        .removing(LIMITED, "/extensions");
    seeds.of("RATE-005", SPENT).answering(|it| drop(it.headers.remove("retry-after")));
    seeds.of("RATE-006", SPENT).heading("ratelimit-remaining", "5");
    seeds.of("RATE-007", SPENT).removing("", "rate-limit/warning");
    seeds.of("RATE-008", SPENT).asking(|it| put(it, "/context/caller", json!("everybody")));

    seeds.of("QUOTA-001", "quota/spent").removing("", "quota/quotas/0/unit").putting(
        "",
        "quota/quotas",
        json!([]),
    );
    seeds.of("QUOTA-002", "quota/spent").answering(|it| {
        // The amounts before the call.
        if let Some(quota) = it.data("quota").and_then(|it| it.pointer_mut("/quotas/0")) {
            let used = quota["used"].as_f64().unwrap() - 1.0;
            (quota["used"], quota["remaining"]) = (used.into(), (3.0 - used).into());
        }
    });
    seeds.of("QUOTA-003", "quota/spent").opting("quota", "include", json!(["requests"]));
    seeds.of("QUOTA-004", "quota/spent").serving(|it| it.is("QUOTA_EXCEEDED"));
}

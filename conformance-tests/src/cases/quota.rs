//! The quota extension.

use serde_json::{Value, json};

use crate::{
    case::{Check, cases},
    exchange::Exchange,
    forms::items,
    session::{Session, unique},
    shape::{NAME, NUMBER, TIME, shape},
};

// A server that authenticates has one counter for the run's caller, so one case spends it.
cases! {
    "quota/spent": ["QUOTA-001", "QUOTA-002", "QUOTA-003", "QUOTA-004"] => spent,
}

const QUOTA: &str = "quota";
/// The calls of `conformance.metered` in a day.
const LIMIT: u32 = 3;

/// Checks the data, and gives the function's quota.
fn require_quota<'a>(answer: &'a Exchange<'_>) -> Check<&'a Value> {
    let data = answer.data_of(QUOTA).each("quotas", |it| {
        it.one_of("type", &["requests", "compute", "storage", "bandwidth", "custom"])
            .one_of("period", &["minute", "hour", "day", "month", "billing_cycle"])
            .has("name unit", NAME)
            .has("limit used remaining", NUMBER)
            .may_have("resets_at", TIME)
    });
    answer.require_fit("QUOTA-001", data)?;
    let mut all = items(&answer.data(QUOTA)["quotas"]).iter();
    let own = all.find(|it| it["type"] == "requests" && it["limit"].as_f64() == Some(LIMIT.into()));
    answer.demand("QUOTA-001", own, format!("a quota of {LIMIT} requests"))
}

async fn spent(session: &Session) -> Check {
    let caller = unique("metered");
    let call = async |options: Value| {
        session
            .test_call_with(("metered", json!({})), QUOTA, options)?
            .by_caller(&caller)
            .send()
            .await
    };
    let mut before: Option<Value> = None;
    let refusal = loop {
        let answer = call(json!({"include": ["requests"]})).await?;
        let left = before.as_ref().and_then(|it| it["remaining"].as_f64());
        if answer.has_error("QUOTA_EXCEEDED") || left == Some(0.0) {
            break answer;
        }
        let quota = require_quota(&answer)?;
        let used = quota["used"].as_f64().unwrap_or_default();
        // A day may end on the way, and then the count begins again.
        let earlier = before.take_if(|it| it["resets_at"] == quota["resets_at"]);
        let expected =
            earlier.and_then(|it| it["used"].as_f64()).map_or(used.max(1.0), |it| it + 1.0);
        let expected =
            json!({"used": expected, "remaining": (f64::from(LIMIT) - expected).max(0.0)});
        answer.require_fit("QUOTA-002", shape("the quota", quota).is(expected))?;
        before = Some(quota.clone());
    };
    refusal.require("QUOTA-004", refusal.has_error("QUOTA_EXCEEDED"), "QUOTA_EXCEEDED")?;

    let answer = call(json!({"include": ["storage"]})).await?;
    let data = answer.data_of(QUOTA).each("quotas", |it| it.is(json!({"type": "storage"})));
    answer.require_fit("QUOTA-003", data)
}

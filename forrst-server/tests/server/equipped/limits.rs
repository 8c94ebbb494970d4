//! What rate limits and quotas count, and when they begin again.

use forrst_server::{AllFunctions, Call, Quota, QuotaKind, QuotaPeriod, RateLimit};

use super::*;
use crate::support::jobs::in_memory;

on_each_store!(reported_use_is_counted_once_and_refuses_later_calls);

fn echo(node: Builder) -> Builder {
    node.function(INLINE, async |_, it| Ok(it)).operation(FLOW, async |_, it| Ok(it))
}

async fn codes(service: &Service, who: &str, functions: &[&str]) -> String {
    let mut codes = Vec::new();
    for function in functions {
        codes.push(
            code(&request(function, json!({})).send_as(service, caller(who)).await).to_owned(),
        );
    }
    codes.join(" ")
}

#[tokio::test(start_paused = true)]
async fn a_limit_on_all_functions_counts_them_together_and_begins_again() {
    const PING: &str = "urn:cline:forrst:fn:ping";
    let (inline, flow) = (INLINE.name(), FLOW.name());
    for limit in [RateLimit::per_user(2, HOUR), RateLimit::per_user(2, HOUR).per_node()] {
        let node = echo(in_memory())
            .rate_limit(AllFunctions, limit)
            .rate_limit(FLOW, RateLimit::global(3, 2 * HOUR));
        let service = node.start().await.unwrap();
        assert_eq!(
            codes(&service, "a/ann", &[inline, PING, flow, flow, PING]).await,
            "ok ok ok RATE_LIMITED ok"
        );
        // Her refused call has not counted against the limit that they share.
        assert_eq!(codes(&service, "a/bob", &[flow, flow]).await, "ok ok");
        tokio::time::advance(HOUR).await;
        assert_eq!(
            codes(&service, "a/ann", &[flow, inline, inline, inline]).await,
            "RATE_LIMITED ok ok RATE_LIMITED"
        );

        let asking = request(flow, json!({})).with("rate-limit", json!({"scope": "user"}));
        let reply = asking.send_as(&service, caller("a/cat")).await;
        let data = reply.data("rate-limit");
        assert_eq!(
            [&data["scope"], &data["remaining"], &data["scopes"]["global"]["remaining"]],
            [&json!("user"), &json!(2), &json!(0)]
        );
        assert_eq!(reply.0["errors"][0]["details"]["scope"], "global");
    }
}

async fn reported_use_is_counted_once_and_refuses_later_calls(db: Backend) {
    let quota = Quota::new(QuotaKind::Compute, "tokens", 0, QuotaPeriod::BillingCycle).per_tenant();
    let quota = quota.limit_by(async |it: Option<Caller>| {
        Ok(if it.unwrap().tenant() == Some("big") { 1000 } else { 100 }.into())
    });
    let inline = async |call: Call, _| call.report_usage("tokens", 30).map(|()| Value::Null);
    let operation = async |op: Operation, _| {
        op.report_usage("tokens", 10).await?;
        op.sleep("nap", MS).await?;
        op.report_usage("tokens", 45).await?;
        if op.attempt() == 1 {
            Err(Error::new("UNAVAILABLE", "once more"))
        } else {
            Ok(Value::Null)
        }
    };
    let node = db.node().function(INLINE, inline).operation_with(
        FLOW,
        operation,
        Policy::new().backoff(MS, MS),
    );
    let service = node.quota(AllFunctions, quota).start().await.unwrap();
    let mut seen = Vec::new();
    for (who, function) in
        [("a/ann", INLINE), ("a/bob", FLOW), ("a/ann", INLINE), ("a/bob", FLOW), ("big/ann", FLOW)]
    {
        let reply = request(function.name(), json!({}))
            .with("quota", json!({}))
            .send_as(&service, caller(who))
            .await;
        let quota = &reply.data("quota")["quotas"][0];
        seen.push(format!("{} {} {}", code(&reply), quota["used"], quota["remaining"]));
    }
    assert_eq!(seen, ["ok 30 70", "ok 75 25", "ok 105 0", "QUOTA_EXCEEDED 105 0", "ok 45 955"]);
}

#[tokio::test]
async fn a_setting_that_cannot_work_stops_the_start() {
    let quota = || Quota::requests("calls", 1, QuotaPeriod::Day);
    for (node, cause) in [
        (
            Service::builder("test").function(INLINE, async |_, it| Ok(it)).quota(INLINE, quota()),
            "need a store",
        ),
        (echo(in_memory()).quota("test.inlien", quota()), "no such function"),
        (echo(in_memory()).rate_limit(INLINE, RateLimit::global(0, HOUR)), "at least 1 call"),
        (echo(in_memory()).caching(FLOW, forrst_server::Caching::new()), "only an inline function"),
        (echo(in_memory()).languages(FLOW, ["de_CH"]), "language tag"),
        (echo(in_memory()).webhook_key("whsk_short"), "no callback secret"),
        (posting(echo(in_memory())).webhook_key("whsk_short"), "Ed25519"),
    ] {
        let error = node.start().await.unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

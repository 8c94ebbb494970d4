//! Extensions combined at random, from a seed that `FORRST_TEST_SEED` can set.

use std::collections::BTreeMap;

use forrst_server::{
    AllFunctions, Caching, Call, Preview, QueryRules, Quota, QuotaPeriod, RateLimit, Redaction,
    Scenario, forrst_core::extension::Maintenance,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::*;

on_each_store!(a_refusal_leaves_nothing_behind_and_a_rehearsal_changes_nothing);

#[derive(Serialize, Deserialize, JsonSchema)]
struct Order {
    number: u8,
}

const NOW: Function<Order, u8> = Function::new("test.now", "1.0.0");
const LATER: Function<Order, u8> = Function::new("test.later", "1.0.0");

/// Nothing runs in the background, so that every change in the store is the work of a request.
fn node(db: &Backend, seen: &Seen) -> Builder<Seen> {
    let now = async |call: Call<Seen>, it: Order| {
        call.state().note("ran");
        Ok(it.number)
    };
    let preview = async |_, _| Ok(Preview::default());
    let guard =
        async |_, call: forrst_server::Invocation| match call.arguments.as_str().contains("13") {
            true => Err(Error::new("FORBIDDEN", "not that one")),
            false => Ok(()),
        };
    posting(db.node())
        .workers(0)
        .authenticate(async |_| {
            Err(Error::new("UNAUTHORIZED", "each request here names its caller"))
        })
        .authorize(guard)
        .state(seen.clone())
        .function(NOW, now)
        .operation(LATER, async |_, it| Ok(it.number))
        .preview(NOW, preview)
        .preview(LATER, preview)
        .scenario(AllFunctions, Scenario::returning("one", &1))
        .caching(AllFunctions, Caching::new())
        .query(AllFunctions, QueryRules::new().sorts(["number"]))
        .quota(AllFunctions, Quota::requests("orders", 3, QuotaPeriod::BillingCycle))
        .rate_limit(LATER, RateLimit::per_user(9, HOUR).per_node())
        .redact(AllFunctions, Redaction::new().mask(["pin"]))
        .replay(AllFunctions)
}

/// For each extension, options that pass and options that may or must be refused.
fn choices(random: &mut fastrand::Rng, url: &str, step: u32) -> Vec<(&'static str, Value)> {
    let lock = |key: String, keeps: bool| json!({"key": key, "scope": "global", "ttl": seconds(3600), "auto_release": !keeps});
    let (taken, fresh) = (format!("taken{}", step / 60), format!("fresh{step}"));
    let mut blocked = lock(taken.clone(), false);
    blocked["block"] = json!({"value": 5, "unit": "millisecond"});
    let all = [
        (45, "idempotency", vec![json!({"key": fresh}), json!({"key": "often"})]),
        (
            50,
            "atomic-lock",
            vec![
                lock(fresh.clone(), random.bool()),
                lock(taken, true),
                blocked,
                lock(String::new(), false),
            ],
        ),
        (30, "cancellation", vec![json!({"token": fresh})]),
        (12, "dry-run", vec![json!({"enabled": true})]),
        (
            10,
            "simulation",
            vec![json!({"enabled": true}), json!({"enabled": true, "scenario": "none"})],
        ),
        (30, "replay", vec![json!({"callback": {"url": url}})]),
        (
            12,
            "webhook",
            vec![json!({"callback_url": url}), json!({"callback_url": url, "events": ["none"]})],
        ),
        (8, "caching", vec![json!({})]),
        (12, "redact", vec![json!({"fields": ["number"]}), json!({"mode": "none"})]),
        (
            12,
            "query",
            vec![json!({}), json!({"sorts": [{"attribute": "colour", "direction": "asc"}]})],
        ),
        (
            12,
            "locale",
            vec![json!({"language": "de"}), json!({"language": "de", "timezone": "Mars"})],
        ),
        (
            5,
            "deadline",
            vec![seconds(3600), json!({"value": "2020-01-01T00:00:00Z", "unit": "iso8601"})],
        ),
        (20, "quota", vec![json!({})]),
        (20, "rate-limit", vec![json!({})]),
        (20, "deprecation", vec![json!({})]),
        (20, "priority", vec![json!({"level": "high"})]),
    ];
    let mut chosen = Vec::new();
    for (percent, name, options) in all {
        if random.u32(..100) < percent {
            chosen.push((name, random.choice(options).unwrap()));
        }
    }
    random.shuffle(&mut chosen);
    chosen
}

/// The operations, keys, notices, queued calls, locks, tokens in use, and quota use.
async fn stored(db: &Backend) -> Vec<String> {
    const STATE: &str =
        "SELECT (SELECT count(*) FROM {ops}) || ' ' || (SELECT count(*) FROM {call_keys}) || ' ' ||
        (SELECT count(*) FROM {notices}) || ' ' || (SELECT count(*) FROM {replays}) || ' ' ||
        (SELECT count(*) FROM {holds} WHERE owner IS NOT NULL OR token <> 0) || ' ' ||
        (SELECT coalesce(sum(used), 0) FROM {counters})";
    db.texts(STATE).await
}

async fn a_refusal_leaves_nothing_behind_and_a_rehearsal_changes_nothing(db: Backend) {
    let seed = std::env::var("FORRST_TEST_SEED").map_or(18, |it| it.parse().unwrap());
    let (seen, inbox, mut random) =
        (Seen::default(), Inbox::open(0).await, fastrand::Rng::with_seed(seed));
    let service = node(&db, &seen).start().await.unwrap();
    let (mut met, mut admitted) = (BTreeMap::<String, u32>::new(), 0);
    for step in 0..600 {
        if step % 50 == 0 {
            let window =
                if step % 200 == 100 { Maintenance::on("a test") } else { Maintenance::off() };
            service.maintenance(window).await.unwrap();
        }
        let number =
            [json!(1), json!(1), json!(1), json!(1), json!(2), json!(2), json!(13), json!("one")];
        let arguments = json!({"number": random.choice(number).unwrap()});
        let bare =
            request(random.choice([NOW, LATER]).unwrap().name(), arguments).preferring_async();
        let declared = choices(&mut random, &inbox.url, step);
        let is_rehearsal = declared.iter().any(|it| ["dry-run", "simulation"].contains(&it.0));
        let draft =
            declared.into_iter().fold(bare, |draft, (name, options)| draft.with(name, options));

        let before = (stored(&db).await, seen.count("ran"));
        let reply = draft.send_as(&service, caller(&format!("acme/{}", step / 20))).await;
        let after = (stored(&db).await, seen.count("ran"));
        let is_repeat =
            reply.data("idempotency")["original_request_id"].is_string() && after == before;
        let kind = match code(&reply) {
            "ok" if is_rehearsal => "rehearsed",
            "ok" if is_repeat => "repeated",
            "ok" if reply.data("replay")["status"] == "queued" => "queued",
            other => other,
        };
        let is_work = ["ok", "queued"].contains(&kind);
        assert_eq!(
            after != before,
            is_work,
            "seed {seed}, step {step}: {before:?} {after:?}\n{}\n{}",
            draft.0,
            reply.0
        );
        admitted += i64::from(is_work);
        *met.entry(kind.to_owned()).or_default() += 1;
    }
    assert_eq!(db.number("SELECT CAST(sum(used) AS bigint) FROM {counters}").await, admitted);
    let kinds = "ok queued rehearsed repeated DEADLINE_EXCEEDED EXTENSION_NOT_APPLICABLE FORBIDDEN IDEMPOTENCY_CONFLICT \
        INVALID_ARGUMENTS LOCK_ACQUISITION_FAILED LOCK_TIMEOUT QUOTA_EXCEEDED RATE_LIMITED SERVER_MAINTENANCE \
        SIMULATION_SCENARIO_NOT_FOUND";
    assert!(
        kinds.split_whitespace().all(|it| met.contains_key(it)),
        "seed {seed} has met only {met:?}"
    );
}

//! The options of the protocol's extensions.

use serde_json::{Value, json};

use super::{
    table::{KIB, LONG, MANY, Table, names, pairs, span, text},
    trial::{ECHO, Trial},
};
use crate::support::WORK;

const HUGE: usize = usize::MAX;
const PROFILE: &str = "conformance.profile";

fn and(mut options: Value, name: &str, value: impl Into<Value>) -> Value {
    options[name] = value.into();
    options
}

#[tokio::test]
async fn keys_locks_and_cancellation_tokens() {
    let (trial, mut table) = (Trial::start().await, Table::new());
    let key = |options| trial.declare(WORK, "idempotency", options);
    table.limit("a key", [255, LONG], "255 bytes", |n| key(json!({"key": text(n)})));
    table.limit("a key's ttl", [30 * 86_400, HUGE], "2592000 seconds", |n| {
        key(json!({"key": "a", "ttl": span(n, "second")}))
    });
    table.accepts("a deadline", trial.declare(ECHO, "deadline", span(HUGE, "hour")));

    let lock = |name, value: Value| {
        let options = json!({"key": name, "ttl": span(1, "minute")});
        trial.declare(ECHO, "atomic-lock", and(options, name, value))
    };
    table.limit("a lock's key", [200, LONG], "200 bytes", |n| lock("key", text(n).into()));
    table.limit("a lock's owner", [255, LONG], "255 bytes", |n| lock("owner", text(n).into()));
    table.limit("a lock's ttl", [86_400, HUGE], "24 hours", |n| lock("ttl", span(n, "second")));
    table.limit("a lock's wait", [300, HUGE], "5 minutes", |n| lock("block", span(n, "second")));
    table.limit("a lock's full key", [512, LONG], "512 bytes", |n| {
        trial.call("urn:cline:forrst:ext:atomic-lock:fn:status", json!({"key": text(n)}))
    });

    table.limit("a token", [255, LONG], "255 bytes", |n| {
        trial.declare(ECHO, "cancellation", json!({"token": text(n)}))
    });
    table.past("a token to cancel", [255, LONG], "255 bytes", |n| {
        trial.call("urn:cline:forrst:ext:cancellation:fn:cancel", json!({"token": text(n)}))
    });
    trial.run_requests(table).await;
}

#[tokio::test]
async fn queries() {
    let (trial, mut table) = (Trial::start().await, Table::new());
    let query = |options| trial.declare("conformance.groups", "query", options);
    let filter = |count, operator: &str, value: Value| {
        let condition = json!({"attribute": "name", "operator": operator, "value": value});
        query(json!({"filters": {"self": vec![condition; count]}}))
    };
    table.limit("conditions", [100, 10_000], "at most 100", |n| filter(n, "equals", "a".into()));
    table.limit("values", [1000, MANY], "at most 1000", |n| filter(1, "in", vec![1; n].into()));
    table
        .past("the size", [64 * KIB, LONG], "65536 bytes", |n| filter(1, "equals", text(n).into()));
    table.accepts("many wildcards", filter(1, "like", ("%".repeat(60_000) + "z").into()));
    table.limit("sorts", [100, 10_000], "at most 100", |n| {
        query(json!({"sorts": vec![json!({"attribute": "name", "direction": "asc"}); n]}))
    });
    table.limit("fields", [100, MANY], "at most 100", |n| {
        query(json!({"fields": {"self": vec!["name"; n]}}))
    });
    table.limit("relationships", [100, MANY], "at most 100", |n| {
        query(json!({"relationships": vec!["items"; n]}))
    });
    let deep = query(json!({"relationships": [vec!["items"; 9000].join(".")]}));
    table.refuses("a deep relationship", "no such relationship", deep);
    let page = |page| query(json!({"pagination": page}));
    table.limit("a page", [100, HUGE], "1 to 100", |n| page(json!({"limit": n})));
    table.accepts("an offset", page(json!({"offset": HUGE})));
    table.refuses("a cursor", "of an earlier page", page(json!({"cursor": text(60_000)})));
    trial.run_requests(table).await;
}

#[tokio::test]
async fn locales_redaction_caching_and_deprecation() {
    let (trial, mut table) = (Trial::start().await, Table::new());
    let locale = |name, value: Value| {
        trial.declare(PROFILE, "locale", and(json!({"language": "en"}), name, value))
    };
    table.limit("a language", [64, LONG], "64 bytes", |n| {
        locale("language", (format!("en-xx{}", "-abc".repeat(n))[..n]).into())
    });
    table.limit("fallbacks", [20, MANY], "20 languages", |n| {
        locale("fallback", vec!["de"; n].into())
    });
    table.refuses("a time zone", "IANA time zone", locale("timezone", text(LONG).into()));
    table.refuses("a currency", "three letters", locale("currency", text(LONG).into()));
    let languages = trial.call(PROFILE, json!({})).header("accept-language", "a-b,".repeat(MANY));
    table.accepts("Accept-Language", languages);

    let redact = |name, value: Value| {
        trial.declare(ECHO, "redact", and(json!({"mode": "full"}), name, value))
    };
    table.limit("masks", [100, MANY], "100 names", |n| redact("fields", names(n).into()));
    table.limit("a mask", [200, LONG], "200 bytes", |n| redact("fields", json!([text(n)])));
    table.limit("a purpose", [1000, LONG], "1000 bytes", |n| redact("purpose", text(n).into()));

    table.limit("a cached tag", [1024, LONG], "1024 bytes", |n| {
        trial.declare(PROFILE, "caching", json!({"if_none_match": text(n)}))
    });
    table.limit("acknowledged warnings", [100, MANY], "100 URNs", |n| {
        trial.declare("conformance.legacy", "deprecation", json!({"acknowledge": names(n)}))
    });
    trial.run_requests(table).await;
}

#[tokio::test]
async fn callbacks_webhooks_and_replay() {
    let (trial, mut table) = (Trial::start().await, Table::new());
    let url =
        |bytes: usize| format!("{}?{}", trial.receiver, text(bytes - trial.receiver.len() - 1));
    for extension in ["async", "webhook"] {
        table.limit(&format!("the URL of {extension}"), [2048, LONG], "2048 bytes", |n| {
            trial.declare(WORK, extension, json!({"callback_url": url(n)}))
        });
    }
    let events = |events: Value| {
        trial.declare(WORK, "webhook", json!({"callback_url": trial.receiver, "events": events}))
    };
    table.past("events", [100, MANY], "100 types", |n| events(names(n).into()));
    table.refuses("an event", "no such event", events(json!([text(LONG)])));

    let replay = |name, value: Value| {
        trial.declare(WORK, "replay", and(json!({"enabled": true}), name, value))
    };
    let headers = |headers| replay("callback", json!({"url": trial.receiver, "headers": headers}));
    table.limit("a replay's ttl", [30 * 86_400, HUGE], "30 days", |n| {
        replay("ttl", span(n, "second"))
    });
    table.limit("a replay's URL", [2048, LONG], "2048 bytes", |n| {
        replay("callback", json!({"url": url(n)}))
    });
    table.limit("a replay's headers", [16, MANY], "16 headers", |n| headers(pairs(n)));
    table
        .limit("their size", [4 * KIB, LONG], "4096 bytes", |n| headers(json!({"a": text(n - 1)})));
    table.accepts("a page of replays", trial.call("forrst.replay.list", json!({"limit": HUGE})));
    let status = trial.call("forrst.replay.status", json!({"replay_id": text(LONG)}));
    table.refuses("a replay's id", "no such queued call", status);
    trial.run_requests(table).await;
}

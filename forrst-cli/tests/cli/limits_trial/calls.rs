//! The members of a request, and the arguments of the server's own functions.

use serde_json::{Value, json};

use super::{
    table::{DEEP, KIB, LONG, MANY, Table, names, nested, pairs, quoted, span, spliced, text},
    trial::{ECHO, Trial, envelope, json_of},
};
use crate::support::WORK;

const HUGE: usize = usize::MAX;

#[tokio::test]
async fn requests_messages_and_shares() {
    let (trial, mut table) = (Trial::start().await, Table::new());
    let with = |member: &str, value: Value| {
        let mut request = envelope(ECHO, json!({}));
        request[member] = value;
        trial.post("/forrst", request.to_string())
    };
    table.limit("an id", [255, LONG], "255 bytes", |n| with("id", text(n).into()));
    table.limit("nesting", [100, DEEP], "100 levels", |n| {
        trial.post("/forrst", spliced(envelope(ECHO, json!({"a": "@"})), &nested(n - 3)))
    });
    table.limit("extensions", [64, MANY], "at most 64 extensions", |n| {
        let declared = |name| json!({"urn": format!("urn:a:forrst:ext:{name}")});
        with("extensions", names(n).into_iter().map(declared).collect())
    });
    table.refuses("open brackets", "invalid JSON", trial.post("/forrst", "[".repeat(LONG)));
    table.refuses("a function's name", "no function is named", trial.call(&text(LONG), json!({})));
    table.accepts("many arguments", trial.call(ECHO, pairs(MANY)));
    table.limit("a program's argument", [120 * KIB, LONG], "122880 bytes", |n| {
        trial.call("word", json!({"word": text(n)}))
    });

    let id = trial.submit("conformance.approval", json!({"timeout_ms": 3_600_000})).await;
    let send =
        |kind, body| trial.manage("send", json!({"operation_id": id, "type": kind, "body": body}));
    table.limit("a message's type", [255, LONG], "255 characters", |n| send(text(n), text(0)));
    table.limit("a message's body", [64 * KIB, LONG], "65536 bytes", |n| send(text(1), quoted(n)));
    table.count("unread messages, after those two", 8, "limit of 10 unread", |_| {
        send(text(1), text(0))
    });

    let share = |ttl| trial.manage("share", json!({"operation_id": id, "ttl": ttl}));
    table.limit("a share's ttl", [7 * 86_400, HUGE], "7 days", |n| share(span(n, "second")));
    table.count("shares, after that one", 9, "limit of 10 tokens", |_| share(span(1, "hour")));

    let inspect = trial.manage("inspect", json!({"operation_id": text(LONG)}));
    table.refuses("an operation's id", "no such operation", inspect);
    table.limit("the reason for maintenance", [1000, LONG], "1000 bytes", |n| {
        let window = json!({"active": true, "function": "conformance.legacy", "reason": text(n)});
        trial.manage("maintenance", window)
    });
    trial.run_requests(table).await;
}

#[tokio::test]
async fn labels_start_times_searches_and_bulk_actions() {
    let (trial, mut table) = (Trial::start().await, Table::new());
    let submit = |options| trial.declare("conformance.mailbox", "submit", options);
    let search = |filter| trial.manage("search", filter);
    let bulk = |filter| trial.manage("bulk", json!({"action": "cancel", "filter": filter}));
    let label = |options| trial.declare(WORK, "submit", options);
    let places: [(_, &dyn Fn(Value) -> _); 3] =
        [("a call", &label), ("a search", &search), ("a bulk action", &bulk)];
    for (place, make) in places {
        let labels = |labels: Value| make(json!({"labels": labels}));
        table.limit(&format!("the labels of {place}"), [16, MANY], "16 labels", |n| {
            labels(pairs(n))
        });
        table.limit(&format!("a label's name in {place}"), [63, LONG], "63 bytes", |n| {
            labels(json!({text(n): ""}))
        });
        table.limit(&format!("a label's value in {place}"), [255, LONG], "255 bytes", |n| {
            labels(json!({"a": text(n)}))
        });
    }
    table
        .past("a delay", [36_600, HUGE], "100 years", |n| submit(json!({"delay": span(n, "day")})));
    table.refuses("a late start", "100 years", submit(json!({"run_at": "9999-01-01T00:00:00Z"})));
    table.refuses("a long start time", "run_at: ", submit(json!({"run_at": text(LONG)})));

    // Only the size of the request bounds these, and they match nothing.
    for filter in ["function", "parent_id", "caller", "tenant", "idempotency_key", "error_code"] {
        table.accepts(&format!("a search by {filter}"), search(json!({filter: text(LONG)})));
    }
    table.accepts("a bulk action by function", bulk(json!({"function": text(LONG)})));
    table.accepts("many statuses", search(json!({"status": vec!["failed"; MANY]})));
    table.refuses("a status", "unknown variant", search(json!({"status": text(LONG)})));
    table.refuses("a time", "year", search(json!({"created_after": text(LONG)})));
    table.refuses("a cursor", "of an earlier page", search(json!({"cursor": text(LONG)})));
    table.refuses("no filter", "at least one condition", bulk(json!({})));
    trial.run_requests(table).await;
}

#[tokio::test]
async fn schedules() {
    let (trial, mut table) = (Trial::start().await, Table::new());
    let with = |member: &str, value: Value| {
        let mut schedule = json!({"name": "yearly", "function": WORK, "cron": "0 0 1 1 *"});
        schedule[member] = value;
        trial.manage("set-schedule", schedule)
    };
    table.limit("a name", [255, LONG], "255 bytes", |n| with("name", text(n).into()));
    table.limit("a cron line", [255, LONG + 1], "255 bytes", |n| {
        with("cron", format!("0{}0 1 1 *", " ".repeat(n - 8)).into())
    });
    for (line, cause) in [
        ("0 0 30 2 *", "a day that never comes"),
        ("*/0 * * * *", "cannot be zero"),
        ("0-99999999999999999999 * * * *", "end of range"),
    ] {
        table.refuses(line, cause, with("cron", line.into()));
    }
    table.limit("arguments", [16 * KIB, LONG], "16384 bytes", |n| {
        with("arguments", json!({"output": text(n - r#"{"output":""}"#.len())}))
    });
    table.refuses("a time zone", "no IANA time zone", with("timezone", text(LONG).into()));
    table.refuses("a function", "does not have", with("function", text(LONG).into()));
    let every = |every| {
        trial.manage("set-schedule", json!({"name": "yearly", "function": WORK, "every": every}))
    };
    table.limit("an interval", [36_600, HUGE], "100 years", |n| every(span(n, "day")));
    table.refuses("a short interval", "10 milliseconds", every(span(9, "millisecond")));
    table.count("schedules, after those two", 8, "limit of 10 schedules", |n| {
        with("name", text(n).into())
    });
    table.limit("upcoming ticks", [100, MANY], "maximum of 100", |n| {
        trial.manage("schedules", json!({"upcoming": n}))
    });
    trial.run_requests(table).await;
}

#[tokio::test]
async fn a_page_is_cut_to_its_limit() {
    let trial = Trial::start().await;
    let length = async |request, list: &str| {
        json_of(request).await["result"][list].as_array().unwrap().len()
    };
    trial.write_input("seq 1001");
    let id = trial.complete("shell", json!({})).await;
    let logs = trial.manage("logs", json!({"operation_id": id, "limit": HUGE}));
    assert_eq!(length(logs, "entries").await, 1000);

    json_of(trial.manage("pause", json!({"function": WORK}))).await;
    futures_util::future::join_all((0..10).map(async |_| {
        for _ in 0..50 {
            trial.submit(WORK, json!({})).await;
        }
    }))
    .await;
    for limit in [501, HUGE] {
        let list = trial.call("urn:cline:forrst:ext:async:fn:list", json!({"limit": limit}));
        assert_eq!(length(list, "operations").await, 500);
        assert_eq!(
            length(trial.manage("search", json!({"limit": limit})), "operations").await,
            500
        );
    }
}

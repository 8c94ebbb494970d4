//! What a release has stored opens, whole, in every later one.
//!
//! `tests/formats/N` holds a store of format `N` for each database, with the answers that the release
//! which wrote it gave. Those files never change. `FORRST_BLESS=1` adds them for a new format.

mod app;
mod flows;
mod write;

use std::{collections::BTreeMap, env, fs, net::SocketAddr, path::Path};

use forrst_server::{OperationId, Service, Status, forrst_core::CallbackStatus};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use self::app::{Era, Receiver};
use crate::support::{Backend, eventually, jobs::ended, on_each_store, scripted::management, soon};

on_each_store!(a_store_of_any_format_reads_as_it_did_and_its_work_is_finished);

/// The operations by name.
type Ids = BTreeMap<String, OperationId>;

/// What is kept beside a store.
#[derive(Serialize, Deserialize)]
struct Notes {
    /// Where its callbacks went.
    receiver: SocketAddr,
    ids: Ids,
    #[serde(default)]
    flows: Ids,
    answers: BTreeMap<String, Value>,
}

async fn a_store_of_any_format_reads_as_it_did_and_its_work_is_finished(db: Backend) {
    db.store().migrate().await.unwrap();
    let current = db.number("SELECT CAST(format AS bigint) FROM {meta}").await;
    for format in 1..=current {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/formats/{format}"));
        let store = folder.join(db.dump_name());
        let notes = store.with_extension("json");
        let bless = env::var_os("FORRST_BLESS").is_some_and(|it| it == "1");
        if bless && format == current && !store.exists() {
            let written = write::fixture(&db).await;
            fs::create_dir_all(&folder).unwrap();
            fs::write(&notes, format!("{:#}\n", json!(written.1))).unwrap();
            fs::write(&store, written.0).unwrap();
        }
        assert!(store.exists(), "{} is missing; FORRST_BLESS=1 writes it", store.display());

        let notes: Notes = serde_json::from_slice(&fs::read(notes).unwrap()).unwrap();
        let copy = db.another().await;
        copy.restore(&fs::read(store).unwrap()).await;
        assert_eq!(copy.number("SELECT CAST(format AS bigint) FROM {meta}").await, format);
        let answers = json!(answers(&copy, &notes.ids, &notes.flows).await);
        assert_holds(&answers, &json!(notes.answers), &format!("format {format}"));
        if format > 1 {
            flows::finish(&copy, &notes.flows).await;
        }
        finish(&copy, &notes, format).await;
    }
}

/// Reads everything and repeats every key, on a node that changes nothing.
async fn answers(db: &Backend, ids: &Ids, flows: &Ids) -> BTreeMap<String, Value> {
    let service = app::node(db, Era::Now).workers(0).start().await.unwrap();
    db.assert_counted(&service).await;
    let mut questions = Vec::new();
    let mut ask = |what: &str, name: &str, call, caller| {
        questions.push((format!("{what} {name}"), call, caller));
    };
    for (name, id) in ids {
        let target = json!({"operation_id": id});
        ask("status", name, management("status", target.clone()), app::owner(name));
        ask("logs", name, app::operations("logs", target), app::owner(name));
        if name != "unchecked" {
            ask("repeat", name, app::submission(name, None), app::owner(name));
        }
    }
    for (name, id) in flows {
        ask("status", name, management("status", json!({"operation_id": id})), app::ann());
    }
    for name in ["completed", "failed", "running"] {
        ask("inline repeat", name, app::inline_call(name), app::ann());
    }
    let calls = [("inline", app::inline_call("failed")), ("large", app::submission("large", None))];
    for (name, mut call) in calls {
        call.0["call"]["arguments"]["text"] = json!("another");
        ask("conflict", name, call, app::owner(name));
    }
    for name in ["completed", "foreign", "large", "delivered"] {
        ask("list by the owner of", name, management("list", json!({})), app::owner(name));
    }
    let foreign = management("status", json!({"operation_id": ids["foreign"]}));
    ask("status across", "tenants", foreign, app::ann());

    let mut answers = BTreeMap::new();
    for (label, call, caller) in questions {
        let reply = soon(call.send_as(&service, caller)).await;
        let mut answer = json!({
            "result": reply.0["result"], "errors": reply.0["errors"],
            "async": reply.data("async"), "idempotency": reply.data("idempotency"),
        });
        answer.as_object_mut().unwrap().retain(|_, part| !part.is_null());
        answers.insert(label, answer);
    }
    service.shutdown().await;
    answers
}

/// As `assert_eq`, but a later release may add members to an object.
fn assert_holds(found: &Value, expected: &Value, place: &str) {
    match (found, expected) {
        (Value::Object(found), Value::Object(expected)) => {
            for (name, expected) in expected {
                let place = format!("{place}/{name}");
                let found = found.get(name).unwrap_or_else(|| panic!("{place} is missing"));
                assert_holds(found, expected, &place);
            }
        }
        (Value::Array(found), Value::Array(expected)) if found.len() == expected.len() => {
            for (index, (found, expected)) in found.iter().zip(expected).enumerate() {
                assert_holds(found, expected, &format!("{place}/{index}"));
            }
        }
        _ => assert_eq!(found, expected, "{place}"),
    }
}

async fn finish(db: &Backend, Notes { receiver: old, ids, .. }: &Notes, format: i64) {
    let mut receiver = Receiver::start(Era::Now).await;
    let new = receiver.address;
    db.commit(&format!("UPDATE {{ops}} SET origin = replace(origin, '{old}', '{new}')")).await;
    let node = app::with_next_version(receiver.allow(app::node(db, Era::Now)));
    let service = node.start().await.unwrap();

    // The old worker's lease still holds its concurrency key against new work.
    let mut rival = app::submission("rival", None);
    rival.0["call"]["arguments"]["group"] = json!("running");
    let rival = rival.send_as(&service, app::ann()).await.operation_id();
    count_becomes(db, "{ops} WHERE phase = 'parked'", 2).await;

    // The old leases and the delays run out.
    for sql in [
        "UPDATE {ops} SET due_at = 0 WHERE phase IN ('stopping', 'delayed')",
        "UPDATE {ops} SET due_at = 0 WHERE phase = 'running' AND origin LIKE '%running%'",
        "UPDATE {ops} SET callback_due = 0 WHERE callback_due IS NOT NULL",
        "UPDATE {call_keys} SET due_at = 0 WHERE status = 'processing'",
    ] {
        db.commit(sql).await;
    }
    for (name, runs, first) in [
        ("running", 2, "then"),
        ("delayed", 2, "then"),
        ("parked", 1, "now"),
        ("ready", 1, "now"),
        ("large", 1, "now"),
    ] {
        // The upgrade from format 1 takes a worker's lease, and so charges no attempt for its loss.
        let attempt = if (name, format) == ("running", 1) { 1 } else { runs };
        assert_eq!(outcome(&service, &ids[name]).await, (attempt, result(name, first, "now")));
        let logs = app::operations("logs", json!({"operation_id": ids[name]})).send(&service).await;
        let last = json!({"seq": runs, "body": {"era": "now"}});
        assert_holds(&logs.result()["entries"][runs as usize - 1], &last, name);
    }
    ended(&service, &rival, Status::Completed).await;
    ended(&service, &ids["stopping"], Status::Cancelled).await;
    let inline = app::inline_call("running").send_as(&service, app::ann()).await;
    assert_eq!(inline.result(), &json!(["now", app::ODD]));
    if let Some(id) = ids.get("unchecked") {
        let request_id = id.as_str().replace("op_", "sql_");
        let expected = json!({
            "steps": ["now", "now"], "letters": [null, null], "text": null,
            "origin": [request_id, ["acme", "ann", false], null, null],
        });
        assert_eq!(outcome(&service, id).await, (1, expected));
        assert_eq!(db.enqueue(app::ENQUEUED).await.as_deref(), Some(id.as_str()));
    }
    count_becomes(db, "{ops} WHERE phase <> 'done'", 0).await;
    db.assert_counted(&service).await;

    for name in ["undelivered", "ready"] {
        let delivered = async || {
            let state = service.status(&ids[name]).await.unwrap().callback;
            state.filter(|it| it.status == CallbackStatus::Delivered)
        };
        eventually(delivered).await;
    }
    service.shutdown().await;
    let posts: BTreeMap<_, _> = std::iter::from_fn(|| receiver.posts.try_recv().ok()).collect();
    assert_eq!(Vec::from_iter(posts.keys()), ["/ready", "/undelivered"]);
    for (name, era) in [("undelivered", "then"), ("ready", "now")] {
        let expected = json!({
            "operation_id": ids[name], "original_request_id": name, "status": "completed",
            "result": result(name, era, era),
        });
        assert_holds(&posts[&format!("/{name}")], &expected, name);
    }
}

/// The attempt that completed the operation, and its result.
async fn outcome(service: &Service, id: &OperationId) -> (u32, Value) {
    let record = ended(service, id, Status::Completed).await;
    (record.attempt.unwrap(), record.result.unwrap().parse().unwrap())
}

/// The result of that operation, if its first and last steps ran in those eras.
fn result(name: &str, first: &str, last: &str) -> Value {
    let letters = match name {
        "running" | "ready" => {
            json!([[1, "early", {"text": app::ODD}], [2, "late", {"text": app::ODD}]])
        }
        _ => json!([null, null]),
    };
    let caller = json!(["acme", if name == "large" { "root" } else { "ann" }, name == "large"]);
    json!({
        "steps": [first, last], "letters": letters, "text": app::text(name),
        "origin": [name, caller, "north", "trace-1"],
    })
}

async fn count_becomes(db: &Backend, rows: &str, count: i64) {
    let query = format!("SELECT count(*) FROM {rows}");
    eventually(async || (db.number(&query).await == count).then_some(())).await;
}

//! The async extension: how an operation is answered, and `status`, `cancel` and `list`.

use std::{collections::BTreeSet, time::Duration};

use forrst_server::{Function, OperationId, Policy, Service, Status, Store, forrst_core::Request};
use serde_json::{Value, json};
use tokio::time::Instant;

use crate::support::{
    Backend, eventually, on_each_store, request,
    scripted::{
        ECHO, INLINE, OPERATION, Script, accepted, ask, between, ended, management, refusal,
    },
    soon,
};

on_each_store!(
    a_preferred_call_is_accepted_once_stored_and_says_how_to_poll,
    a_quick_outcome_is_answered_directly_unless_an_acceptance_is_preferred,
    work_goes_on_after_the_server_has_stopped_waiting,
    a_record_has_the_members_of_its_status,
    a_failed_operation_is_an_error_or_by_setting_a_record,
    a_cancelled_operation_is_final_at_once_and_stays_so,
    cancel_refuses_what_has_ended_or_runs_uncancellably,
    an_unknown_id_of_any_form_is_not_found,
    a_list_is_the_callers_own_newest_first_and_filtered,
    a_page_has_fifty_items_by_default_and_five_hundred_at_most,
    a_bad_list_argument_is_pointed_at,
    paging_neither_skips_nor_repeats_while_operations_come_change_and_go,
    an_operation_expires_only_after_its_end,
    arguments_and_results_come_back_byte_for_byte,
);

#[track_caller]
fn assert_members(object: &Value, expected: &str) {
    let found: BTreeSet<_> = object.as_object().unwrap().keys().map(String::as_str).collect();
    // An estimate depends on the clock, and `wait` belongs to another extension.
    let found = &found - &BTreeSet::from(["estimated_completion", "wait"]);
    assert_eq!(found, expected.split_whitespace().collect(), "{object}");
}

async fn page(service: &Service, arguments: Value) -> (Vec<OperationId>, Value) {
    let reply = management("list", arguments).send(service).await;
    let items = reply.result()["operations"].as_array().unwrap();
    let ids = items.iter().map(|item| item["id"].as_str().unwrap().into()).collect();
    (ids, reply.result().get("next_cursor").unwrap().clone())
}

async fn a_preferred_call_is_accepted_once_stored_and_says_how_to_poll(db: Backend) {
    let service = Script::default().start(db.node().workers(0)).await;
    let spellings = ["urn:forrst:ext:async", "urn:cline:forrst:ext:async"];
    for ((urn, option), stored) in spellings.into_iter().zip(["preferred", "accept"]).zip(1..) {
        let mut call = request(OPERATION, json!({}));
        call.0["extensions"] = json!([{"urn": urn, "options": {option: true}}]);
        let reply = call.send(&service).await;
        assert_eq!(db.number("SELECT count(*) FROM {ops}").await, stored);
        assert_eq!((reply.result(), &reply.0["extensions"][0]["urn"]), (&Value::Null, &json!(urn)));
        let (data, id) = (reply.data("async"), reply.operation_id());
        assert_members(data, "operation_id status poll retry_after");
        assert_eq!(data["status"], "pending");
        assert_eq!(data["retry_after"], json!({"value": 1, "unit": "second"}));
        let poll = json!({
            "function": "urn:cline:forrst:ext:async:fn:status",
            "version": "1.0.0",
            "arguments": {"operation_id": id},
        });
        assert_eq!(data["poll"], poll);
        call.0["call"] = poll;
        assert_eq!(call.send(&service).await.result()["queue_position"], stored);
    }
}

async fn a_quick_outcome_is_answered_directly_unless_an_acceptance_is_preferred(db: Backend) {
    let service = Script::default().start(db.node()).await;
    let plain = request(OPERATION, json!({})).send(&service).await;
    assert_eq!((plain.result(), plain.data("async")), (&json!(1), &Value::Null));
    for (options, run) in [json!({}), json!({"preferred": false}), json!([])].into_iter().zip(2..) {
        let reply = request(OPERATION, json!({})).with("async", options).send(&service).await;
        assert_eq!(reply.result(), run);
        assert_eq!(reply.data("async")["status"], "completed");
    }
    let failing = request(OPERATION, json!({"fail": "NO_STOCK"}));
    for call in [failing.clone(), failing.with("async", json!({}))] {
        assert_eq!(refusal(&call.send(&service).await, "NO_STOCK")["message"], "told to fail");
    }
    let inline = request(INLINE, json!({})).preferring_async().send(&service).await;
    assert_eq!((inline.result(), inline.data("async")), (&json!(7), &Value::Null));
    let preferred = request(OPERATION, json!({})).preferring_async().send(&service).await;
    assert_eq!(preferred.result(), &Value::Null);
    assert!(
        ["pending", "processing"].map(Value::from).contains(&preferred.data("async")["status"])
    );
}

async fn work_goes_on_after_the_server_has_stopped_waiting(db: Backend) {
    let (script, wait) = (Script::default(), Duration::from_millis(30));
    let service = script.start(db.node().async_wait(wait).sync_wait(wait)).await;
    let call = request(OPERATION, json!({"hold": true}));
    let late = call.send(&service).await;
    let first = refusal(&late, "DEADLINE_EXCEEDED")["details"]["operation_id"].as_str().unwrap();
    assert_eq!(late.data("retry")["allowed"], false);
    let second = call.with("async", json!({})).send(&service).await;
    assert_eq!(second.result(), &Value::Null);
    script.open();
    for id in [first.into(), second.operation_id()] {
        assert_eq!(soon(service.wait(&id)).await.unwrap().status, Status::Completed);
    }
    assert_eq!(script.runs(), 2);
}

#[tokio::test(start_paused = true)]
async fn the_server_waits_twenty_seconds_with_the_extension_and_thirty_without() {
    let node = Service::builder("test").store(Store::memory()).workers(0);
    let (service, call) = (Script::default().start(node).await, request(OPERATION, json!({})));
    for (call, seconds) in [
        (call.clone().preferring_async(), 0),
        (call.clone().with("async", json!({})), 20),
        (call, 30),
    ] {
        let began = Instant::now();
        call.send(&service).await;
        assert_eq!(began.elapsed().as_secs(), seconds);
    }
}

async fn a_record_has_the_members_of_its_status(db: Backend) {
    const ALWAYS: &str = "operation_id function version status created_at revision attempt";
    let script = Script::default();
    let front = script.start(db.node().workers(0)).await;
    let id = accepted(&front, json!({"hold": true})).await;
    let record = async || ask(&front, "status", &id).await.result().clone();
    let pending = record().await;
    assert_members(&pending, &format!("{ALWAYS} retry_after queue_position"));
    assert_eq!([&pending["function"], &pending["version"]], [OPERATION, "1.0.0"]);

    let _worker = script.start(db.node()).await;
    let running =
        eventually(async || Some(record().await).filter(|it| it["progress"] == 0.25)).await;
    assert_members(&running, &format!("{ALWAYS} retry_after started_at progress message"));

    script.open();
    soon(front.wait(&id)).await.unwrap();
    let done = record().await;
    let last = "started_at completed_at expires_at progress message result output";
    assert_members(&done, &format!("{ALWAYS} {last}"));
    assert_eq!([&done["result"], &done["output"], &done["attempt"]], [1, 1, 1]);
    assert_eq!(between(&done["completed_at"], &done["expires_at"]), 86_400_000);
    assert!(done["completed_at"].as_str().unwrap().ends_with('Z'));
    let records = [pending, running, done];
    assert_eq!(records.each_ref().map(|it| &it["status"]), ["pending", "processing", "completed"]);
    assert!(records.is_sorted_by(|a, b| a["revision"].as_u64() < b["revision"].as_u64()));
}

async fn a_failed_operation_is_an_error_or_by_setting_a_record(db: Backend) {
    let service = Script::default().start(db.node()).await;
    let lenient = Script::default().start(db.node().failure_as_record(true)).await;
    let id = ended(&service, json!({"fail": "NO_STOCK"})).await;
    let (error, record) = (ask(&service, "status", &id).await, ask(&lenient, "status", &id).await);
    let (error, record) = (refusal(&error, "ASYNC_OPERATION_FAILED"), record.result());
    assert_eq!([&record["status"], &record["errors"][0]["code"]], ["failed", "NO_STOCK"]);
    assert_eq!((record.get("result"), record.get("output")), (None, None));
    assert_eq!(error["message"], "told to fail");
    let details = json!({
        "operation_id": id,
        "failed_at": record["completed_at"],
        "reason": "no_stock",
        "operation": record,
    });
    assert_eq!(error["details"], details);
}

async fn a_cancelled_operation_is_final_at_once_and_stays_so(db: Backend) {
    let script = Script::default();
    let service = script.start(db.node().workers(1)).await;
    let running = accepted(&service, json!({"hold": true})).await;
    script.has_begun(1).await;
    let pending = accepted(&service, json!({})).await;
    let mut records = Vec::new();
    for id in [&pending, &running] {
        let cancelled = ask(&service, "cancel", id).await;
        let record = ask(&service, "status", id).await.result().clone();
        let time = record.get("cancelled_at").unwrap();
        let expected = json!({"operation_id": id, "status": "cancelled", "cancelled_at": time});
        assert_eq!((cancelled.result(), &record["status"]), (&expected, &json!("cancelled")));
        records.push((id, record));
    }
    script.open();
    // The only worker gets to this one after the held handler has returned.
    assert_eq!(request(OPERATION, json!({})).send(&service).await.result(), 2);
    for (id, record) in records {
        assert_eq!(ask(&service, "status", id).await.result(), &record);
    }
}

async fn cancel_refuses_what_has_ended_or_runs_uncancellably(db: Backend) {
    let firm = Function::<(), ()>::new("test.firm", "1.0.0");
    let policy = Policy::new().cancellable(false);
    let node = db.node().workers(1).operation_with(firm, |_, ()| std::future::pending(), policy);
    let service = Script::default().start(node).await;
    let completed = ended(&service, json!({})).await;
    let failed = ended(&service, json!({"fail": "NO_STOCK"})).await;
    let running = service.submit(firm, &()).await.unwrap();
    eventually(async || service.status(&running).await.unwrap().started_at).await;
    let queued = service.submit(firm, &()).await.unwrap();
    assert_eq!(ask(&service, "cancel", &queued).await.result()["status"], "cancelled");
    for (id, status) in [
        (completed, "completed"),
        (failed, "failed"),
        (running, "processing"),
        (queued, "cancelled"),
    ] {
        let reply = ask(&service, "cancel", &id).await;
        let details = json!({"operation_id": id, "status": status});
        assert_eq!(refusal(&reply, "ASYNC_CANNOT_CANCEL")["details"], details);
        assert_eq!(service.status(&id).await.unwrap().status.to_string(), status);
    }
}

async fn an_unknown_id_of_any_form_is_not_found(db: Backend) {
    let service = Script::default().start(db.node().workers(0)).await;
    let real = accepted(&service, json!({})).await;
    let near = [
        format!("{real} "),
        format!("{real}0"),
        real.as_str().to_uppercase(),
        real.as_str()[3..].to_owned(),
        format!("op_{}", "0".repeat(32)),
        format!("op_{}", "é".repeat(16)),
        "x".repeat(1000),
    ];
    for id in near.iter().map(String::as_str).chain(["", "op_", "\0", "%", "' OR ''='"]) {
        for name in ["status", "cancel"] {
            let reply = ask(&service, name, &id.into()).await;
            assert_eq!(refusal(&reply, "ASYNC_OPERATION_NOT_FOUND")["details"]["operation_id"], id);
        }
    }
    for arguments in [json!({}), json!({"operation_id": null}), json!({"operation_id": [1]})] {
        let reply = management("status", arguments).send(&service).await;
        let pointer = &refusal(&reply, "INVALID_ARGUMENTS")["source"]["pointer"];
        assert_eq!(pointer, "/call/arguments/operation_id");
    }
    assert_eq!(service.status(&real).await.unwrap().status, Status::Pending);
}

async fn a_list_is_the_callers_own_newest_first_and_filtered(db: Backend) {
    let service = Script::default().start(db.node()).await;
    let done = ended(&service, json!({})).await;
    let failed = ended(&service, json!({"fail": "NO_STOCK"})).await;
    let echo = request(ECHO, json!({})).with("async", json!({})).send(&service).await;
    let echo = echo.operation_id();
    for (filter, expected) in [
        (json!({}), vec![&echo, &failed, &done]),
        (json!({"status": null, "limit": 3, "cursor": null}), vec![&echo, &failed, &done]),
        (json!({"status": "completed"}), vec![&echo, &done]),
        (json!({"status": ["failed", "pending"]}), vec![&failed]),
        (json!({"function": OPERATION}), vec![&failed, &done]),
        (json!({"function": OPERATION, "status": "completed"}), vec![&done]),
        (json!({"function": "test.%"}), vec![]),
        (json!({"function": "\0"}), vec![]),
    ] {
        let (ids, cursor) = page(&service, filter.clone()).await;
        assert_eq!((ids.iter().collect(), cursor), (expected, Value::Null), "{filter}");
    }
    let billing = || Some(forrst_server::Caller::new("billing"));
    request(OPERATION, json!({})).send_as(&service, billing()).await;
    let reply = management("list", json!({})).send_as(&service, billing()).await;
    let [item] = &reply.result()["operations"].as_array().unwrap()[..] else { panic!("{reply:?}") };
    for member in ["id", "function", "version", "status", "started_at", "completed_at"] {
        assert!(item[member].is_string(), "{member} in {item}");
    }
    assert_eq!(["operation_id", "result", "output"].map(|member| item.get(member)), [None; 3]);
}

async fn a_page_has_fifty_items_by_default_and_five_hundred_at_most(db: Backend) {
    let service = Script::default().start(db.node().workers(0)).await;
    futures_util::future::join_all((0..501).map(|_| accepted(&service, json!({})))).await;
    for (limit, size) in
        [(json!(null), 50), (json!(1), 1), (json!(501), 500), (json!(u64::MAX), 500)]
    {
        let (ids, cursor) = page(&service, json!({"limit": limit})).await;
        assert_eq!(ids.len(), size);
        let (rest, cursor) = page(&service, json!({"limit": 500, "cursor": cursor})).await;
        assert_eq!((rest.len(), cursor), (501 - size, Value::Null));
    }
}

async fn a_bad_list_argument_is_pointed_at(db: Backend) {
    let service = Script::default().start(db.node()).await;
    for (name, values) in [
        ("limit", json!([0, -1, 1.5, "5"])),
        ("cursor", json!(["", "next", "c1_", "c1_-000000000000001", "c1_ffffffffffffffff", 7])),
        ("status", json!(["done", 1, ["pending", "done"]])),
        ("function", json!([1])),
    ] {
        for value in values.as_array().unwrap() {
            let reply = management("list", json!({name: value})).send(&service).await;
            let pointer = refusal(&reply, "INVALID_ARGUMENTS")["source"]["pointer"].as_str();
            assert!(pointer.unwrap().starts_with(&format!("/call/arguments/{name}")), "{reply:?}");
        }
    }
}

async fn paging_neither_skips_nor_repeats_while_operations_come_change_and_go(db: Backend) {
    let service = Script::default().start(db.node().workers(0)).await;
    let remove = async |id: &OperationId| {
        service.cancel(id).await.ok();
        let delete = "urn:rust:forrst:ext:operations:fn:delete";
        request(delete, json!({"operation_id": id})).send(&service).await.result();
    };
    let mut unseen = Vec::new();
    for _ in 0..20 {
        unseen.push(accepted(&service, json!({})).await);
    }
    let mut cursor = Value::Null;
    while !unseen.is_empty() {
        let (ids, next) = page(&service, json!({"limit": 3, "cursor": cursor})).await;
        let expected: Vec<_> = unseen.drain(unseen.len().saturating_sub(3)..).rev().collect();
        assert_eq!((&ids, next.is_null()), (&expected, unseen.is_empty()));
        cursor = next;
        // Everything from the cursor up goes, so a store that reuses places would show it.
        for id in ids.iter().chain(&unseen.pop()) {
            remove(id).await;
        }
        let newcomer = accepted(&service, json!({})).await;
        let (following, _) = page(&service, json!({"limit": 1, "cursor": cursor})).await;
        assert!(cursor.is_null() || following.first() == unseen.last());
        remove(&newcomer).await;
        if let Some(changed) = unseen.last() {
            service.cancel(changed).await.unwrap();
        }
    }
}

async fn an_operation_expires_only_after_its_end(db: Backend) {
    let script = Script::default();
    let service = script.start(db.node().retention(Duration::from_millis(100))).await;
    let held = accepted(&service, json!({"hold": true})).await;
    let quick = accepted(&service, json!({"padding": "x".repeat(5000)})).await;
    eventually(async || service.status(&quick).await.err()).await;
    for name in ["status", "cancel"] {
        refusal(&ask(&service, name, &quick).await, "ASYNC_OPERATION_NOT_FOUND");
    }
    assert_eq!(page(&service, json!({})).await.0, [held]);
    script.open();
    let rows = "SELECT (SELECT count(*) FROM {ops}) + count(*) FROM {large_arguments}";
    eventually(async || (db.number(rows).await == 0).then_some(())).await;
}

async fn arguments_and_results_come_back_byte_for_byte(db: Backend) {
    const ODD: &str = r#""z" : 1.10, "a":[1E2,-0,123456789012345678901234567890,1e999],
        "\u00e9":"é\/\u0000\ud83d\ude00", "z":null"#;
    let front = Script::default().start(db.node().workers(0)).await;
    let _worker = Script::default().start(db.node()).await;
    for padding in [0, 100_000] {
        let sent = format!(r#"{{ {ODD}, "padding": "{}" }}"#, "x".repeat(padding));
        let call = request(ECHO, json!("HERE"))
            .with("idempotency", json!({"key": sent.len().to_string()}));
        let body = call.with("async", json!({})).0.to_string().replace("\"HERE\"", &sent);
        for _first_then_replayed in 0..2 {
            let response = front.handle(Request::parse(body.as_bytes()).unwrap()).await;
            assert_eq!(response.result.as_str(), sent);
        }
        let id = page(&front, json!({})).await.0.remove(0);
        let status = management("status", json!({"operation_id": id})).0.to_string();
        let record = front.handle(Request::parse(status.as_bytes()).unwrap()).await.result;
        assert_eq!(record.as_str().matches(&sent).count(), 2);
    }
}

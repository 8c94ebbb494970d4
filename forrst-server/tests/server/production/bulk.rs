//! Bulk actions, and the hook on actions.

use forrst_server::{
    ActionKind, Ruling,
    forrst_core::operations::{BULK, BulkAction, BulkArguments, BulkResult, ShareArguments},
};
use futures_util::future::join_all;
use serde_json::json;

use super::*;
use crate::support::{
    Backend,
    jobs::{JOB, Runs, in_memory, job, manage_with, submit},
    on_each_store, soon,
};

on_each_store!(
    a_bulk_retry_retries_each_failure_once_however_often_it_is_asked,
    a_bulk_retry_that_matches_a_parent_and_its_child_runs_the_child_once,
    the_retry_of_an_undo_never_runs_beside_the_retry_of_its_operation,
    a_bulk_cancel_runs_while_all_workers_are_stuck_and_the_backlog_is_full,
    a_bulk_action_keeps_to_what_matched_when_it_was_accepted_and_asks_the_hook_for_each,
);

fn bulk(action: BulkAction, filter: Value) -> BulkArguments {
    BulkArguments::new(action, serde_json::from_value(filter).unwrap())
}

fn counts(result: BulkResult) -> [u64; 3] {
    [result.matched, result.done, result.skipped]
}

async fn failing(op: Op, arguments: Value) -> Result<Value, Error> {
    op.state().note(&arguments);
    if let Some(children) = arguments["children"].as_array() {
        op.map("children", FLOW, children).await?;
    }
    if arguments["ok"] == true { Ok(Value::Null) } else { Err(Error::new("BAD", "bad")) }
}

async fn settled(db: &Backend) {
    eventually(async || {
        (db.number("SELECT count(*) FROM {ops} WHERE phase <> 'done'").await == 0).then_some(())
    })
    .await;
}

async fn a_bulk_retry_retries_each_failure_once_however_often_it_is_asked(db: Backend) {
    let seen = Seen::default();
    let service = serve(db.node(), &seen, failing).await;
    let mut ids = join_all((0..80).map(|it| {
        service.submit(FLOW, &json!({"ok": it >= 70})).label("night", "1").into_future()
    }))
    .await;
    settled(&db).await;
    service.retry(&ids.remove(0).unwrap()).await.unwrap();
    settled(&db).await;

    let mut asked = bulk(
        BulkAction::Retry,
        json!({"labels": {"night": "1"}, "created_before": forrst_server::Timestamp::now()}),
    );
    asked.dry_run = true;
    assert_eq!(counts(soon(service.bulk(asked.clone())).await.unwrap()), [81, 0, 11]);
    asked.dry_run = false;
    let both = join_all([(); 2].map(|()| service.bulk(asked.clone()).into_future()));
    let [one, other] =
        soon(both).await.into_iter().map(|it| counts(it.unwrap())).collect::<Vec<_>>()[..]
    else {
        panic!()
    };
    assert_eq!((one[0], other[0], one[1] + other[1], one[2] + other[2]), (81, 81, 70, 92));
    settled(&db).await;
    assert_eq!(seen.all().len(), 151);

    let deleted =
        soon(service.bulk(bulk(BulkAction::Delete, json!({"error_code": "BAD"})))).await.unwrap();
    assert_eq!(
        (counts(deleted), found(&service, |it| it.function = Some(FLOW.name().into())).await.len()),
        ([141, 141, 0], 10)
    );
}

async fn a_bulk_retry_that_matches_a_parent_and_its_child_runs_the_child_once(db: Backend) {
    let seen = Seen::default();
    let service = serve(db.node(), &seen, failing).await;
    let (good, bad, orphan) = (json!({"ok": true}), json!({"n": 1}), json!({"n": 2}));
    service.submit(FLOW, &json!({"children": [good, {"children": [bad]}]})).await.unwrap();
    // Nothing else will run this child again, since its parent has completed.
    service.submit(FLOW, &json!({"children": [orphan], "ok": true})).await.unwrap();
    settled(&db).await;
    let result =
        soon(service.bulk(bulk(BulkAction::Retry, json!({"status": "failed"})))).await.unwrap();
    settled(&db).await;
    assert_eq!(
        (counts(result), [good, bad, orphan].map(|it| seen.count(&it.to_string()))),
        ([4, 2, 2], [1, 2, 2])
    );
}

async fn the_retry_of_an_undo_never_runs_beside_the_retry_of_its_operation(db: Backend) {
    async fn saga(op: Op, _: Value) -> Result<Value, Error> {
        op.undo("refund", JOB, &job("refund")).await?;
        Err(Error::new("BAD", "bad"))
    }
    let (mut runs, seen) = (Runs::new(), Seen::default());
    let service = serve(runs.register(db.node(), JOB, Policy::new()), &seen, saga).await;
    let retry_all = async || {
        let asked = bulk(BulkAction::Retry, json!({"status": "failed"}));
        counts(soon(service.bulk(asked)).await.unwrap())
    };
    let id = begin(&service).await;
    runs.next("refund").await.fail(Error::new("DOWN", "for good"));
    settled(&db).await;

    assert_eq!(retry_all().await, [2, 1, 1]);
    let refund = runs.next("refund").await;
    assert_eq!(service.retry(&id).await.unwrap_err().code, "CONFLICT");
    assert_eq!(retry_all().await, [2, 0, 2]);
    refund.complete();
    settled(&db).await;
    assert_eq!(retry_all().await, [2, 1, 1]);

    // Once the work has been done anew, the undo of the earlier run is left alone.
    let second = service.status(&id).await.unwrap().retried_as.unwrap();
    runs.next("refund").await.fail(Error::new("DOWN", "for good"));
    settled(&db).await;
    service.retry(&second).await.unwrap();
    runs.next("refund").await.complete();
    settled(&db).await;
    let undos = bulk(BulkAction::Retry, json!({"error_code": "DOWN"}));
    assert_eq!(counts(soon(service.bulk(undos)).await.unwrap()), [2, 0, 2]);
}

async fn a_bulk_cancel_runs_while_all_workers_are_stuck_and_the_backlog_is_full(db: Backend) {
    let (mut runs, mut limits) = (Runs::new(), forrst_server::Limits::default());
    limits.unfinished_per_caller = 3;
    let service = runs.start(db.node().workers(1).limits(limits).grace(DAY), Policy::new()).await;
    let ids =
        [submit(&service, "a").await, submit(&service, "b").await, submit(&service, "c").await];
    let _stuck = runs.next("a").await;
    let result =
        soon(service.bulk(bulk(BulkAction::Cancel, json!({"status": "pending"})))).await.unwrap();
    let statuses =
        join_all(ids.iter().map(async |id| service.status(id).await.unwrap().status)).await;
    assert_eq!(
        (counts(result), statuses),
        ([2, 2, 0], vec![Status::Processing, Status::Cancelled, Status::Cancelled])
    );
}

async fn a_bulk_action_keeps_to_what_matched_when_it_was_accepted_and_asks_the_hook_for_each(
    db: Backend,
) {
    let (runs, seen) = (Runs::new(), Seen::default());
    let node = || {
        let asked = seen.clone();
        runs.register(with_tokens(db.node()), JOB, Policy::new()).authorize_action(
            move |who, action| {
                let name = action.operation.labels["name"].clone();
                asked.note(format!("{} {name}", who.id()));
                let is_first_time = asked.count("admin busy") == 1;
                async move {
                    match &*name {
                        "kept" => Err(Error::new("FORBIDDEN", "not that one")),
                        "busy" if is_first_time => {
                            Err(Error::new("UNAVAILABLE", "later").retry_after(MS))
                        }
                        _ => Ok(Ruling::AsUsual),
                    }
                }
            },
        )
    };
    let front = node().workers(0).start().await.unwrap();
    let start = async |who, name| {
        front
            .submit(JOB, &job(name))
            .caller(caller(who))
            .label("name", name)
            .delay(DAY)
            .await
            .unwrap()
    };
    let early = [
        start("acme/ann", "plain").await,
        start("acme/bob", "kept").await,
        start("acme/bob", "busy").await,
        start("globex/ann", "foreign").await,
    ];
    let ends_late = start("acme/ann", "ends late").await;
    for id in &early {
        front.cancel(id).await.unwrap();
    }
    let id = front
        .submit(BULK, &bulk(BulkAction::Delete, json!({"status": "cancelled"})))
        .caller(caller("acme/admin"))
        .await
        .unwrap();
    let accepted = front.status(&id).await.unwrap().created_at;
    eventually(async || {
        (Some(forrst_server::Timestamp::from_unix_millis(
            forrst_server::Timestamp::now().unix_millis() - 20,
        )) > accepted)
            .then_some(())
    })
    .await;
    for id in [&ends_late, &start("acme/ann", "comes late").await] {
        front.cancel(id).await.unwrap();
    }

    let worker = node().start().await.unwrap();
    assert_eq!(result(&worker, &id).await, json!({"matched": 3, "done": 2, "skipped": 1}));
    let left = found(&worker, |it| it.function = Some(JOB.name().into())).await;
    assert_eq!(
        Vec::from_iter(left.iter().map(|it| &*it.labels["name"])),
        ["kept", "foreign", "ends late", "comes late"]
    );
    assert_eq!(
        [
            seen.count("admin plain"),
            seen.count("admin kept"),
            seen.count("admin busy"),
            seen.all().len()
        ],
        [1, 1, 2, 4]
    );
    assert!(log(&worker, &id).await[0].contains("not that one"));
}

#[tokio::test]
async fn a_filter_that_is_empty_or_misspelt_is_refused_before_anything_is_stored() {
    let service = Runs::new().start(in_memory(), Policy::new()).await;
    for (arguments, pointer) in [
        (json!({"action": "delete", "filter": {}}), "filter"),
        (json!({"action": "delete", "filter": {"tenant": "", "caller": ""}}), "filter"),
        (
            json!({"action": "delete", "filter": {"labels": {}, "status": [], "function": null}}),
            "filter",
        ),
        (
            json!({"action": "delete", "filter": {"status": "failed", "lables": {"a": "b"}}}),
            "filter/lables",
        ),
        (json!({"action": "delete", "filter": {"labels": {"": "b"}}}), "filter/labels"),
        (json!({"action": "delete", "filter": {"status": "failed"}, "dryrun": true}), "dryrun"),
        (json!({"action": "kill", "filter": {"status": "failed"}}), "action"),
    ] {
        let reply = manage_with(&service, "bulk", arguments).await;
        assert_eq!(reply.fault().0, "INVALID_ARGUMENTS");
        assert!(reply.0["errors"][0].to_string().contains(pointer), "{}", reply.0);
    }
    assert_eq!(found(&service, |_| ()).await, []);
}

#[tokio::test]
async fn the_hook_can_refuse_each_action_and_let_a_manager_of_the_same_tenant_send() {
    let seen = Seen::default();
    let asked = seen.clone();
    let node = with_tokens(in_memory().workers(0)).authorize_action(move |who, action| {
        asked.note(format!("{} {:?} {}", who.id(), action.kind, action.is_own));
        async move {
            match (who.id(), action.kind) {
                ("manager", ActionKind::Send { message_type, .. }) if message_type == "note" => {
                    Ok(Ruling::AllowAnySender)
                }
                ("manager", _) => Ok(Ruling::AsUsual),
                _ => Err(Error::new("FORBIDDEN", "no")),
            }
        }
    });
    let service = Runs::new().start(node, Policy::new()).await;
    let [ann, bob, manager, foreign] =
        ["a/ann", "a/bob", "a/manager", "b/manager"].map(|it| service.acting_as(caller(it)));
    let id = submit(&ann, "a").await;
    let refusals = [
        ann.send(&id, NOTE, &1).await.map(drop),
        ann.cancel(&id).await,
        ann.kill(&id).await.map(drop),
        ann.retry(&id).await.map(drop),
        ann.delete(&id).await.map(drop),
        ann.share(ShareArguments::new(id.clone(), DAY)).await.map(drop),
    ];
    assert_eq!(refusals.map(|it| it.unwrap_err().code.to_string()), ["FORBIDDEN"; 6]);
    let kinds = [
        "Send { message_type: \"note\" }",
        "Cancel",
        "Kill",
        "Retry",
        "Delete",
        "Share { may_cancel: false }",
    ];
    assert_eq!(seen.all(), kinds.map(|it| format!("ann {it} true")));

    assert_eq!(manager.send(&id, NOTE, &1).await.unwrap().seq, 1);
    let hidden = [
        manager.send(&id, OTHER, &1).await.map(drop),
        manager.cancel(&id).await,
        bob.send(&id, NOTE, &1).await.map(drop),
        foreign.send(&id, NOTE, &1).await.map(drop),
    ];
    assert_eq!(hidden.map(|it| it.unwrap_err().code.to_string()), ["ASYNC_OPERATION_NOT_FOUND"; 4]);
    assert_eq!(seen.all().len(), 9);
    service.cancel(&id).await.unwrap();
}

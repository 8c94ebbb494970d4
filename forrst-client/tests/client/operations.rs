//! Handles: status, updates and cancel.

use forrst_client::{Error, Status};
use futures_util::{StreamExt, TryStreamExt};
use serde_json::{Value, json};

use crate::mock::*;

#[tokio::test]
async fn polls_follow_the_servers_poll_object() {
    let poll = json!({"function": "jobs.check", "version": "2.0.0", "arguments": {"ticket": 9}});
    let data = json!({"operation_id": "op_1", "status": "pending", "poll": poll, "retry_after": 0});
    let mock = Mock::script([ok(Value::Null).data(ASYNC, data), completed()]);
    assert_eq!(mock.client().call(WORK, &()).await.unwrap(), 7);
    assert_eq!(mock.seen()[1].body["call"], poll);
}

#[tokio::test]
async fn an_id_alone_is_enough_to_attach() {
    let mock = Mock::new(|_| completed());
    assert_eq!(mock.client().attach(WORK, "op_1").wait().await.unwrap(), 7);
    assert_eq!(mock.client().attach_raw("op_1").wait().await.unwrap().as_str(), "7");
    let call =
        json!({"function": STATUS, "version": "1.0.0", "arguments": {"operation_id": "op_1"}});
    assert_eq!(mock.each(|seen| seen.body["call"].clone()), [call.clone(), call]);
}

#[tokio::test]
async fn the_status_of_a_failed_operation_is_a_record() {
    let operation = json!({"operation_id": "op_1", "status": "failed", "attempt": 3,
                           "errors": [{"code": "OUT_OF_STOCK", "message": "none left"}]});
    let mock = Mock::script([error("ASYNC_OPERATION_FAILED", json!({"operation": operation}))]);
    let handle = mock.client().attach(WORK, "op_1");
    let record = handle.status().await.unwrap();
    assert_eq!((record.status, record.attempt), (Status::Failed, Some(3)));
    let error = handle.wait().await.unwrap_err();
    assert_eq!(error.to_string(), "operation op_1 failed: OUT_OF_STOCK: none left");
}

#[tokio::test]
async fn updates_give_each_change_once_and_end_after_the_final_record() {
    let at = |progress, revision| {
        record("processing", json!({"progress": progress, "revision": revision}))
    };
    let pending = || record("pending", json!({}));
    let script =
        [pending(), at(0.2, 2), at(0.2, 2), pending(), at(0.1, 1), at(0.6, 3), completed()];
    let handle = Mock::script(script).client().attach(WORK, "op_1");
    let mut updates = handle.updates();
    let mut seen = Vec::new();
    while let Some(record) = updates.try_next().await.unwrap() {
        seen.push((record.status.as_str(), record.progress));
    }
    let processing = |progress| ("processing", Some(progress));
    assert_eq!(seen, [("pending", None), processing(0.2), processing(0.6), ("completed", None)]);
    assert!(updates.next().await.is_none());
    assert_eq!(handle.wait().await.unwrap(), 7);
}

#[tokio::test]
async fn updates_end_after_a_poll_error() {
    let client = Mock::new(|_| refuse("ASYNC_OPERATION_NOT_FOUND")).client();
    let items: Vec<_> = client.attach(WORK, "op_1").updates().collect().await;
    assert!(matches!(items[..], [Err(Error::Poll { .. })]));
}

#[tokio::test]
async fn an_operation_that_outlives_a_deadline_is_followed() {
    let late = refuse("DEADLINE_EXCEEDED").of_operation("processing");
    assert_eq!(call([late, completed()]).await.unwrap(), 7);
}

#[tokio::test]
async fn an_acceptance_without_an_id_is_not_taken_for_a_result() {
    let nameless = ok(Value::Null).data(ASYNC, json!({"status": "pending"}));
    assert!(matches!(call([nameless]).await, Err(Error::Protocol { .. })));
}

#[tokio::test]
async fn cancel_gives_the_cancellation_or_the_refusal() {
    let refusal =
        |status| error("ASYNC_CANNOT_CANCEL", json!({"operation_id": "op_1", "status": status}));
    let mock = Mock::script([
        record("cancelled", json!({"cancelled_at": "2024-01-15T10:31:23Z"})),
        refusal("cancelled"),
        reset(),
        refusal("completed"),
        reset(),
        refusal("cancelled"),
    ]);
    let handle = mock.client().attach(WORK, "op_1");
    assert!(handle.cancel().await.unwrap().cancelled_at.is_some());
    assert_eq!(mock.functions(), ["urn:cline:forrst:ext:async:fn:cancel"]);
    for _ in 0..2 {
        let error = handle.cancel().await.unwrap_err();
        assert_eq!(*error.code().unwrap(), "ASYNC_CANNOT_CANCEL");
        assert_eq!(error.operation_id(), Some(handle.id()));
    }
    // Here the try whose answer was lost did the cancelling.
    assert_eq!(handle.cancel().await.unwrap().status, Status::Cancelled);
}

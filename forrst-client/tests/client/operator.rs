//! Pauses and schedules.

use forrst_client::{ScheduleDefinition, Timestamp};
use serde_json::json;

use crate::mock::*;

#[tokio::test]
async fn a_pause_names_a_function_or_a_schedule_and_is_repeated() {
    let paused = |paused: bool| ok(json!({"paused": paused}));
    let mock = Mock::script([reset(), paused(true), paused(false), paused(true), paused(false)]);
    let client = mock.client();
    client.pause("a").await.unwrap();
    client.resume("a").await.unwrap();
    client.pause_schedule("b").await.unwrap();
    client.resume_schedule("b").await.unwrap();
    assert_eq!(
        mock.each(Seen::summary)[1..],
        [
            r#"pause {"function":"a"}"#,
            r#"resume {"function":"a"}"#,
            r#"pause {"schedule":"b"}"#,
            r#"resume {"schedule":"b"}"#,
        ]
    );
}

#[tokio::test]
async fn a_schedule_is_set_and_listed() {
    let state = json!({"name": "nightly", "function": "clean", "cron": "@daily", "paused": false,
                       "upcoming": ["1970-01-02T00:00:00Z"]});
    let mock = Mock::script([ok(state.clone()), ok(json!({"schedules": [state]}))]);
    let mut nightly = ScheduleDefinition::new("nightly", "clean");
    nightly.cron = Some("@daily".into());
    let set = mock.client().set_schedule(&nightly).await.unwrap();
    assert_eq!(set.definition, nightly);
    assert_eq!(mock.seen()[0].body["call"]["arguments"]["cron"], "@daily");

    let list = mock.client().schedules().upcoming(3).after(Timestamp::from_unix_millis(0));
    assert_eq!(list.await.unwrap().schedules, [set]);
    let asked = json!({"upcoming": 3, "after": "1970-01-01T00:00:00Z"});
    assert_eq!(mock.seen()[1].body["call"]["arguments"], asked);
}

#[tokio::test]
async fn a_run_that_may_have_arrived_is_never_repeated() {
    let mock = Mock::script([reset(), ok(json!({"operation_id": "op_1", "status": "pending"}))]);
    mock.client().run_schedule("nightly").await.unwrap_err();
    assert_eq!(mock.each(Seen::summary), [r#"run-schedule {"name":"nightly"}"#]);
    assert_eq!(mock.client().run_schedule("nightly").await.unwrap().id().as_str(), "op_1");
}

#[tokio::test]
async fn a_deletion_whose_answer_was_lost_succeeds() {
    let client = Mock::script([reset(), refuse("NOT_FOUND"), refuse("NOT_FOUND")]).client();
    client.delete_schedule("nightly").await.unwrap();
    assert_eq!(*client.delete_schedule("nightly").await.unwrap_err().code().unwrap(), "NOT_FOUND");
}

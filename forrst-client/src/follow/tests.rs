//! The times of polls and retries, on paused time.

use std::time::Duration;

use forrst_core::Function;
use futures_util::TryStreamExt;
use serde_json::{Value, json};
use tokio::time::Instant;

use crate::{
    Error,
    transport::{
        Answer,
        scripted::{Scripted, answer},
    },
};

const WORK: Function<(), u32> = Function::new("work", "1.0.0");

fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

fn accepted(hint: Value) -> Answer {
    let data = json!({"operation_id": "op_1", "status": "pending", "retry_after": hint});
    answer(json!({"result": null, "extensions": [{"urn": "urn:forrst:ext:async", "data": data}]}))
}

fn running(hint: Value) -> Answer {
    answer(json!({"result": {"operation_id": "op_1", "status": "processing", "retry_after": hint}}))
}

fn completed() -> Answer {
    answer(json!({"result": {"operation_id": "op_1", "status": "completed", "result": 7}}))
}

fn refused(code: &str, hint: Value) -> Answer {
    answer(json!({"errors": [{"code": code, "details": {"retry_after": hint}}]}))
}

async fn times_of_call(answers: impl IntoIterator<Item = Answer>) -> Vec<u128> {
    let (client, script) = Scripted::client(answers);
    assert_eq!(client.call(WORK, &()).idempotency_key("k").await.unwrap(), 7);
    script.times()
}

#[tokio::test(start_paused = true)]
async fn each_poll_comes_when_the_latest_hint_says() {
    let first = accepted(json!({"value": 2, "unit": "second"}));
    let second = running(json!({"value": 5, "unit": "second"}));
    assert_eq!(times_of_call([first, second, completed()]).await, [0, 2000, 7000]);
}

#[tokio::test(start_paused = true)]
async fn a_hint_may_be_a_bare_number_or_have_a_plural_unit() {
    let plural = running(json!({"value": 2, "unit": "minutes"}));
    assert_eq!(times_of_call([accepted(json!(3)), plural, completed()]).await, [0, 3000, 123_000]);
}

#[tokio::test(start_paused = true)]
async fn a_hint_of_zero_meets_a_floor() {
    let times = times_of_call([accepted(json!(0)), running(json!(0)), completed()]).await;
    assert_eq!(times, [0, 50, 100]);
}

#[tokio::test(start_paused = true)]
async fn the_longer_of_header_and_body_holds() {
    let first = Answer { retry_after: Some(seconds(4)), ..accepted(json!(1)) };
    let second = Answer { retry_after: Some(seconds(1)), ..running(json!(3)) };
    assert_eq!(times_of_call([first, second, completed()]).await, [0, 4000, 7000]);
}

#[tokio::test(start_paused = true)]
async fn the_acceptances_hint_holds_for_polls_and_faults_without_one() {
    let fault = refused("UNAVAILABLE", Value::Null);
    let times = times_of_call([accepted(json!(9)), running(Value::Null), fault, completed()]).await;
    assert_eq!(times, [0, 9000, 18_000, 27_000]);
}

#[tokio::test(start_paused = true)]
async fn the_callers_timeout_holds_against_any_hint() {
    for hint in [json!({"value": 365, "unit": "day"}), json!(1e300)] {
        let (client, script) = Scripted::client([accepted(hint)]);
        let began = Instant::now();
        let error = client.call(WORK, &()).timeout(seconds(30)).await.unwrap_err();
        assert!(matches!(error, Error::Timeout { .. }), "{error}");
        assert_eq!(error.operation_id().unwrap().as_str(), "op_1");
        assert_eq!((began.elapsed(), script.times()), (seconds(30), vec![0]));
    }
}

#[tokio::test(start_paused = true)]
async fn there_is_no_overall_limit_on_waiting() {
    let month = (0..720).map(|_| running(json!(3600)));
    let times = times_of_call([accepted(json!(0))].into_iter().chain(month).chain([completed()]));
    assert_eq!(times.await.last(), Some(&(720 * 3_600_000 + 50)));
}

#[tokio::test(start_paused = true)]
async fn a_second_wait_obeys_the_hint_that_the_first_one_got() {
    for first in [refused("RATE_LIMITED", json!(40)), running(json!(40))] {
        let (client, script) = Scripted::client([first, completed()]);
        let handle = client.attach(WORK, "op_1");
        handle.wait().timeout(seconds(1)).await.unwrap_err();
        assert_eq!(handle.wait().await.unwrap(), 7);
        assert_eq!(script.times(), [0, 40_000]);
    }
}

#[tokio::test(start_paused = true)]
async fn polls_ride_out_an_outage_for_the_retry_window_and_no_longer() {
    let (client, script) = Scripted::client([]);
    let error = client.attach(WORK, "op_1").wait().await.unwrap_err();
    assert!(matches!(error, Error::Poll { .. }) && error.is_unreachable(), "{error}");
    let last = *script.times().last().unwrap();
    assert!((120_000..=125_001).contains(&last), "{last}");
}

#[tokio::test(start_paused = true)]
async fn each_outage_has_a_window_of_its_own() {
    let outage = || [refused("UNAVAILABLE", json!(100)), running(json!(1))];
    let answers = [accepted(json!(1))].into_iter().chain((0..3).flat_map(|_| outage()));
    assert_eq!(times_of_call(answers.chain([completed()])).await.last(), Some(&304_000));
}

#[tokio::test(start_paused = true)]
async fn a_key_in_use_is_tried_again_under_its_hint() {
    let busy = (0..8).map(|_| refused("IDEMPOTENCY_PROCESSING", json!(2)));
    let times = times_of_call(busy.chain([answer(json!({"result": 7}))])).await;
    assert_eq!(times, (0..=8).map(|n| n * 2000).collect::<Vec<_>>());
}

#[tokio::test(start_paused = true)]
async fn a_retry_gets_what_is_left_of_the_deadline_and_none_comes_after_it() {
    let (client, script) = Scripted::client((0..3).map(|_| refused("RATE_LIMITED", json!(3))));
    let error = client.call(WORK, &()).deadline(seconds(5)).await.unwrap_err();
    assert_eq!(*error.code().unwrap(), "RATE_LIMITED");
    assert_eq!(script.times(), [0, 3000]);
    let options = script.request(1).extensions.pop().unwrap().options.unwrap();
    assert_eq!(options.as_str(), r#"{"value":2000,"unit":"millisecond"}"#);
}

fn wait_call() -> Value {
    json!({"function": "jobs.wait", "version": "1.0.0", "arguments": {"ticket": 9}})
}

fn with_async_data(data: Value) -> Answer {
    answer(json!({"result": null, "extensions": [{"urn": "urn:forrst:ext:async", "data": data}]}))
}

fn offering_wait() -> Answer {
    with_async_data(json!({"operation_id": "op_1", "retry_after": 3, "wait": wait_call()}))
}

fn at_revision(revision: u64) -> Answer {
    answer(json!({"result": {"operation_id": "op_1", "status": "processing", "retry_after": 3,
                             "revision": revision, "wait": wait_call()}}))
}

/// The time of each request of a call after its submit, and whether it is a long poll.
async fn looks(answers: impl IntoIterator<Item = Answer>) -> Vec<(u128, bool)> {
    let (client, script) = Scripted::client(answers);
    assert_eq!(client.call(WORK, &()).await.unwrap(), 7);
    let look = |(index, time)| (time, script.request(index).call.function == "jobs.wait");
    script.times().into_iter().enumerate().skip(1).map(look).collect()
}

#[tokio::test(start_paused = true)]
async fn a_long_poll_goes_out_at_once_and_an_early_answer_makes_no_hot_loop() {
    let looks = looks([offering_wait(), at_revision(1), at_revision(2), completed()]).await;
    assert_eq!(looks, [(0, true), (3000, true), (6000, true)]);
}

#[tokio::test(start_paused = true)]
async fn a_refused_long_poll_gives_way_to_polls_for_good() {
    let refusal = refused("FUNCTION_NOT_FOUND", Value::Null);
    let looks = looks([offering_wait(), refusal, at_revision(1), completed()]).await;
    assert_eq!(looks, [(0, true), (3000, false), (6000, false)]);
}

#[tokio::test(start_paused = true)]
async fn a_long_poll_that_meets_a_passing_fault_is_retried_by_one_poll() {
    let fault = refused("RATE_LIMITED", json!(5));
    let looks = looks([offering_wait(), fault, at_revision(1), completed()]).await;
    assert_eq!(looks, [(0, true), (5000, false), (5000, true)]);
}

#[tokio::test(start_paused = true)]
async fn only_updates_ask_for_a_newer_revision() {
    let arguments =
        |script: &Scripted, index| script.request(index).call.arguments.parse::<Value>().unwrap();
    let timeout = json!({"value": 20_000, "unit": "millisecond"});
    let (client, script) = Scripted::client([at_revision(4), completed()]);
    assert_eq!(client.attach(WORK, "op_1").wait().await.unwrap(), 7);
    assert_eq!(arguments(&script, 1), json!({"ticket": 9, "timeout": timeout}));

    let records = [at_revision(4), at_revision(5), at_revision(5), completed()];
    let (client, script) = Scripted::client([offering_wait()].into_iter().chain(records));
    let updates = client.start(WORK, &()).await.unwrap().updates();
    assert_eq!(updates.try_collect::<Vec<_>>().await.unwrap().len(), 3);
    assert_eq!(script.times(), [0, 0, 0, 50, 3050]);
    assert_eq!(arguments(&script, 1)["timeout"]["value"], 0);
    assert_eq!(
        arguments(&script, 3),
        json!({"ticket": 9, "timeout": timeout, "after_revision": 5})
    );
}

#[tokio::test(start_paused = true)]
async fn a_completed_null_is_checked_only_if_an_acceptance_was_asked_for() {
    let done = || with_async_data(json!({"operation_id": "op_1", "status": "completed"}));
    let (client, script) = Scripted::client([done(), completed(), done(), completed(), done()]);
    assert_eq!(client.start(WORK, &()).await.unwrap().wait().await.unwrap(), 7);
    assert_eq!(client.call(WORK, &()).callback_url("http://127.0.0.1/hook").await.unwrap(), 7);
    client.call(Function::<(), ()>::new("work", "1.0.0"), &()).await.unwrap();
    assert_eq!(script.times(), [0; 5]);
}

//! Outages, lost answers and timeouts.

use std::{sync::OnceLock, time::Duration};

use forrst_client::{Client, Error};
use serde_json::json;
use tokio::time::Instant;

use crate::mock::*;

#[tokio::test]
async fn polls_go_on_through_faults_and_never_submit_again() {
    let running = || record("processing", json!({}));
    let faults = [page(503, "down"), reset(), refuse("RATE_LIMITED"), refuse("UNAVAILABLE")];
    let between = faults.into_iter().flat_map(|fault| [fault, running()]);
    let mock = Mock::script([accepted()].into_iter().chain(between).chain([completed()]));
    let client = mock.builder().max_retries(0).build().unwrap();
    assert_eq!(client.call(WORK, &()).await.unwrap(), 7);
    assert_eq!(mock.functions()[1..], [STATUS; 9]);
}

#[tokio::test]
async fn the_four_ends_of_a_wait_are_four_errors_with_the_id() {
    let end = async |reply: Reply, timeout| {
        let handle = Mock::script([accepted(), reply]).client().start(WORK, &()).await.unwrap();
        let error = handle.wait().timeout(Duration::from_millis(timeout)).await.unwrap_err();
        assert_eq!(error.operation_id().unwrap().as_str(), "op_1");
        assert!(error.to_string().contains("op_1"), "{error}");
        let code = error.code().map(ToString::to_string).unwrap_or_default();
        (error, code)
    };
    let (error, code) = end(refuse("ASYNC_OPERATION_NOT_FOUND"), 60_000).await;
    assert!(matches!(error, Error::Poll { .. }) && code == "ASYNC_OPERATION_NOT_FOUND");
    let (error, code) = end(silence(), 100).await;
    assert!(matches!(error, Error::Timeout { .. }) && code.is_empty());
    let (error, code) = end(refuse("ASYNC_OPERATION_FAILED"), 60_000).await;
    assert!(matches!(error, Error::Failed { .. }) && code == "ASYNC_OPERATION_FAILED");
    let (error, code) = end(record("cancelled", json!({})), 60_000).await;
    assert!(matches!(error, Error::Cancelled { .. }) && code == "CANCELLED");
}

/// Holds every submit that does not prefer an acceptance.
fn holding_server(work: Duration) -> Mock {
    let began = OnceLock::new();
    Mock::new(move |seen| match seen.function() {
        STATUS if began.get_or_init(Instant::now).elapsed() < work => {
            record("processing", json!({}))
        }
        STATUS => completed(),
        _ if seen.options(ASYNC)["preferred"] == true => accepted(),
        _ => silence(),
    })
}

#[tokio::test]
async fn work_may_take_longer_than_the_transport_timeout() {
    let mock = holding_server(Duration::from_secs(3));
    let client = mock.builder().transport_timeout(Duration::from_secs(1)).build().unwrap();
    assert_eq!(client.call(WORK, &()).idempotency_key("k").await.unwrap(), 7);
}

#[tokio::test]
async fn a_timeout_shorter_than_the_servers_hold_still_gives_the_id() {
    let call = holding_server(Duration::MAX).client().call(WORK, &());
    let error = call.timeout(Duration::from_secs(3)).await.unwrap_err();
    assert!(matches!(error, Error::Timeout { operation_id: Some(_), .. }), "{error}");
}

#[tokio::test]
async fn a_silent_server_meets_whichever_timeout_comes_first() {
    let (mock, soon) = (Mock::new(|_| silence()), Duration::from_millis(100));
    let error = mock.client().call(WORK, &()).timeout(soon).await.unwrap_err();
    assert!(matches!(error, Error::Timeout { operation_id: None, .. }), "{error}");
    let client = mock.builder().transport_timeout(soon).build().unwrap();
    let error = client.call(WORK, &()).await.unwrap_err();
    assert!(error.to_string().contains("transport timeout of 100ms"), "{error}");
}

fn doubtful() -> [Reply; 3] {
    [reset(), page(502, "Bad Gateway"), refuse("UNAVAILABLE")]
}

#[tokio::test]
async fn a_submit_that_may_have_arrived_is_not_repeated_without_a_key() {
    for reply in doubtful() {
        let mock = Mock::script([reply, ok(json!(7))]);
        assert!(!mock.client().call(WORK, &()).await.unwrap_err().is_unreachable());
        assert_eq!(mock.seen().len(), 1);
    }
}

#[tokio::test]
async fn a_lost_answer_is_asked_for_again_under_the_same_key() {
    for reply in doubtful() {
        let mock = Mock::script([reply, accepted()]);
        assert_eq!(mock.client().start(WORK, &()).await.unwrap().id().as_str(), "op_1");
        let [first, second] = &mock.seen()[..] else { panic!("not two requests") };
        assert!(first.options(IDEMPOTENCY)["key"].is_string());
        assert_eq!(first.options(IDEMPOTENCY), second.options(IDEMPOTENCY));
        assert_ne!(first.body["id"], second.body["id"]);
    }
}

#[tokio::test]
async fn a_rate_limit_is_waited_out_without_a_key_as_retry_after_says() {
    let seconds = refuse("RATE_LIMITED").header("retry-after", "1");
    let date = page(429, "slow down")
        .header("date", "Mon, 15 Jan 2024 10:00:00 GMT")
        .header("retry-after", "Mon, 15 Jan 2024 10:00:01 GMT");
    let advice =
        refuse("RATE_LIMITED").data("urn:forrst:ext:retry", json!({"allowed": true, "after": 1}));
    let check = async |reply| {
        let mock = Mock::script([reply, ok(json!(7))]);
        assert_eq!(mock.client().call(WORK, &()).await.unwrap(), 7);
        assert!(mock.gap() >= Duration::from_secs(1));
    };
    tokio::join!(check(seconds), check(date), check(advice));
}

#[tokio::test]
async fn a_response_that_advises_an_exponential_strategy_doubles_the_pause() {
    let after = json!({"value": 600, "unit": "millisecond"});
    let advice = json!({"allowed": true, "strategy": "exponential", "after": after});
    let refusal = || refuse("RATE_LIMITED").data("urn:forrst:ext:retry", advice.clone());
    let (mock, began) = (Mock::script([refusal(), refusal(), ok(json!(7))]), Instant::now());
    assert_eq!(mock.client().call(WORK, &()).await.unwrap(), 7);
    assert!(began.elapsed() >= Duration::from_millis(600 + 1200));
}

#[tokio::test]
async fn a_refused_connection_is_tried_again_and_then_called_unreachable() {
    let (_port, url) = closed_port();
    let client = Client::builder(&url).max_retries(1).build().unwrap();
    let error = client.call(WORK, &()).await.unwrap_err();
    assert!(error.is_unreachable() && error.to_string().contains(&url), "{error}");
    assert!(client.attach(WORK, "op_1").status().await.unwrap_err().is_unreachable());
}

#[tokio::test]
async fn a_call_without_a_key_waits_for_a_server_that_is_starting() {
    let port = closed_port();
    let mut call = Client::new(&port.1).unwrap().call(WORK, &()).into_future();
    assert!(tokio::time::timeout(Duration::from_millis(50), &mut call).await.is_err());
    Mock::on(port, |_| ok(json!(7)));
    assert_eq!(call.await.unwrap(), 7);
}

#[tokio::test]
async fn retries_stop_at_the_bound_or_when_the_server_forbids_them() {
    let forbidden = refuse("UNAVAILABLE").data("urn:forrst:ext:retry", json!({"allowed": false}));
    for (reply, tries) in [(refuse("UNAVAILABLE"), 3), (forbidden, 1), (refuse("CONFLICT"), 1)] {
        let mock = Mock::new(move |_| reply.clone());
        let start = mock.builder().max_retries(2).build().unwrap().start(WORK, &());
        assert!(matches!(start.await, Err(Error::Server { .. })));
        assert_eq!(mock.seen().len(), tries);
    }
}

#[tokio::test]
async fn a_failure_with_async_data_is_the_operations_and_is_never_resubmitted() {
    for code in ["RATE_LIMITED", "UNAVAILABLE", "DEADLINE_EXCEEDED", "EXTENSION_NOT_SUPPORTED"] {
        let mock = Mock::script([refuse(code).of_operation("failed")]);
        let error = mock.client().call(WORK, &()).idempotency_key("k").await.unwrap_err();
        assert!(matches!(error, Error::Failed { .. }) && *error.code().unwrap() == code, "{error}");
        assert_eq!(mock.seen().len(), 1);
    }
}

#[tokio::test]
async fn a_response_over_the_bound_is_refused_with_or_without_a_length() {
    let text = r#"{"protocol": "forrst/0.1", "result": 7}"#;
    let mock = Mock::script([page(200, text), page(200, &format!("{text} ")), chunks(1000)]);
    let client = mock.builder().max_response_bytes(text.len()).build().unwrap();
    assert_eq!(client.call(WORK, &()).await.unwrap(), 7);
    for _ in 0..2 {
        let error = client.call(WORK, &()).idempotency_key("k").await.unwrap_err();
        assert!(matches!(error, Error::TooLarge { limit, .. } if limit == text.len()), "{error}");
    }
}

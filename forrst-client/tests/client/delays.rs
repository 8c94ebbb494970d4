//! Delayed starts and labels.

use std::time::Duration;

use forrst_client::{Error, Timestamp};
use serde_json::json;

use crate::mock::*;

const HOUR: Duration = Duration::from_secs(3600);

#[tokio::test]
async fn the_last_time_is_sent_with_the_labels_and_the_server_is_asked_once() {
    let mock = Mock::script([current(), accepted(), accepted()]);
    let (client, time) = (mock.client(), Timestamp::from_unix_millis(0));
    let start = || client.start(WORK, &()).label("a", "old").label("b", "").label("a", "new");
    start().run_at(time).delay(HOUR).await.unwrap();
    start().delay(HOUR).run_at(time).await.unwrap();
    assert_eq!(mock.functions(), [CAPABILITIES, WORK.name(), WORK.name()]);
    let labels = json!({"a": "new", "b": ""});
    assert_eq!(
        mock.each(|seen| seen.options(SUBMIT))[1..],
        [
            json!({"delay": {"value": 3600, "unit": "second"}, "labels": labels}),
            json!({"run_at": "1970-01-01T00:00:00Z", "labels": labels}),
        ]
    );
}

#[tokio::test]
async fn a_time_never_reaches_a_server_that_would_start_at_once() {
    for answer in [released(), refuse("FUNCTION_NOT_FOUND"), ok(json!("no capabilities"))] {
        let mock = Mock::script([answer]);
        let client = mock.client();
        for error in [
            client.start(WORK, &()).delay(HOUR).await.unwrap_err(),
            client.start(WORK, &()).run_at(Timestamp::now()).submit().await.unwrap_err(),
            client.call(WORK, &()).delay(HOUR).await.unwrap_err(),
        ] {
            assert!(matches!(error, Error::Invalid { .. }), "{error}");
            assert!(error.to_string().contains("cannot delay a start"), "{error}");
        }
        assert_eq!(mock.functions(), [CAPABILITIES]);
    }
}

#[tokio::test]
async fn an_outage_or_a_bad_token_is_reported_as_itself_and_not_remembered() {
    let mock = Mock::script([refuse("UNAVAILABLE"), refuse("UNAUTHORIZED"), current(), accepted()]);
    let client = mock.builder().max_retries(0).build().unwrap();
    for code in ["UNAVAILABLE", "UNAUTHORIZED"] {
        let error = client.start(WORK, &()).delay(HOUR).await.unwrap_err();
        assert_eq!(*error.code().unwrap(), code);
    }
    client.start(WORK, &()).delay(HOUR).await.unwrap();
}

#[tokio::test]
async fn a_refused_time_is_never_dropped() {
    let refusal = error("EXTENSION_NOT_APPLICABLE", json!({"extension": SUBMIT}));
    let mock = Mock::script([current(), refusal]);
    let error = mock.client().start(WORK, &()).delay(HOUR).submit().await.unwrap_err();
    assert_eq!(*error.code().unwrap(), "EXTENSION_NOT_APPLICABLE");
    assert_eq!(mock.seen().len(), 2);
}

#[tokio::test]
async fn labels_alone_cost_no_further_request() {
    let mock = Mock::script([accepted(), accepted()]);
    mock.client().start(WORK, &()).label("order", "4711").await.unwrap();
    mock.client().start(WORK, &()).await.unwrap();
    let expected = [json!({"labels": {"order": "4711"}}), json!(null)];
    assert_eq!(mock.each(|seen| seen.options(SUBMIT)), expected);
}

#[tokio::test]
async fn a_delayed_call_asks_for_its_id_at_once_and_is_followed() {
    let mock = Mock::script([current(), accepted(), completed()]);
    assert_eq!(mock.client().call(WORK, &()).delay(HOUR).await.unwrap(), 7);
    assert_eq!(mock.seen()[1].options(ASYNC), json!({"preferred": true}));
}

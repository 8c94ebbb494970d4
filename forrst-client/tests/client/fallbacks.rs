//! Servers that refuse an extension.

use forrst_client::{Error, Function, Priority, Submitted};
use serde_json::json;

use crate::mock::*;

/// Names every extension of `lacking` that a request declares.
fn server_without(lacking: &'static [&'static str], otherwise: Reply) -> Mock {
    Mock::new(move |seen| {
        let declared = lacking.iter().filter(|urn| !seen.options(urn).is_null());
        match declared.collect::<Vec<_>>() {
            none if none.is_empty() => otherwise.clone(),
            urns => error("EXTENSION_NOT_SUPPORTED", json!({"unsupported": urns})),
        }
    })
}

#[tokio::test]
async fn call_goes_without_async_and_every_clone_remembers() {
    let mock = server_without(&[ASYNC], ok(json!(7)));
    let client = mock.client();
    for client in [client.clone(), client] {
        assert_eq!(client.call(WORK, &()).await.unwrap(), 7);
    }
    assert_eq!(mock.each(Seen::declared), ["async", "", ""]);
}

#[tokio::test]
async fn start_goes_without_its_own_key_and_then_without_retries() {
    let refusal = error("EXTENSION_NOT_SUPPORTED", json!({"unsupported": [IDEMPOTENCY]}));
    let mock = Mock::script([refusal, reset(), reset(), accepted()]);
    let client = mock.client();
    for _ in 0..2 {
        assert!(matches!(client.start(WORK, &()).await, Err(Error::Transport { .. })));
    }
    client.start(WORK, &()).await.unwrap();
    assert_eq!(mock.each(Seen::declared), ["async idempotency", "async", "async", "async"]);
}

#[tokio::test]
async fn a_key_is_not_dropped_after_a_try_that_may_have_arrived() {
    let refusal = error("EXTENSION_NOT_SUPPORTED", json!({"unsupported": [IDEMPOTENCY]}));
    let mock = Mock::script([reset(), refusal, accepted()]);
    assert!(matches!(mock.client().start(WORK, &()).await, Err(Error::Transport { .. })));
    assert_eq!(mock.seen().len(), 2);
}

#[tokio::test]
async fn what_the_user_asked_for_is_never_dropped() {
    let mock = server_without(&[ASYNC, IDEMPOTENCY, "urn:forrst:ext:priority"], ok(json!(7)));
    let call = || mock.client().call(WORK, &());
    let errors = [
        call().idempotency_key("k").await.unwrap_err(),
        call().priority(Priority::High).await.unwrap_err(),
        call().callback_url("https://hooks.example/done").await.unwrap_err(),
        mock.client().start(WORK, &()).await.unwrap_err(),
    ];
    assert!(errors.iter().all(|error| *error.code().unwrap() == "EXTENSION_NOT_SUPPORTED"));
    assert_eq!(mock.seen().len(), errors.len());
}

#[tokio::test]
async fn submit_takes_a_server_without_any_extension() {
    let mock = server_without(&[ASYNC, IDEMPOTENCY], ok(json!(7)));
    assert!(matches!(mock.client().start(WORK, &()).submit().await, Ok(Submitted::Inline(7))));
    assert_eq!(mock.each(Seen::declared), ["async idempotency", ""]);
}

#[tokio::test]
async fn not_applicable_is_remembered_for_that_function_alone() {
    let pointer =
        json!({"code": "EXTENSION_NOT_APPLICABLE", "source": {"pointer": "/extensions/0"}});
    let named =
        error("EXTENSION_NOT_APPLICABLE", json!({"extension": "urn:cline:forrst:ext:async"}));
    for refusal in [named, envelope(400, json!({"errors": [pointer]}))] {
        let mock = Mock::script([refusal, ok(json!(7)), ok(json!(7)), ok(json!(7))]);
        let client = mock.client();
        for function in [WORK, WORK, Function::new("test.other", "1.0.0")] {
            assert_eq!(client.call(function, &()).await.unwrap(), 7);
        }
        assert_eq!(mock.each(Seen::declared), ["async", "", "", "async"]);
    }
}

#[tokio::test]
async fn a_refusal_that_names_nothing_is_remembered_only_once_going_without_helped() {
    let vague = || refuse("EXTENSION_NOT_SUPPORTED");
    let mock = Mock::script([vague(), vague(), vague(), ok(json!(7)), ok(json!(7))]);
    let client = mock.client();
    client.call(WORK, &()).priority(Priority::Low).await.unwrap_err();
    for _ in 0..2 {
        client.call(WORK, &()).await.unwrap();
    }
    assert_eq!(mock.each(Seen::declared), ["priority async", "priority", "async", "", ""]);
}

#[tokio::test]
async fn no_other_error_causes_a_fallback() {
    let mock = Mock::script([error("INVALID_REQUEST", json!({"unsupported": [ASYNC]}))]);
    assert_eq!(
        *mock.client().call(WORK, &()).await.unwrap_err().code().unwrap(),
        "INVALID_REQUEST"
    );
    assert_eq!(mock.seen().len(), 1);
}

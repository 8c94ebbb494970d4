//! Inspection, bulk actions, shared tokens, nodes, and keys that follow their retries.

use std::time::Duration;

use forrst_client::{BulkAction, BulkArguments, Client, Error, Filter};
use serde_json::json;

use crate::mock::*;

#[tokio::test]
async fn an_inspection_has_the_attempts_and_their_causes() {
    let errors = json!([{"code": "INTERNAL_ERROR", "message": "failed", "cause": "disk full"}]);
    let members = json!({"arguments": {"a": 1}, "attempts": [{"attempt": 1, "errors": errors}]});
    let mock = Mock::script([reset(), record("failed", members)]);
    let found = mock.client().attach_raw("op_1").inspect().await.unwrap();
    assert_eq!(found.arguments.as_str(), r#"{"a":1}"#);
    assert_eq!(found.attempts[0].errors[0].cause.as_deref(), Some("disk full"));
    assert_eq!(mock.each(Seen::summary), [r#"inspect {"operation_id":"op_1"}"#; 2]);
}

#[tokio::test]
async fn a_bulk_action_whose_acceptance_was_lost_is_repeated_under_its_key() {
    let counts = json!({"result": {"matched": 3, "done": 2, "skipped": 1}});
    let mock = Mock::script([reset(), accepted(), record("completed", counts)]);
    let mut filter = Filter::default();
    filter.function = Some("a".into());
    let handle = mock.client().bulk(&BulkArguments::new(BulkAction::Retry, filter)).await.unwrap();
    let result = handle.wait().await.unwrap();
    assert_eq!((result.matched, result.done, result.skipped), (3, 2, 1));
    let keys = mock.each(|seen| seen.options(IDEMPOTENCY)["key"].clone());
    assert!(keys[0].is_string() && keys[0] == keys[1], "{keys:?}");
    let asked = json!({"action": "retry", "filter": {"function": "a"}});
    assert_eq!(mock.seen()[1].body["call"]["arguments"], asked);
}

#[tokio::test]
async fn a_token_only_reads_unless_more_is_asked_for() {
    let shared = || ok(json!({"token": "secret", "expires_at": "2030-01-01T00:00:00Z"}));
    let mock = Mock::script([shared(), shared(), ok(json!({"revoked": 2}))]);
    let (handle, ttl) = (mock.client().attach_raw("op_1"), Duration::from_secs(60));
    assert_eq!(handle.share(ttl).await.unwrap().token, "secret");
    handle.share(ttl).may_cancel(true).await.unwrap();
    assert_eq!(handle.unshare().await.unwrap(), 2);
    let cancel = mock.each(|seen| seen.body["call"]["arguments"]["cancel"].as_bool());
    assert_eq!(cancel, [None, Some(true), None]);
}

#[test]
fn an_operations_url_keeps_a_prefix_and_has_no_secret() {
    let url = |endpoint: &str, id: &str| Client::new(endpoint).unwrap().attach_raw(id).url();
    assert_eq!(
        url("http://me:pw@localhost:81/jobs/forrst/?key=k#f", "a/b c").unwrap(),
        "http://localhost:81/jobs/forrst/operations/a%2Fb%20c"
    );
    for id in ["", ".", ".."] {
        assert!(matches!(url("http://localhost/forrst", id), Err(Error::Invalid { .. })), "{id}");
    }
    #[cfg(feature = "jsonrpc")]
    {
        let beside = url("ws://localhost:81/jobs/jsonrpc", "a").unwrap();
        assert_eq!(beside, "http://localhost:81/jobs/forrst/operations/a");
        let error = url("ws://localhost:81/rpc", "a").unwrap_err();
        assert!(error.to_string().contains("does not end in /jsonrpc"), "{error}");
    }
}

#[tokio::test]
async fn following_retries_needs_a_key_and_a_server_that_can() {
    let mock = Mock::script([current(), accepted()]);
    let start = |client: Client| client.start(WORK, &()).follow_retries(true);
    let keyless = start(mock.client()).await.unwrap_err();
    assert!(keyless.to_string().contains("needs an idempotency key"), "{keyless}");
    start(mock.client()).idempotency_key("k").await.unwrap();
    assert_eq!(mock.seen()[1].options(IDEMPOTENCY), json!({"key": "k", "follow_retries": true}));

    let old = Mock::script([released()]);
    let refused = start(old.client()).idempotency_key("k").await.unwrap_err();
    assert!(matches!(refused, Error::Invalid { .. }), "{refused}");
    assert_eq!(old.functions(), [CAPABILITIES]);
}

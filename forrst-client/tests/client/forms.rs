//! The forms that other servers send.

use forrst_client::Error;
use serde_json::{Value, json};

use crate::mock::*;

#[tokio::test]
async fn other_names_for_a_member_are_read() {
    let data = json!({"id": "op_1", "current_status": "processing", "retry_after": 0});
    let acceptance = ok(Value::Null).data("urn:cline:forrst:ext:async", data);
    let record = ok(json!({"id": "op_1", "current_status": "completed", "output": 7}));
    assert_eq!(call([acceptance, record]).await.unwrap(), 7);
}

#[tokio::test]
async fn an_empty_list_or_null_stands_for_an_empty_object() {
    for empty in [json!([]), Value::Null] {
        let poll = json!({"function": "jobs.check", "version": "1", "arguments": empty});
        let data = json!({"operation_id": "op_1", "poll": poll, "retry_after": 0});
        let extensions =
            json!([{"urn": "urn:forrst:ext:tracing", "data": empty}, {"urn": ASYNC, "data": data}]);
        let members =
            json!({"result": null, "errors": empty, "meta": empty, "extensions": extensions});
        let mock =
            Mock::script([envelope(200, members), completed(), ok(json!(7)).data(ASYNC, empty)]);
        for _ in 0..2 {
            assert_eq!(mock.client().call(WORK, &()).await.unwrap(), 7);
        }
        let sent = json!({"function": "jobs.check", "version": "1.0.0", "arguments": {}});
        assert_eq!(mock.seen()[1].body["call"], sent);
    }
}

#[tokio::test]
async fn a_byte_order_mark_is_skipped_and_utf16_is_named() {
    let text = r#"{"protocol": "forrst/0.1", "result": 7}"#;
    assert_eq!(call([page(200, &format!("\u{feff}{text}"))]).await.unwrap(), 7);
    let wide: String = text.chars().flat_map(|letter| [letter, '\0']).collect();
    assert!(call([page(200, &wide)]).await.unwrap_err().to_string().contains("UTF-16"));
}

#[tokio::test]
async fn a_failed_record_with_http_200_is_a_failure() {
    let failed = record("failed", json!({"errors": [{"code": "OUT_OF_STOCK", "message": "none"}]}));
    let error = call([accepted(), failed]).await.unwrap_err();
    assert!(matches!(error, Error::Failed { .. }) && *error.code().unwrap() == "OUT_OF_STOCK");
}

#[tokio::test]
async fn a_completed_record_without_a_result_is_null() {
    let client = Mock::script([record("completed", json!({}))]).client();
    assert!(client.attach_raw("op_1").wait().await.unwrap().is_null());
}

#[tokio::test]
async fn no_part_of_an_unusual_error_is_dropped() {
    let odd = json!({"code": "OUT_OF_STOCK", "details": ["sku-1", 2]});
    let error = call([envelope(400, json!({"id": "another", "error": odd}))]).await.unwrap_err();
    let [only] = error.errors() else { panic!("{error}") };
    assert_eq!((only.code.as_str(), only.message.as_str()), ("OUT_OF_STOCK", ""));
    assert_eq!(only.details.as_ref().unwrap().as_str(), r#"["sku-1",2]"#);

    let several = json!([{"code": "A", "message": "one"}, "two"]);
    let error = call([envelope(200, json!({"id": null, "errors": several}))]).await.unwrap_err();
    assert_eq!(error.to_string(), "A: one; UNKNOWN: two");
}

#[tokio::test]
async fn a_result_under_another_id_is_not_taken() {
    let stray = envelope(200, json!({"id": "another", "result": 7}));
    assert!(matches!(call([stray]).await, Err(Error::Protocol { .. })));
}

#[tokio::test]
async fn a_body_that_is_not_forrst_is_a_transport_error_with_the_status() {
    let bodies =
        [(502, "<h1>Bad Gateway</h1>"), (401, ""), (200, "{}"), (403, r#"{"error": "no"}"#)];
    for (status, body) in bodies {
        let error = call([page(status, body)]).await.unwrap_err();
        assert!(matches!(error, Error::Transport { .. }), "{error}");
        assert_eq!((error.http_status(), error.code()), (Some(status), None));
        assert!(error.to_string().contains(&status.to_string()), "{error}");
    }
}

#[tokio::test]
async fn a_record_with_an_unknown_status_is_a_poll_error() {
    let error = call([accepted(), record("paused", json!({}))]).await.unwrap_err();
    assert!(matches!(error, Error::Poll { .. }) && error.to_string().contains("paused"), "{error}");
}

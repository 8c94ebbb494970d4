//! The adapter of `forrst-client`.

use std::time::Duration;

use forrst_client::{CallbackVerifier, Client, Error, HeaderMap, Invocation, RawJson};
use futures_util::TryStreamExt;
use serde_json::{Value, json};

pub(super) async fn perform(task: Value) -> Value {
    let text = |name: &str| task[name].as_str().unwrap_or_default();
    let (client, timeout) =
        (Client::new(text("url")).unwrap(), task["timeout_ms"].as_u64().unwrap_or(3_600_000));
    let call = Invocation::new(text("function"), None, RawJson::from(task["arguments"].clone()));
    let outcome = match text("action") {
        "call" => client.call_raw(call).await,
        "start" => {
            async {
                client.start_raw(call).await?.wait().timeout(Duration::from_millis(timeout)).await
            }
            .await
        }
        "resume" => client.attach_raw(text("operation_id")).wait().await,
        "cancel" => client.attach_raw(text("operation_id")).cancel().await.map(|_| RawJson::null()),
        "list" => client
            .list()
            .map_ok(|it| json!(it.id))
            .try_collect::<Vec<_>>()
            .await
            .map(|it| json!(it).into()),
        "verify" => return verify(&task),
        _ => return json!({"unsupported": true}),
    };
    outcome.map_or_else(report, |result| json!({"result": result}))
}

pub(super) fn verify(task: &Value) -> Value {
    let given = task["headers"].as_object().unwrap().iter();
    let headers = HeaderMap::from_iter(
        given.map(|(name, it)| (name.parse().unwrap(), it.as_str().unwrap().parse().unwrap())),
    );
    let verifier = CallbackVerifier::new(task["secret"].as_str().unwrap()).unwrap();
    match verifier.verify(&headers, task["body"].as_str().unwrap().as_bytes()) {
        Ok(callback) => json!({"result": callback.result_raw().unwrap()}),
        Err(_) => json!({"error": {"kind": "invalid"}}),
    }
}

fn report(error: Error) -> Value {
    let kind = match error {
        Error::Failed { .. } => "failed",
        Error::Cancelled { .. } => "cancelled",
        Error::Timeout { .. } => "timeout",
        _ if error.code().is_some() => "server",
        _ => "transport",
    };
    json!({"error": {"kind": kind, "operation_id": error.operation_id(), "code": error.code()}})
}

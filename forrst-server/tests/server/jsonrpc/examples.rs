//! The kinds of exchange that the JSON-RPC 2.0 specification gives as examples, on both transports.

use forrst_server::{Function, Service};
use futures_util::StreamExt;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use super::{PING, Site, call};
use crate::support::soon;

#[derive(Serialize, Deserialize, JsonSchema)]
struct Terms {
    minuend: i64,
    subtrahend: i64,
}

/// The receiver gets the arguments of each call of `update`.
async fn calculator() -> (Site, mpsc::UnboundedReceiver<Vec<i64>>) {
    let (updates, received) = mpsc::unbounded_channel();
    let service = Service::builder("calculator")
        .state(updates)
        .function(Function::new("subtract", "1.0.0"), async |_, terms: Terms| {
            Ok(terms.minuend - terms.subtrahend)
        })
        .function(Function::new("sum", "1.0.0"), async |_, terms: Vec<i64>| {
            Ok(terms.iter().sum::<i64>())
        })
        .function(Function::new("get_data", "1.0.0"), async |_, (): ()| Ok(json!(["hello", 5])))
        .function(Function::new("update", "1.0.0"), |call, values: Vec<i64>| async move {
            Ok(call.state().send(values)?)
        });
    (Site::of(&service.start().await.unwrap()).await, received)
}

fn result(id: Value, result: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": id, "result": result})
}

fn error(id: Value, code: i32) -> Value {
    json!({"jsonrpc": "2.0", "id": id, "error": code})
}

/// An answer with each error cut to its code, since the rest is the server's to choose.
fn gist(mut answer: Value) -> Value {
    if let Value::Array(answers) = answer {
        return answers.into_iter().map(gist).collect();
    }
    if let Some(error) = answer.get_mut("error") {
        assert!(error["message"].is_string(), "{error}");
        *error = error["code"].take();
    }
    answer
}

#[tokio::test]
async fn each_example_gets_the_answer_that_is_prescribed() {
    let (site, mut updates) = calculator().await;
    let (invalid, unreadable) = (error(Value::Null, -32600), error(Value::Null, -32700));
    let subtract = |params| call("subtract", params).to_string();
    let mixed = json!([
        {"jsonrpc": "2.0", "method": "sum", "params": [1, 2, 4], "id": "1"},
        {"jsonrpc": "2.0", "method": "update", "params": [7]},
        {"jsonrpc": "2.0", "method": "subtract", "params": [42, 23], "id": "2"},
        {"foo": "boo"},
        {"jsonrpc": "2.0", "method": "foo.get", "params": {"name": "myself"}, "id": "5"},
        {"jsonrpc": "2.0", "method": "get_data", "id": "9"},
    ]);
    let answers = json!([
        result(json!("1"), json!(7)),
        result(json!("2"), json!(19)),
        invalid,
        error(json!("5"), -32601),
        result(json!("9"), json!(["hello", 5])),
    ]);
    let exchanges = [
        (subtract(json!([42, 23])), result(json!(1), json!(19))),
        (subtract(json!([23, 42])), result(json!(1), json!(-19))),
        (subtract(json!({"subtrahend": 23, "minuend": 42})), result(json!(1), json!(19))),
        (r#"{"jsonrpc": "2.0", "method": "foobar", "id": "1"}"#.into(), error(json!("1"), -32601)),
        (
            r#"{"jsonrpc": "2.0", "method": "foobar, "params": "bar", "baz]"#.into(),
            unreadable.clone(),
        ),
        (r#"{"jsonrpc": "2.0", "method": 1, "params": "bar"}"#.into(), invalid.clone()),
        (format!(r#"[{}, {{"jsonrpc": "2.0", "method"]"#, call("sum", json!([1]))), unreadable),
        ("[]".into(), invalid.clone()),
        ("[1]".into(), json!([invalid])),
        ("[1,2,3]".into(), json!([invalid, invalid, invalid])),
        (mixed.to_string(), answers),
    ];
    let mut socket = site.open(&[]).await;
    for (request, expected) in exchanges {
        socket.send(&request).await;
        assert_eq!(gist(socket.next().await), expected, "{request}");
        let (status, answer) = site.post_text(&[], request.clone()).await;
        assert_eq!((status, answer.map(gist)), (200, Some(expected)), "{request}");
    }
    assert_eq!([updates.try_recv(), updates.try_recv()], [Ok(vec![7]), Ok(vec![7])]);
}

#[tokio::test]
async fn notifications_are_carried_out_and_not_answered() {
    let (site, mut updates) = calculator().await;
    let update = json!({"jsonrpc": "2.0", "method": "update", "params": [1, 2]});
    let unknown = json!({"jsonrpc": "2.0", "method": "foobar"});
    let subscribe = json!({"jsonrpc": "2.0", "method": "forrst.subscribe"});
    let mut socket = site.open(&[]).await;
    for request in [&unknown, &subscribe, &update, &json!([unknown, update])] {
        assert_eq!(site.post_text(&[], request.to_string()).await, (204, None));
        socket.send(request).await;
    }
    for _ in 0..4 {
        assert_eq!(soon(updates.recv()).await, Some(vec![1, 2]));
    }
    assert_eq!(socket.ask(PING, json!({})).await["result"]["status"], "healthy");
}

#[tokio::test]
async fn any_string_or_number_is_an_id_and_comes_back_as_it_was_written() {
    let mut socket = calculator().await.0.open(&[]).await;
    for id in
        ["-1", "1.50", "1e400", "123456789012345678901234567890", "null", r#""""#, r#""\u00e9""#]
    {
        let request = format!(r#"{{"jsonrpc":"2.0","id":{id},"method":"sum","params":[3]}}"#);
        let answer = format!(r#"{{"jsonrpc":"2.0","id":{id},"result":3}}"#);
        for (request, answer) in
            [(format!("[{request}]"), format!("[{answer}]")), (request, answer)]
        {
            socket.send(request).await;
            assert_eq!(soon(socket.0.next()).await.unwrap().unwrap(), answer.into());
        }
    }
}

#[tokio::test]
async fn an_id_of_another_type_is_refused_and_nothing_runs() {
    let (site, mut updates) = calculator().await;
    let (mut socket, invalid) = (site.open(&[]).await, error(Value::Null, -32600));
    for id in [json!({}), json!([1]), json!(true), json!(false)] {
        let request = json!({"jsonrpc": "2.0", "id": id, "method": "update", "params": [3]});
        for (request, answer) in [(json!([request]), json!([invalid])), (request, invalid.clone())]
        {
            socket.send(&request).await;
            assert_eq!(gist(socket.next().await), answer);
            assert_eq!(gist(site.post(&[], request).await), answer);
        }
    }
    assert!(updates.try_recv().is_err());
}

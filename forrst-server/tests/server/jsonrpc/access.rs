//! Callers, browsers' tokens and origins at `/jsonrpc`.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::json;

use super::{PING, STATUS, Site, call, codes, with_tokens};
use crate::support::{
    Backend,
    jobs::in_memory,
    on_each_store,
    scripted::{INLINE, OPERATION, Script},
};

on_each_store!(a_caller_never_sees_anothers_events_or_ids);

async fn a_caller_never_sees_anothers_events_or_ids(db: Backend) {
    let script = Script::default();
    let site = Site::of(&script.start(with_tokens(db.node())).await).await;
    let (a, b) = ([("authorization", "Bearer key-a")], [("authorization", "Bearer key-b")]);
    let start = async |caller| {
        let answer = site.post(caller, call(OPERATION, json!({"hold": true}))).await;
        json!({"operation_id": answer["result"]["operation_id"].as_str().unwrap()})
    };
    let (mut owner, mut other) = (site.open(&a).await, site.open(&b).await);
    let before = start(&a).await;
    for method in ["forrst.subscribe", STATUS] {
        let answer = other.ask(method, before.clone()).await;
        assert_eq!(codes(&answer), (-32000, "ASYNC_OPERATION_NOT_FOUND"));
    }
    other.subscribe(json!({})).await;
    start(&a).await;
    owner.subscribe(json!({})).await;
    script.open();
    owner.until("completed").await;
    owner.until("completed").await;

    // Changes come in their order, so any of the first caller's would come before these.
    let own = start(&b).await;
    loop {
        let event = other.event().await;
        assert_eq!(event["operation"]["operation_id"], own["operation_id"]);
        if event["type"] == "completed" {
            break;
        }
    }
}

#[tokio::test]
async fn a_stranger_gets_no_socket_and_learns_nothing_but_that_the_service_is_up() {
    let script = Script::default();
    let site = Site::of(&script.start(with_tokens(in_memory())).await).await;
    assert_eq!(site.try_open(&[]).await.unwrap_err(), 401);
    for method in [INLINE, "nothing", "rpc.discover"] {
        let answer = site.post(&[], call(method, json!({}))).await;
        assert_eq!(codes(&answer), (-32000, "UNAUTHORIZED"), "{method}");
    }
    site.post_text(&[], json!({"jsonrpc": "2.0", "method": INLINE}).to_string()).await;
    assert_eq!(script.runs(), 0);
    assert_eq!(site.post(&[], call(PING, json!({}))).await["result"]["status"], "healthy");
}

pub(super) fn offer(token: &str) -> String {
    format!("forrst, bearer.{}", URL_SAFE_NO_PAD.encode(token))
}

#[tokio::test]
async fn a_browser_presents_its_token_as_a_subprotocol() {
    let site = Site::of(&Script::default().start(with_tokens(in_memory())).await).await;
    let open = async |offer: &str| site.try_open(&[("sec-websocket-protocol", offer)]).await;
    // Like a browser, this client fails unless the server chooses one of its subprotocols.
    let mut socket = open(&offer("key-a")).await.unwrap();
    assert_eq!(socket.ask(INLINE, json!({})).await["result"], 1);
    assert_eq!(open(&offer("wrong")).await.unwrap_err(), 401);
    assert_eq!(open("forrst, bearer.*").await.unwrap_err(), 400);
}

#[tokio::test]
async fn a_foreign_origin_is_refused_even_with_a_token_unless_it_is_listed() {
    let node = with_tokens(in_memory()).allow_origin("https://app.example.com");
    let site = Site::of(&Script::default().start(node).await).await;
    let from = |origin| [("authorization", "Bearer key-a"), ("origin", origin)];
    let foreign = from("https://other.example.com");
    assert_eq!(site.try_open(&foreign).await.unwrap_err(), 403);
    assert_eq!(codes(&site.post(&foreign, call(INLINE, json!({}))).await), (-32000, "FORBIDDEN"));

    let listed = from("https://app.example.com");
    assert_eq!(site.open(&listed).await.ask(INLINE, json!({})).await["result"], 1);
    assert_eq!(site.post(&listed, call(INLINE, json!({}))).await["result"], 2);
}

//! Delayed starts, labels, waits, children and undos, from the command line.

use forrst_client::{Client, MessageType, Timestamp};
use serde_json::{Value, json};

use crate::{relay::Relay, support::*};

const APPROVAL: [&str; 4] =
    ["call", "conformance.approval", r#"{"timeout_ms": 3600000}"#, "--detach"];
const FAILS: &str = r#"{"fail": {"code": "NO_STOCK", "message": "sold out"}}"#;

fn millis(time: &Value) -> i64 {
    time.as_str().unwrap().parse::<Timestamp>().unwrap().unix_millis()
}

#[tokio::test]
async fn a_delayed_call_is_pending_until_its_time() {
    let (server, _folder) = server().await;
    let id = server.text(&["call", WORK, "--at", "2099-01-01 09:00+01:00", "--detach"]).await;
    let waiting = format!("{id} {WORK} pending (not before 2099-01-01T08:00:00Z)");
    assert_eq!(server.text(&["watch", "--once"]).await, waiting);

    let soon = server.text(&["call", WORK, "--delay", "300ms", "--detach"]).await;
    server.text(&["wait", &soon]).await;
    let record = server.json(&["status", &soon]).await;
    let [created, due, started] =
        ["created_at", "run_at", "started_at"].map(|it| millis(&record[it]));
    assert!(created + 250 <= due && due <= started, "{record}");

    assert_eq!(
        server.json(&["call", WORK, r#"{"output": 7}"#, "--at", "2001-01-01T00:00Z"]).await,
        7
    );
    assert_eq!(server.json(&["status", &id]).await["status"], "pending");
}

#[tokio::test]
async fn following_a_delay_and_a_sleep_takes_few_requests() {
    let (server, _folder) = server().await;
    let relay = Relay::to(&server, None).await;
    let sleep = ["call", "conformance.sleep", r#"{"duration_ms": 1000}"#, "--delay", "1s"];
    let (out, err) = exits(0, forrst(sleep).args(["--url", &relay.url])).await;
    assert_eq!(out, "1\n");
    assert!(
        err.contains("pending (not before ") && err.contains("(waiting for a timer until "),
        "{err}"
    );
    // The capabilities, the submit, a first look, and a long poll for each change.
    assert!(relay.functions().len() <= 10, "{:?}", relay.functions());
}

#[tokio::test]
async fn a_bad_time_or_label_starts_nothing() {
    let (server, _folder) = server().await;
    let long = format!("a={}", "x".repeat(256));
    let many = Vec::from_iter((0..17).map(|n| format!("--label=n{n}=")));
    for (code, flags, cause) in [
        (2, &["--delay", "10"][..], "write 10s"),
        (2, &["--at", "2200-01-01 09:00"], "no offset"),
        (2, &["--at", "2200-01-01T09:00Z", "--delay", "1s"], "cannot be used with"),
        (2, &["--label", "order"], "NAME=VALUE"),
        (2, &["--label", "=4711"], "NAME=VALUE"),
        (2, &["--label", "a=1", "--label", "a=2"], "two values"),
        (1, &["--label", &long], "255"),
        (1, &Vec::from_iter(many.iter().map(String::as_str)), "16"),
    ] {
        fails(code, server.command(&["call", WORK]).args(flags), cause).await;
    }
    assert_eq!(server.text(&["list"]).await, "");
    let mut inline = server.command(&["call", "conformance.echo", "--delay", "1h"]);
    fails(1, &mut inline, "EXTENSION_NOT_APPLICABLE").await;
}

#[tokio::test]
async fn operations_are_found_by_label_error_and_age() {
    let (server, _folder) = server().await;
    let start = async |arguments, labels: &[&str]| {
        server.text(&[&["call", WORK, arguments, "--detach"], labels].concat()).await
    };
    let first = start(ENDLESS, &["--label", "shop=a", "--label", "query=x=1"]).await;
    let second = start(FAILS, &["--label", "shop=a"]).await;
    fails(1, &mut server.command(&["wait", &second]), "sold out").await;
    let third = start(ENDLESS, &["--label", "shop=\x1b[2J"]).await;
    for (flags, expected) in [
        (&["--label", "shop=a"][..], vec![&*second, &first]),
        (&["--label", "shop=a", "--label", "query=x=1"], vec![&first]),
        (&["--label", "shop=a", "--status", "failed"], vec![&second]),
        (&["--label", "shop=a", "--function", "other.function"], vec![]),
        (&["--error", "NO_STOCK"], vec![&second]),
        (&["--since", "12h", "--limit", "2"], vec![&third, &second]),
        (&["--since", "2200-01-01T00:00Z"], vec![]),
    ] {
        assert_eq!(server.listed(flags).await, expected, "{flags:?}");
    }
    let failed = server.text(&["watch", "--once", "--error", "NO_STOCK"]).await;
    assert_eq!(failed, format!("{second} {WORK} failed shop=a"));
    let odd = server.text(&["watch", "--once", "--label", "shop=\x1b[2J"]).await;
    assert!(odd.starts_with(&third) && odd.ends_with(r" shop=\u001b[2J"), "{odd}");
}

#[tokio::test]
async fn children_are_listed_under_their_parent_page_after_page() {
    let (server, _folder) = server().await;
    let arguments = r#"{"children": [{}], "repeat": 120}"#;
    let parent = server.text(&["call", "conformance.fanout", arguments, "--detach"]).await;
    assert_eq!(server.json(&["wait", &parent]).await["completed"], 120);
    assert_eq!(server.listed(&[]).await, [&*parent]);
    let children = server.listed(&["--parent", &parent]).await;
    assert_eq!(std::collections::HashSet::<&String>::from_iter(&children).len(), 120);
    let newest = server.text(&["watch", "--once", "--parent", &parent, "--limit", "1"]).await;
    assert_eq!(newest, format!("{} {WORK} completed (child of {parent})", children[0]));
}

#[tokio::test]
async fn a_server_without_search_is_listed_but_not_searched() {
    let answer = |axum::Json(request): axum::Json<Value>| async move {
        let mut response =
            json!({"protocol": request["protocol"], "id": request["id"], "result": null});
        match request["call"]["function"].as_str().unwrap() {
            "urn:cline:forrst:ext:async:fn:list" => {
                response["result"] = json!({"operations": [{"id": "a", "status": "failed"}]});
            }
            _ => response["errors"] = json!([{"code": "FUNCTION_NOT_FOUND", "message": "unknown"}]),
        }
        axum::Json(response)
    };
    let url = serve_json(axum::routing::post(answer)).await;
    let command = |words: &[&str]| forrst([words, &["--url", &url]].concat());
    let (out, _) = exits(0, &mut command(&["list", "--status", "failed", "--function", "f"])).await;
    assert_eq!(out, "{\"id\":\"a\",\"status\":\"failed\"}\n");
    for verb in ["list", "watch"] {
        fails(1, &mut command(&[verb, "--since", "1h"]), "cannot search, which --label").await;
    }
    fails(1, &mut command(&["retry", "--status", "failed"]), "cannot act on a filter").await;
    fails(2, &mut command(&["call", WORK, "--key", "k", "--follow-retries"]), "cannot follow")
        .await;
    fails(2, &mut command(&["call", WORK, "--delay", "1h"]), "cannot delay a start").await;
    fails(2, &mut command(&["retry", "a", "--fresh"]), "cannot retry afresh").await;
}

#[tokio::test]
async fn a_typed_message_wakes_a_waiting_operation_over_either_protocol() {
    const APPROVE: MessageType<[u32; 2]> = MessageType::new("approve");
    let (server, _folder) = server().await;
    for url in [server.url(), format!("ws://{}/jsonrpc", server.address)] {
        let id = server.text(&APPROVAL).await;
        server.reaches(&id, |record| record.waiting.is_some()).await;
        let line = server.text(&["watch", "--once", "--status", "processing"]).await;
        assert!(line.contains("(waiting for a message until "), "{line}");
        let handle = Client::new(url).unwrap().attach_raw(&*id);
        assert_eq!(soon(handle.send_message(APPROVE, &[4, 2])).await.unwrap().seq, 1);
        assert_eq!(server.json(&["wait", &id]).await, json!({"approved": true, "body": [4, 2]}));
    }
}

#[tokio::test]
async fn a_message_or_a_retry_whose_answer_is_lost_takes_effect_once() {
    let (server, _folder) = server().await;
    let id = server.text(&["call", "conformance.mailbox", "--detach"]).await;
    let relay = Relay::to(&server, Some(":send")).await;
    assert_eq!(server.json(&["send", &id, "note", "1", "--url", &relay.url]).await["seq"], 1);
    assert_eq!(relay.functions().iter().filter(|it| it.ends_with(":send")).count(), 2);
    server.text(&["send", &id, "stop"]).await;
    assert_eq!(server.json(&["wait", &id]).await, json!([1]));

    let old = server.detach(FAILS).await;
    fails(1, &mut server.command(&["wait", &old]), "sold out").await;
    let relay = Relay::to(&server, Some(":retry")).await;
    let new = server.text(&["retry", &old, "--url", &relay.url]).await;
    assert_eq!(relay.functions().iter().filter(|it| it.ends_with(":retry")).count(), 2);
    assert_eq!(server.listed(&["--function", WORK]).await, [new, old]);
}

#[tokio::test]
async fn a_fresh_retry_has_none_of_the_finished_steps() {
    let (server, _folder) = server().await;
    let old = server.detach(r#"{"steps": 2, "fail": {"code": "NO_STOCK", "message": "no"}}"#).await;
    fails(1, &mut server.command(&["wait", &old]), "NO_STOCK").await;
    server.text(&["pause", WORK]).await;
    for (flags, expected) in [(&[][..], 2), (&["--fresh"], 0)] {
        let new = server.text(&[&["retry", &old], flags].concat()).await;
        let record = server.json(&["status", &new]).await;
        let steps = record["steps"].as_array().into_iter().flatten();
        assert_eq!(
            steps.filter(|step| step["status"] == "completed").count(),
            expected,
            "{record}"
        );
        assert_eq!(record["retry_of"], old);
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_terminal_shows_waits_undos_and_labels_without_control_characters() {
    let (server, _folder) = server().await;
    let saga = r#"{"undos": 2, "duration_ms": 3600000}"#;
    let id =
        server.text(&["call", "conformance.saga", saga, "--detach", "--label", "a=\x07"]).await;
    server.reaches(&id, |record| record.waiting.is_some()).await;
    let Some(status) = server.on_terminal(&format!("status {id}")).await else { return };
    assert!(status.contains("waiting     for a timer until "), "{status}");
    assert!(status.contains(r"labels      a=\u0007"), "{status}");
    let list = server.on_terminal("list").await.unwrap();
    assert!(list.contains(" sleep ") && list.contains(r"a=\u0007"), "{list}");

    server.text(&["cancel", &id]).await;
    eventually(async || server.json(&["status", &id]).await["undo"]["status"] == "completed").await;
    let status = server.on_terminal(&format!("status {id}")).await.unwrap();
    let (_, below) = status.split_once("undo        completed\n").expect(&status);
    let mut outputs = Vec::new();
    for id in below.lines().map(str::trim).take(2) {
        outputs.push(server.text(&["wait", id]).await);
    }
    assert_eq!(outputs, ["2", "1"], "{status}");
}

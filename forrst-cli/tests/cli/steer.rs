//! The operator's commands: logs, send, kill, retry, delete, describe, stats and completions.

use std::process::Stdio;

use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::*;

#[tokio::test]
async fn a_followed_log_shows_entries_as_they_come_and_ends_with_the_operation() {
    let (server, folder) = server().await;
    let id = server.text(&["call", "conformance.mailbox", "--detach"]).await;
    let mut follow = server.command(&["logs", &id, "--follow"]);
    let mut follow = follow.stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(follow.stdout.take().unwrap()).lines();

    let file = folder.path().join("body.json");
    std::fs::write(&file, "\u{feff}{\"a\": 1}\r\n").unwrap();
    let file = format!("@{}", file.display());
    for (seq, (kind, body)) in (1..).zip([("first", &*file), ("second", "-2"), ("stop", "null")]) {
        assert_eq!(server.json(&["send", &id, kind, body]).await, json!({"seq": seq}));
        let line = soon(lines.next_line()).await.unwrap().unwrap();
        assert!(line.contains(" info ") && line.contains(kind), "{line}");
    }
    assert_eq!(soon(lines.next_line()).await.unwrap(), None);
    assert!(soon(follow.wait()).await.unwrap().success());

    assert_eq!(server.json(&["wait", &id, "--poll", "--json"]).await, json!([{"a": 1}, -2]));
    assert_eq!(server.text(&["logs", &id]).await.lines().count(), 3);
    assert_eq!(server.json(&["logs", &id, "--tail", "1", "--json"]).await["seq"], 3);
    assert_eq!(server.text(&["logs", &id, "--tail", "0", "--follow", "--poll"]).await, "");
    fails(1, &mut server.command(&["send", &id, "late"]), "CONFLICT").await;
    fails(2, &mut server.command(&["send", &id, "bad", "{"]), "not JSON").await;
}

#[tokio::test]
async fn a_killed_operation_can_be_retried_and_deleted() {
    let (server, _folder) = server().await;
    let id = server.detach(ENDLESS).await;
    for verb in ["retry", "delete"] {
        fails(1, &mut server.command(&[verb, &id]), "CONFLICT").await;
    }
    assert_eq!(server.json(&["kill", &id]).await["status"], "cancelled");
    let again = server.text(&["retry", &id]).await;
    assert_ne!(again, id);
    assert_eq!(server.json(&["cancel", &again, "--json"]).await["status"], "cancelled");
    assert_eq!(server.json(&["stats"]).await["functions"][WORK]["cancelled"], 2);
    assert!(server.json(&["retry", &again, "--json"]).await["operation_id"].is_string());
    assert_eq!(server.json(&["delete", &id]).await, json!({"deleted": true}));
    for verb in ["status", "logs", "kill", "retry", "delete"] {
        fails(1, &mut server.command(&[verb, &id]), "ASYNC_OPERATION_NOT_FOUND").await;
    }
}

#[tokio::test]
async fn retry_with_wait_ends_as_the_new_operation_does() {
    let (server, _folder) = server().await;
    let id = server.detach(r#"{"fail": {"code": "OUT_OF_STOCK", "message": "none"}}"#).await;
    fails(1, &mut server.command(&["wait", &id]), "OUT_OF_STOCK").await;
    let said = fails(1, &mut server.command(&["retry", &id, "--wait"]), "OUT_OF_STOCK").await;
    assert!(said.contains("op_") && !said.contains(&id), "{said}");
}

#[tokio::test]
async fn describe_gives_the_server_or_one_function() {
    let (server, _folder) = server().await;
    let functions = server.json(&["describe"]).await["functions"].take();
    assert!(functions.as_array().unwrap().contains(&WORK.into()), "{functions}");
    assert_eq!(server.json(&["describe", WORK]).await["versions"][0]["operation"], true);
    fails(1, &mut server.command(&["describe", "no.such"]), "FUNCTION_NOT_FOUND").await;
}

#[tokio::test]
async fn control_characters_in_a_log_entry_are_never_printed_raw() {
    const TEXT: &str = "\x1b[2Jred\r\u{9b}\x07\u{202e}";
    let answer = |axum::Json(request): axum::Json<Value>| async move {
        let entry = json!({"seq": 3, "at": "2024-01-15T10:31:23Z", "level": "warn",
                           "source": "stderr", "text": TEXT, "body": {TEXT: TEXT}});
        let result = json!({"entries": [entry], "next": 3, "dropped": 2});
        axum::Json(json!({"protocol": request["protocol"], "id": request["id"], "result": result}))
    };
    let url = serve_json(axum::routing::post(answer)).await;

    let (text, note) = exits(0, &mut forrst(["logs", "op_1", "--url", &url])).await;
    let (json, _) = exits(0, &mut forrst(["logs", "op_1", "--url", &url, "--json"])).await;
    for shown in [&text, &json] {
        assert!(shown.trim_end().bytes().all(|byte| (b' '..=b'~').contains(&byte)), "{shown:?}");
    }
    assert!(text.contains(r"23.000Z stderr red\u000d\u009b\u202e"), "{text}");
    assert_eq!(json.parse::<Value>().unwrap()["text"], TEXT);
    assert!(note.contains("no longer keeps: 2"), "{note}");
}

#[tokio::test]
async fn no_color_wins_over_a_wish_for_colour() {
    let mut help = forrst(["logs", "--help"]);
    help.env("CLICOLOR_FORCE", "1").env_remove("NO_COLOR");
    assert!(exits(0, &mut help).await.0.contains('\x1b'));
    assert!(!exits(0, help.env("NO_COLOR", "1")).await.0.contains('\x1b'));
}

#[tokio::test]
async fn completions_know_the_flags_in_every_shell() {
    for shell in ["bash", "elvish", "fish", "powershell", "zsh"] {
        let (script, _) = exits(0, &mut forrst(["completions", shell])).await;
        assert!(script.contains("transport-timeout") && !script.contains(r"\u00"), "{shell}");
    }
    fails(2, &mut forrst(["completions", "dos"]), "bash").await;
}

//! `cancel`, `retry` and `delete` with a filter, and the filters that they share with `list`.

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{relay::Relay, support::*};

fn counts(matched: u64, done: u64, skipped: u64) -> Value {
    json!({"matched": matched, "done": done, "skipped": skipped})
}

async fn start(server: &Server, flags: &[&str]) -> String {
    server.text(&[&["call", WORK, ENDLESS, "--detach"], flags].concat()).await
}

async fn is_cancelled(server: &Server, id: &str) -> bool {
    server.json(&["status", id]).await["status"] == "cancelled"
}

#[tokio::test]
async fn a_filter_is_counted_and_then_acted_on() {
    let (server, _folder) = server().await;
    let other = start(&server, &["--label", "shop=b"]).await;
    let first = start(&server, &["--label", "shop=a"]).await;
    start(&server, &["--label", "shop=a"]).await;
    let act = async |words: &[&str]| server.json(&[words, &["--label", "shop=a"]].concat()).await;

    assert_eq!(act(&["cancel", "--dry-run"]).await, counts(2, 0, 0));
    assert_eq!(act(&["delete"]).await, counts(2, 0, 2));
    assert!(!is_cancelled(&server, &first).await);
    assert_eq!(server.listed(&[]).await.len(), 3, "a dry run leaves nothing behind");

    let (out, err) = exits(0, &mut server.command(&["cancel", "--label", "shop=a"])).await;
    assert_eq!(out.parse::<Value>().unwrap(), counts(2, 2, 0));
    assert!(err.starts_with("this will cancel 2 operations\n"), "{err}");

    let mut retry = server.command(&["retry", "--label", "shop=a", "--json"]);
    let (out, err) = exits(0, &mut retry).await;
    assert_eq!(out.parse::<Value>().unwrap(), counts(2, 2, 0));
    assert!(err.lines().all(|line| line.parse::<Value>().is_ok()), "{err}");
    assert_eq!(act(&["retry"]).await, counts(4, 0, 4));
    assert_eq!(act(&["delete"]).await, counts(4, 2, 2));
    fails(1, &mut server.command(&["status", &first]), "ASYNC_OPERATION_NOT_FOUND").await;
    assert!(!is_cancelled(&server, &other).await);
}

#[tokio::test]
async fn a_command_that_could_mean_more_than_was_meant_touches_nothing() {
    let (server, _folder) = server().await;
    let id = start(&server, &[]).await;
    for (words, cause) in [
        (&["cancel"][..], "OPERATION_ID"),
        (&["cancel", "--yes"], "OPERATION_ID"),
        (&["cancel", "--caller", "a"], "OPERATION_ID"),
        (&["cancel", &id, "--dry-run"], "cannot be used with"),
        (&["cancel", &id, "--status", "failed"], "cannot be used with"),
        (&["cancel", "--since", "1h", "--until", "2h"], "earlier than --until"),
        (&["delete", "--tenant", ""], "--tenant is empty"),
        (&["delete", "--status", "failed", "--owner", ""], "is empty"),
        (&["retry", "--status", "failed", "--fresh"], "for one operation"),
        (&["retry", "--status", "failed", "--wait"], "for one operation"),
    ] {
        fails(2, &mut server.command(words), cause).await;
    }
    assert_eq!(server.json(&["cancel", "--function", ""]).await, counts(0, 0, 0));
    assert_eq!(
        server.json(&["cancel", "--function", WORK, "--caller", "a"]).await,
        counts(0, 0, 0)
    );
    assert!(!is_cancelled(&server, &id).await);
}

#[tokio::test]
async fn operations_are_chosen_by_owner_key_and_age_among_those_that_a_token_reaches() {
    let folder = TempDir::new().unwrap();
    let tokens = "t-a a tenant=x\nt-b b tenant=y\nt-root root operator\n";
    std::fs::write(folder.path().join("tokens"), tokens).unwrap();
    let server = Server::start(&folder, &["--tokens", "tokens"]).await;
    let a = start(&server, &["--token", "t-a", "--key", "k1"]).await;
    let b = start(&server, &["--token", "t-b", "--key", "k2"]).await;
    for (flags, expected) in [
        (&["--owner", "a"][..], vec![&*a]),
        (&["--key", "k2"], vec![&b]),
        (&["--until", "2200-01-01T00:00Z"], vec![&b, &a]),
        (&["--until", "1h"], vec![]),
    ] {
        let flags = [flags, &["--token", "t-root"]].concat();
        assert_eq!(server.listed(&flags).await, expected, "{flags:?}");
        let found = server.json(&[&["cancel", "--dry-run"], &*flags].concat()).await;
        assert_eq!(found["matched"], expected.len(), "{flags:?}");
    }
    let cancel = async |token| server.json(&["cancel", "--tenant", "y", "--token", token]).await;
    assert_eq!(cancel("t-a").await, counts(0, 0, 0));
    assert_eq!(cancel("t-root").await, counts(1, 1, 0));
}

#[tokio::test]
async fn a_retry_of_all_that_was_cancelled_does_not_restart_an_action_that_was_stopped() {
    let (server, _folder) = server().await;
    let action = json!({"action": "delete", "filter": {"function": WORK}}).to_string();
    let bulk = forrst_core::operations::BULK.name();
    let stopped = server.text(&["call", bulk, &action, "--delay", "1h", "--detach"]).await;
    server.text(&["cancel", &stopped]).await;
    assert_eq!(server.json(&["retry", "--status", "cancelled"]).await["done"], 0);
}

#[tokio::test]
async fn a_lost_answer_does_not_lose_the_count() {
    let (server, _folder) = server().await;
    start(&server, &[]).await;
    let relay = Relay::to(&server, Some(":bulk")).await;
    let (out, _) = exits(0, &mut forrst(["cancel", "--function", WORK, "--url", &relay.url])).await;
    assert_eq!(out.parse::<Value>().unwrap(), counts(1, 1, 0));
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_terminal_is_asked_first_and_only_what_was_counted_is_touched() {
    use crate::keyboard::Session;

    let (server, _folder) = server().await;
    let id = start(&server, &["--label", "shop=\x1b[2J"]).await;
    let (url, words) = (server.url(), format!("cancel --function {WORK}"));
    for answer in ["\n", "no\n", "\x04"] {
        let Some(mut session) = Session::start(&url, &words).await else { return };
        let shown = session.shows("this will cancel 1 operation\nGo on? [y/N] ").await;
        assert!(shown.contains(&id) && shown.contains(r"shop=\u001b[2J"), "{shown}");
        session.types(answer).await;
        assert!(session.exits(1).await.contains("nothing was changed"));
        assert!(!is_cancelled(&server, &id).await);
    }

    let mut session = Session::start(&url, &words).await.unwrap();
    session.shows("[y/N]").await;
    let late = start(&server, &[]).await;
    session.types("y\n").await;
    assert!(session.exits(0).await.ends_with("cancelled 1 operation\n"));
    assert!(is_cancelled(&server, &id).await && !is_cancelled(&server, &late).await);

    let shown = Session::start(&url, &format!("{words} --yes")).await.unwrap().exits(0).await;
    assert!(shown.ends_with("cancelled 1 operation, and skipped 1\n"), "{shown}");
    assert!(shown.contains("will skip 1 (already over)") && !shown.contains("[y/N]"), "{shown}");
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_long_action_shows_a_bar_and_ctrl_c_says_how_to_stop_it() {
    let answer = async |axum::Json(request): axum::Json<Value>| {
        let mut response = json!({"protocol": request["protocol"], "id": request["id"]});
        let (call, found) = (&request["call"], counts(8, 0, 0));
        let is_dry =
            call["arguments"]["dry_run"] == true || call["arguments"]["operation_id"] == "dry";
        let record = match is_dry {
            true => json!({"operation_id": "dry", "status": "completed", "result": found}),
            false => json!({"operation_id": "real", "status": "processing", "progress": 0.5}),
        };
        match call["function"].as_str().unwrap().rsplit(':').next().unwrap() {
            "bulk" => {
                response["result"] = Value::Null;
                response["extensions"] = json!([{"urn": "urn:forrst:ext:async", "data": record}]);
            }
            "search" => response["result"] = json!({"operations": []}),
            "delete" => response["result"] = json!({"deleted": true}),
            _ => response["result"] = record,
        }
        axum::Json(response)
    };
    let url = serve_json(axum::routing::post(answer)).await;
    let session = crate::keyboard::Session::start(&url, "delete --until 7d --yes").await;
    let Some(mut session) = session else { return };
    session.shows("processing  50% [====").await;
    session.types("\x03").await;
    let shown = session.exits(130).await;
    assert!(shown.contains("forrst wait real") && shown.contains("forrst cancel real"), "{shown}");
}

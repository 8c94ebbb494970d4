//! An operator at a terminal, who finds out what has happened and puts it right.

use std::fs;

use forrst_client::{BulkAction, BulkArguments, Client, Filter};
use futures_util::TryStreamExt;
use serde_json::json;
use tempfile::tempdir;

use crate::{keyboard::Session, relay::Relay, support::*};

/// It fails in another way on each attempt, until the file `mended` exists.
const CONFIG: &str = r#"
    [commands."orders.ship"]
    run = ["sh", "-c", '''
        cd "$1"; test -e mended && echo "$2" >> shipped && exit
        if test -e "tried-$2"; then echo "the printer is jammed" >&2; exit 4; fi
        : > "tried-$2"; echo "the depot is closed" >&2; exit 3''', "sh", "FOLDER", "{order}"]
    arguments.order.type = "integer"
    attempts = 2
    backoff = "10ms"
"#;

#[tokio::test]
async fn last_nights_failures_are_found_explained_and_retried_once() {
    let folder = tempdir().unwrap();
    let file = |name: &str| folder.path().join(name);
    fs::write(file("forrst.toml"), CONFIG.replace("FOLDER", folder.path().to_str().unwrap()))
        .unwrap();
    let server = Server::start(&folder, &["--config", "forrst.toml"]).await;
    let ship = |order: u32| {
        let (arguments, label) = (json!({"order": order}).to_string(), format!("order={order}"));
        server.command(&["call", "orders.ship", &arguments, "--label", &label, "--key", &label])
    };
    for order in 4710..4713 {
        fails(1, &mut ship(order), "COMMAND_FAILED").await;
    }

    let Some(found) = server.on_terminal("list --label order=4711").await else { return };
    let [_, row] = *Vec::from_iter(found.lines()) else { panic!("{found}") };
    let id = row.split(' ').next().unwrap();
    let shown = server.on_terminal(&format!("inspect {id}")).await.unwrap();
    let (first, second) = shown.split_once("attempt 2 failed").expect(&shown);
    assert!(first.contains(r#"arguments   {"order":4711}"#), "{shown}");
    assert!(first.contains("depot is closed") && second.contains("printer is jammed"), "{shown}");

    server.text(&["pause", "orders.ship"]).await;
    let retry = "retry --status failed --since 12h";
    let mut session = Session::start(&server.url(), retry).await.unwrap();
    session.shows("this will retry 3 operations\nGo on?").await;
    session.types("y\n").await;
    assert!(session.exits(0).await.ends_with("retried 3 operations\n"));
    let again = server.on_terminal(retry).await.unwrap();
    assert!(again.contains("nothing to retry: all 3 that match are already retried"), "{again}");

    let listed = server.on_terminal("list").await.unwrap();
    assert!(listed.contains("  (bulk)  ") && listed.contains("  pause  "), "{listed}");
    let held = server.listed(&["--status", "pending"]).await;
    assert_eq!(held.len(), 3);
    fs::write(file("mended"), "").unwrap();
    server.text(&["resume", "orders.ship"]).await;
    for id in &held {
        server.text(&["wait", id]).await;
    }

    // The script that failed is run again.
    fails(1, &mut ship(4711), "COMMAND_FAILED").await;
    assert!(exits(0, ship(4711).arg("--follow-retries")).await.0.contains(r#""exit_code":0"#));
    fails(2, &mut server.command(&["call", "orders.ship", "--follow-retries"]), "--key").await;
    let shipped = fs::read_to_string(file("shipped")).unwrap();
    let mut shipped = Vec::from_iter(shipped.lines());
    shipped.sort_unstable();
    assert_eq!(shipped, ["4710", "4711", "4712"]);
}

#[tokio::test]
async fn the_tree_of_a_large_parent_is_short_and_begins_with_its_failures() {
    let (server, _folder) = server().await;
    let mut children = vec![json!({"output": "done"}); 200];
    children[7] = json!({"fail": {"code": "NO_STOCK", "message": "sold\x1b[2J out"}});
    let arguments = json!({"children": children}).to_string();
    let id = server.text(&["call", "conformance.fanout", &arguments, "--detach"]).await;
    server.text(&["wait", &id]).await;
    let relay = Relay::to(&server, None).await;
    let Some(shown) = server.on_terminal(&format!("inspect {id} --url {}", relay.url)).await else {
        return;
    };
    let tree = Vec::from_iter(shown.split_once("children and undos\n").expect(&shown).1.lines());
    assert!(tree[1].ends_with(r"NO_STOCK: sold\u001b[2J out"), "{shown}");
    assert_eq!(tree[11..], ["└─ … 190 more: 190 completed"], "{shown}");
    assert!(shown.contains("… (--json has all of it)"), "{shown}");
    assert!(!shown.contains('\x1b') && relay.functions().len() <= 13, "{:?}", relay.functions());
    assert_eq!(server.json(&["inspect", &id]).await["arguments"]["children"], json!(children));
}

#[tokio::test]
async fn an_inspection_shows_a_wait_and_then_the_undos() {
    let (server, _folder) = server().await;
    let saga = ["call", "conformance.saga", r#"{"undos": 2, "duration_ms": 3600000}"#, "--detach"];
    let id = server.text(&saga).await;
    server.reaches(&id, |record| record.waiting.is_some()).await;
    let Some(shown) = server.on_terminal(&format!("inspect {id}")).await else { return };
    assert!(shown.contains("   Sleep: waiting for a timer until "), "{shown}");

    server.text(&["cancel", &id]).await;
    eventually(async || server.json(&["status", &id]).await["undo"]["status"] == "completed").await;
    let shown = server.on_terminal(&format!("inspect {id}")).await.unwrap();
    assert_eq!(shown.matches("─ undo op_").count(), 2, "{shown}");
    assert!(shown.contains("attempt 1 was cancelled"), "{shown}");
}

#[tokio::test]
async fn nodes_names_the_functions_that_nobody_runs() {
    let folder = tempdir().unwrap();
    let server = Server::start(&folder, &["--workers", "0"]).await;
    server.detach("{}").await;
    let nodes = server.json(&["nodes"]).await;
    assert_eq!(nodes["nodes"][0]["workers"], 0, "{nodes}");
    assert_eq!(nodes["unserved"], json!([{"function": WORK, "version": "1.0.0"}]));
    let Some(shown) = server.on_terminal("nodes").await else { return };
    assert!(shown.contains("0 of 0") && shown.contains("no node that runs it"), "{shown}");
}

#[tokio::test]
async fn the_client_does_all_of_it_over_json_rpc() {
    let (server, _folder) = server().await;
    for scheme in ["http", "ws"] {
        let url = format!("{scheme}://{}/jsonrpc", server.address);
        let client = Client::builder(url).jsonrpc(true).build().unwrap();
        let file = ["call", "conformance.file", r#"{"bytes": 3}"#, "--detach", "--key", scheme];
        let handle = client.attach_raw(server.text(&file).await);
        soon(handle.wait()).await.unwrap();
        assert_eq!(handle.inspect().await.unwrap().attempts.len(), 1);
        let pieces: Vec<_> =
            handle.download("data.bin").await.unwrap().try_collect().await.unwrap();
        assert_eq!(pieces.concat(), [0, 1, 2]);
        handle.share(std::time::Duration::from_secs(60)).await.unwrap();
        assert_eq!(handle.unshare().await.unwrap(), 1);
        assert_eq!(client.nodes().await.unwrap().nodes.len(), 1);

        let mut filter = Filter::default();
        filter.idempotency_key = Some(scheme.into());
        let bulk = client.bulk(&BulkArguments::new(BulkAction::Delete, filter)).await.unwrap();
        assert_eq!(soon(bulk.wait()).await.unwrap().done, 1);
    }
}

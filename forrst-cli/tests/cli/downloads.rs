//! `download`, `share` and `unshare`, also through a connection that breaks or stalls.

use std::fs;

use serde_json::json;
use tempfile::{TempDir, tempdir};
use tokio::{
    io::{AsyncReadExt, copy},
    net::{TcpListener, TcpStream},
    process::Command,
};

use crate::support::*;

const SIZE: usize = 1_000_000;

fn content() -> Vec<u8> {
    (0..251).cycle().take(SIZE).collect()
}

/// A server, and its operation that has made `data.bin`.
async fn with_file(folder: &TempDir, flags: &[&str], token: &[&str]) -> (Server, String) {
    let (server, size) = (Server::start(folder, flags).await, json!({"bytes": SIZE}).to_string());
    let id = server.text(&[&["call", "conformance.file", &size, "--detach"], token].concat()).await;
    server.text(&[&["wait", &id], token].concat()).await;
    (server, id)
}

fn download(url: &str, id: &str, folder: &TempDir, words: &[&str]) -> Command {
    let mut command = forrst(["download", id, "--url", url]);
    command.args(words).current_dir(folder);
    command
}

fn files(folder: &TempDir) -> Vec<String> {
    let name = |entry: fs::DirEntry| entry.file_name().into_string().unwrap();
    folder.path().read_dir().unwrap().map(Result::unwrap).map(name).collect()
}

/// The URL of a proxy that passes 300,000 bytes on each connection, and then closes it or stalls.
async fn unreliable(server: &Server, stalls: bool) -> String {
    let (gate, address) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), server.address.clone());
    let url = format!("http://{}/forrst", gate.local_addr().unwrap());
    tokio::spawn(async move {
        loop {
            let (mut near, _) = gate.accept().await.unwrap();
            let mut far = TcpStream::connect(&address).await.unwrap();
            tokio::spawn(async move {
                let ((mut asked, mut back), (answers, mut on)) = (near.split(), far.split());
                let mut answers = answers.take(300_000);
                let pass = async {
                    copy(&mut answers, &mut back).await.ok();
                    if stalls {
                        std::future::pending::<()>().await;
                    }
                };
                tokio::select! {
                    _ = copy(&mut asked, &mut on) => {}
                    () = pass => {}
                }
            });
        }
    });
    url
}

#[tokio::test]
async fn an_artifact_is_saved_over_either_protocol_and_through_broken_connections() {
    let store = tempdir().unwrap();
    let (server, id) = with_file(&store, &[], &[]).await;
    let socket = format!("ws://{}/jsonrpc", server.address);
    for url in [server.url(), socket, unreliable(&server, false).await] {
        let folder = tempdir().unwrap();
        let (out, _) = exits(0, &mut download(&url, &id, &folder, &["data.bin"])).await;
        let saved: serde_json::Value = out.parse().unwrap();
        assert_eq!((&saved["path"], &saved["size"]), (&"data.bin".into(), &SIZE.into()));
        assert_eq!(files(&folder), ["data.bin"]);
        assert!(fs::read(folder.path().join("data.bin")).unwrap() == content(), "{url}");
    }
    let piped = soon(server.command(&["download", &id, "data.bin", "-o", "-"]).output()).await;
    assert!(piped.unwrap().stdout == content());
}

#[tokio::test]
async fn only_a_file_that_is_named_is_replaced_and_a_failure_leaves_none() {
    let (store, folder) = (tempdir().unwrap(), tempdir().unwrap());
    let (server, id) = with_file(&store, &[], &[]).await;
    let (url, file) = (server.url(), folder.path().join("data.bin"));
    fs::write(&file, "mine").unwrap();
    for (code, words, cause) in [
        (2, &["data.bin"][..], "data.bin exists"),
        (2, &["data.bin", "-o", "."], "data.bin exists"),
        (2, &["../data.bin"], "no file name"),
        (2, &["..", "-o", "."], "no file name"),
        (2, &["data.bin", "-o", "missing/"], "no folder"),
        (1, &["data.bin", "-o", "missing/a"], "could not write to missing/a"),
        (1, &["data.csv", "-o", "data.bin"], r#"it has "data.bin""#),
    ] {
        fails(code, &mut download(&url, &id, &folder, words), cause).await;
    }
    fails(1, &mut download(&url, "op_1", &folder, &["a"]), "ASYNC_OPERATION_NOT_FOUND").await;
    assert_eq!((files(&folder).len(), &*fs::read_to_string(&file).unwrap()), (1, "mine"));
    exits(0, &mut download(&url, &id, &folder, &["data.bin", "-o", "data.bin"])).await;
    assert!(fs::read(&file).unwrap() == content());
}

#[cfg(unix)]
#[tokio::test]
async fn a_pipe_stays_a_pipe_and_a_private_file_stays_private() {
    use std::os::unix::fs::{FileTypeExt, PermissionsExt};

    let (store, folder) = (tempdir().unwrap(), tempdir().unwrap());
    let (server, id) = with_file(&store, &[], &[]).await;
    let (pipe, private) = (folder.path().join("pipe"), folder.path().join("private"));
    exits(0, Command::new("mkfifo").arg(&pipe)).await;
    let mut write = download(&server.url(), &id, &folder, &["data.bin", "-o", "pipe"]);
    let mut read = Command::new("cat");
    read.arg(&pipe).kill_on_drop(true);
    let (_, read) = tokio::join!(exits(0, &mut write), soon(read.output()));
    assert!(read.unwrap().stdout == content() && pipe.metadata().unwrap().file_type().is_fifo());

    fs::write(&private, "").unwrap();
    fs::set_permissions(&private, fs::Permissions::from_mode(0o600)).unwrap();
    exits(0, &mut download(&server.url(), &id, &folder, &["data.bin", "-o", "private"])).await;
    assert_eq!(private.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_terminal_gets_a_bar_and_no_bytes_and_ctrl_c_leaves_no_file() {
    use crate::keyboard::Session;

    let (store, folder) = (tempdir().unwrap(), tempdir().unwrap());
    let (server, id) = with_file(&store, &[], &[]).await;
    for output in ["-", "/dev/tty"] {
        let words = format!("download {id} data.bin -o {output}");
        let Some(session) = Session::start(&server.url(), &words).await else { return };
        assert!(session.exits(2).await.contains("can garble a terminal"));
    }
    let status = server.on_terminal(&format!("status {id}")).await.unwrap();
    assert!(
        status.contains("artifacts   data.bin (976.56 KiB, application/octet-stream)"),
        "{status}"
    );

    let words = format!("download {id} data.bin -o '{}'", folder.path().display());
    let mut session = Session::start(&unreliable(&server, true).await, &words).await.unwrap();
    session.shows("KiB of 976.56 KiB [=").await;
    assert!(matches!(&*files(&folder), [draft] if draft.ends_with(".part")));
    session.types("\x03").await;
    session.exits(130).await;
    assert_eq!(files(&folder), [""; 0]);
}

#[tokio::test]
async fn a_shared_token_opens_the_links_and_a_download_until_it_is_revoked() {
    let (store, folder, owner) = (tempdir().unwrap(), tempdir().unwrap(), ["--token", "t-a"]);
    fs::write(store.path().join("tokens"), "t-a a\n").unwrap();
    let (server, id) = with_file(&store, &["--tokens", "tokens"], &owner).await;
    let as_owner = async |words: &[&str]| server.json(&[words, &owner].concat()).await;
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    let get =
        async |url: &serde_json::Value| soon(http.get(url.as_str().unwrap()).send()).await.unwrap();

    let links = as_owner(&["share", &id, "--ttl", "1h"]).await;
    assert!(get(&links["url"]).await.text().await.unwrap().contains(&id));
    assert_eq!(get(&links["events_url"]).await.headers()["content-type"], "text/event-stream");
    assert!(get(&links["artifact_urls"]["data.bin"]).await.bytes().await.unwrap() == content());
    assert!(links["cancel_url"].is_null());
    let words = ["data.bin", "-o", "a", "--token", links["token"].as_str().unwrap()];
    exits(0, &mut download(&server.url(), &id, &folder, &words)).await;

    assert_eq!(as_owner(&["unshare", &id]).await, json!({"revoked": 1}));
    assert_eq!(get(&links["url"]).await.status(), 401);
    fails(1, &mut download(&server.url(), &id, &folder, &words), "revoked").await;
    fails(1, server.command(&["share", &id, "--ttl", "8d"]).args(owner), "at most 7 days").await;

    let endless = server.text(&["call", WORK, ENDLESS, "--detach", "--token", "t-a"]).await;
    let links = as_owner(&["share", &endless, "--cancel"]).await;
    soon(http.post(links["cancel_url"].as_str().unwrap()).send()).await.unwrap();
    assert_eq!(as_owner(&["status", &endless]).await["status"], "cancelled");
}

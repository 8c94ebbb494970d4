//! Forrst over a Unix socket, by raw frames and by our client.

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use forrst_client::Client;
use forrst_server::{Caller, Limits, UnixPeer};
use serde_json::json;
use tempfile::TempDir;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::UnixStream,
    task::JoinHandle,
};

use crate::support::{Draft, Reply, flows::*, jobs::in_memory, request, soon};

const PING: &str = "urn:cline:forrst:fn:ping";

async fn flow(op: Op, arguments: Value) -> Result<Value, Error> {
    if arguments["wait"] == true {
        op.wait_for("note", NOTE).await?;
    }
    Ok(json!([op.caller().map(|it| it.id().to_owned()), arguments]))
}

async fn listen(node: Builder, path: &Path) -> (Service, JoinHandle<()>) {
    let service = serve(node, &Seen::default(), flow).await;
    let running = tokio::spawn(service.bind_unix(path).await.unwrap().run());
    (service, running)
}

fn frame(id: &str, Draft(mut request): Draft) -> Vec<u8> {
    request["id"] = id.into();
    framed(request.to_string().as_bytes())
}

fn framed(json: &[u8]) -> Vec<u8> {
    [&(json.len() as u32).to_be_bytes(), json].concat()
}

async fn next(stream: &mut UnixStream) -> Option<Reply> {
    let mut json = vec![0; soon(stream.read_u32()).await.ok()? as usize];
    soon(stream.read_exact(&mut json)).await.unwrap();
    Some(Reply(serde_json::from_slice(&json).unwrap()))
}

#[tokio::test]
async fn requests_overlap_and_are_answered_after_the_client_has_stopped_sending() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("s");
    let (service, _running) = listen(in_memory(), &path).await;
    let mut stream = UnixStream::connect(&path).await.unwrap();
    let describe = request("urn:cline:forrst:ext:discovery:fn:describe", json!({}));
    for byte in
        [frame("slow", request(FLOW.name(), json!({"wait": true}))), frame("quick", describe)]
            .concat()
    {
        stream.write_all(&[byte]).await.unwrap();
    }
    stream.shutdown().await.unwrap();
    let quick = next(&mut stream).await.unwrap();
    assert_eq!(
        (&quick.0["id"], &quick.result()["functions"][0]["name"]),
        (&json!("quick"), &json!(FLOW.name()))
    );

    let id = eventually(async || found(&service, |_| ()).await.pop()).await.id;
    service.send(&id, NOTE, &1).await.unwrap();
    assert_eq!(next(&mut stream).await.unwrap().0["id"], "slow");
    assert!(next(&mut stream).await.is_none());
}

#[tokio::test]
async fn bad_json_leaves_the_connection_open_and_too_long_a_frame_closes_it() {
    let (folder, mut limits) = (TempDir::new().unwrap(), Limits::default());
    let path = folder.path().join("s");
    limits.request_bytes = 2000;
    let _server = listen(in_memory().limits(limits), &path).await;
    let mut stream = UnixStream::connect(&path).await.unwrap();
    let streamed = request(FLOW.name(), json!({})).with("stream", json!({"accept": true}));
    for (sent, code) in [
        (framed(b"{"), "PARSE_ERROR"),
        (framed(b""), "PARSE_ERROR"),
        (framed(&[0xff; 2000]), "PARSE_ERROR"),
        (frame("stream", streamed), "EXTENSION_NOT_APPLICABLE"),
    ] {
        stream.write_all(&sent).await.unwrap();
        assert_eq!(next(&mut stream).await.unwrap().fault().0, code);
    }
    for length in [2001, u32::MAX] {
        let mut stream = UnixStream::connect(&path).await.unwrap();
        stream
            .write_all(
                &[&length.to_be_bytes()[..], &frame("hidden", request(PING, json!({})))].concat(),
            )
            .await
            .unwrap();
        let refusal = next(&mut stream).await.unwrap();
        assert_eq!((refusal.fault().0, &refusal.0["id"]), ("INVALID_REQUEST", &Value::Null));
        assert!(next(&mut stream).await.is_none());
    }
    let client = Client::new(format!("unix:{}", path.display())).unwrap();
    let error = soon(client.call(FLOW, &json!({"text": "x".repeat(4 << 20)}))).await.unwrap_err();
    assert!(error.to_string().contains("limit of 2000 bytes"), "{error}");
    soon(client.capabilities()).await.unwrap();
}

#[tokio::test]
async fn the_file_is_private_replaces_only_a_dead_socket_and_goes_with_the_service() {
    let folder = TempDir::new().unwrap();
    let [path, other] = ["s", "notes"].map(|name| folder.path().join(name));
    drop(std::os::unix::net::UnixListener::bind(&path).unwrap());
    fs::write(&other, "keep me").unwrap();
    let (service, running) = listen(in_memory(), &path).await;
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    for (taken, cause) in [(&path, "another server listens there"), (&other, "no socket")] {
        let error = service.bind_unix(taken).await.unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains(&*taken.to_string_lossy()), "{error}");
    }
    let mut idle = UnixStream::connect(&path).await.unwrap();
    idle.write_all(&frame("1", request(PING, json!({})))).await.unwrap();
    next(&mut idle).await.unwrap().result();
    service.shutdown().await;
    soon(running).await.unwrap();
    assert!(next(&mut idle).await.is_none() && !path.exists());
    assert_eq!(fs::read_to_string(other).unwrap(), "keep me");
}

#[tokio::test]
async fn the_authenticator_sees_the_peer_and_the_client_outlasts_a_restart() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("a b#.sock");
    let node = || {
        in_memory().authenticate(async |head| {
            let peer = head.extensions.get::<UnixPeer>().ok_or("no peer")?;
            Ok(Caller::new(format!("{}/{:?}", peer.uid, peer.pid)))
        })
    };
    let url = format!("unix://{}/a%20b%23.sock", folder.path().display());
    let client = Client::builder(&url).max_retries(0).build().unwrap();
    assert!(matches!(client.capabilities().await, Err(forrst_client::Error::Unreachable { .. })));
    let own = format!("{}/{:?}", rustix::process::geteuid().as_raw(), Some(std::process::id()));
    for _ in 0..2 {
        let (service, running) = listen(node(), &path).await;
        let arguments = json!({"wait": true, "text": "報".repeat(100_000)});
        let handle = soon(client.start(FLOW, &arguments)).await.unwrap();
        // The handle's long poll and the message are under way together.
        let (result, sent) =
            tokio::join!(soon(handle.wait()), service.send(handle.id(), NOTE, &1).into_future());
        assert!(sent.is_ok() && result.unwrap() == json!([own, arguments]));
        service.shutdown().await;
        soon(running).await.unwrap();
    }
    for url in ["unix:", "unix://run/forrst.sock", "unix:/a?b"] {
        assert!(
            Client::new(url).unwrap_err().to_string().contains("unix:/run/forrst.sock"),
            "{url}"
        );
    }
}

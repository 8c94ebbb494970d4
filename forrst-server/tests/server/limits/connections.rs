//! Clients that send too much or too slowly, never read, or are too many.

use std::{net::SocketAddr, time::Duration};

use forrst_server::{Builder, Call, Function, Service};
use futures_util::{FutureExt, StreamExt, future::join_all};
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    sync::watch,
    time::{sleep, timeout},
};
use tokio_tungstenite::tungstenite::{Message, protocol::frame::coding::CloseCode};

use super::{
    PING, limits, listen,
    wires::{Wire, connect, socket},
};
use crate::support::soon;

const BRIEF: Duration = Duration::from_millis(300);
const LARGE: usize = 12 << 20;

/// It takes one connection at a time, so a second that is served shows that the first is gone.
fn single(client_timeout: Duration) -> Builder {
    let limits = limits(|it| {
        (it.client_timeout, it.connections) = (client_timeout, 1);
        (it.result_bytes, it.record_bytes) = (LARGE + 2, 0);
    });
    let large = async |_, (): ()| Ok("x".repeat(LARGE));
    let node = Service::builder("test").function(Function::new("large", "1.0.0"), large);
    node.limits(limits).grace(Duration::ZERO)
}

async fn serve(node: Builder) -> SocketAddr {
    listen(&node.start().await.unwrap()).await
}

async fn is_served(address: SocketAddr) {
    Wire::Http1.open(address).await.ask(Wire::Http1.call("r", PING, json!({}))).await.unwrap();
}

fn head(path: &str, length: usize) -> String {
    format!(
        "POST /{path} HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\
         content-type: application/json\r\ncontent-length: {length}\r\n\r\n"
    )
}

/// The preface of HTTP/2, with empty settings.
const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";
const HTTP_2_PING: &[u8] = b"\0\0\x08\x06\0\0\0\0\0pingpong";

#[tokio::test]
async fn a_client_that_sends_all_of_a_huge_body_before_it_reads_gets_the_413() {
    let (address, piece) = (serve(Service::builder("test")).await, vec![b' '; 1 << 20]);
    for path in ["forrst", "jsonrpc"] {
        let mut tcp = TcpStream::connect(address).await.unwrap();
        tcp.write_all(head(path, 100 << 20).as_bytes()).await.unwrap();
        for _ in 0..100 {
            soon(tcp.write_all(&piece)).await.unwrap();
        }
        let mut answer = String::new();
        soon(tcp.read_to_string(&mut answer)).await.unwrap();
        assert!(answer.starts_with("HTTP/1.1 413") && answer.contains("1048576"), "{answer}");
    }
}

#[tokio::test]
async fn a_client_that_trickles_bytes_or_pings_is_dropped() {
    let address = serve(single(BRIEF)).await;
    let frame = b"\x81\xfe\xff\xff\0\0\0\0";
    for (path, first, again) in [
        (None, &b"POST /forrst HTTP/1.1\r\nx: "[..], &b"a"[..]),
        (None, head("forrst", 99_999).as_bytes(), b" "),
        (None, head("jsonrpc", 99_999).as_bytes(), b" "),
        (None, head("forrst", 1 << 40).as_bytes(), b" "),
        (None, PREFACE, HTTP_2_PING),
        (Some("jsonrpc"), frame, b" "),
        (Some("slop"), frame, b" "),
    ] {
        let mut tcp = match path {
            Some(path) => socket(address, path).await.into_inner(),
            None => connect(address).await,
        };
        tcp.write_all(first).await.unwrap();
        soon(async {
            while tcp.write_all(again).await.is_ok() {
                sleep(BRIEF / 10).await;
            }
        })
        .await;
    }
    is_served(address).await;
}

#[tokio::test]
async fn a_client_that_never_reads_is_dropped_on_every_transport() {
    for wire in Wire::ALL.into_iter().filter(|wire| *wire != Wire::Sse) {
        let address = serve(single(Duration::from_secs(1))).await;
        let mut deaf = wire.open(address).await;
        deaf.send(wire.call("r", "large", json!({}))).await;
        // An HTTP client connects in a task of its own.
        sleep(BRIEF).await;
        is_served(address).await;
    }
}

#[tokio::test]
async fn a_client_that_reads_slowly_but_steadily_gets_its_whole_answer() {
    let mut tcp = connect(serve(single(Duration::from_secs(2))).await).await;
    let call = Wire::Http1.call("r", "large", json!({})).to_string();
    tcp.write_all((head("forrst", call.len()) + &call).as_bytes()).await.unwrap();
    let mut piece = vec![0; LARGE / 64];
    for _ in 0..64 {
        soon(tcp.read_exact(&mut piece)).await.unwrap();
        sleep(Duration::from_millis(100)).await;
    }
}

/// Passes on what the server sends at about 1.3 MB a second.
async fn slow_line(server: SocketAddr) -> SocketAddr {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move {
        let (mut from_client, mut to_client) = listener.accept().await.unwrap().0.into_split();
        let (mut from_server, mut to_server) = connect(server).await.into_split();
        tokio::spawn(async move { tokio::io::copy(&mut from_client, &mut to_server).await });
        let mut piece = vec![0; 64 << 10];
        while let Ok(count @ 1..) = from_server.read(&mut piece).await {
            to_client.write_all(&piece[..count]).await.unwrap();
            sleep(Duration::from_micros(count as u64 * 3 / 4)).await;
        }
    });
    address
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_client_on_a_slow_line_gets_a_large_answer_or_many_small_ones() {
    let large = [Wire::Http2, Wire::RpcSocket, Wire::Slop].map(|wire| (wire, 1, LARGE));
    let small = [Wire::Http2, Wire::RpcSocket].map(|wire| (wire, 200, 60_000));
    join_all(large.into_iter().chain(small).map(async |(wire, calls, size)| {
        let sized = move |_, (): ()| async move { Ok("x".repeat(size)) };
        let node = single(Duration::from_secs(3)).function(Function::new("sized", "1.0.0"), sized);
        let mut link = wire.open(slow_line(serve(node).await).await).await;
        for _ in 0..calls {
            link.send(wire.call("r", "sized", json!({}))).await;
        }
        for _ in 0..calls {
            assert_eq!(link.next().await.unwrap().as_str().unwrap().len(), size, "{wire:?}");
        }
    }))
    .await;
}

#[tokio::test]
async fn a_client_that_pipelines_requests_and_never_reads_is_dropped() {
    let address = serve(single(BRIEF)).await;
    let one = "POST /x HTTP/1.1\r\nhost: localhost\r\ntransfer-encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n";
    let (mut tcp, many) = (connect(address).await, one.repeat(1000));
    tokio::spawn(async move { while tcp.write_all(many.as_bytes()).await.is_ok() {} });
    is_served(address).await;
}

#[tokio::test]
async fn every_notification_of_a_batch_is_carried_out_after_its_socket_has_closed() {
    let (gate, runs) = (watch::Sender::new(false), watch::Sender::new(0));
    let count = async |call: Call<(watch::Sender<bool>, watch::Sender<u32>)>, (): ()| {
        call.state().1.send_modify(|runs| *runs += 1);
        call.state().0.subscribe().wait_for(|open| *open).await?;
        Ok(())
    };
    let node = single(Duration::from_secs(600)).state((gate.clone(), runs.clone()));
    let node = node.function(Function::new("count", "1.0.0"), count);
    let address = listen(&node.start().await.unwrap()).await;
    let mut link = Wire::RpcSocket.open(address).await;
    link.send(json!(vec![json!({"jsonrpc": "2.0", "method": "count"}); 3])).await;
    soon(runs.subscribe().wait_for(|runs| *runs == 1)).await.unwrap();
    drop(link);
    is_served(address).await;
    gate.send_replace(true);
    soon(runs.subscribe().wait_for(|runs| *runs == 3)).await.unwrap();
}

#[tokio::test]
async fn clients_past_the_limit_on_connections_wait_and_are_then_served() {
    let address = serve(single(Duration::from_secs(600))).await;
    for path in ["jsonrpc", "slop"] {
        let first = socket(address, path).await;
        let waiting = (0..10).flat_map(|_| [Wire::Http1, Wire::Http2, Wire::RpcSocket]);
        let mut waiting = Box::pin(join_all(waiting.map(async |wire| {
            wire.open(address).await.ask(wire.call("r", PING, json!({}))).await
        })));
        assert!(timeout(BRIEF, &mut waiting).await.is_err());
        drop(first);
        assert!(soon(waiting).await.iter().all(Result::is_ok));
    }
}

#[tokio::test]
async fn http_1_and_2_take_heads_of_the_same_size() {
    let url = format!("http://{}/forrst", serve(Service::builder("test")).await);
    for client in [reqwest::Client::builder(), reqwest::Client::builder().http2_prior_knowledge()] {
        let post = client.no_proxy().build().unwrap().post(&url);
        let post = post.header("content-type", "application/json");
        let post = post.header("cookie", "x".repeat(60_000));
        let post = post.body(Wire::Http1.call("r", PING, json!({})).to_string());
        assert_eq!(soon(post.send()).await.unwrap().status(), 200);
    }
}

#[tokio::test]
async fn a_server_has_closed_its_sockets_when_it_returns() {
    let service = Service::builder("test").start().await.unwrap();
    let server = service.bind("127.0.0.1:0").await.unwrap();
    let (address, (stop, stopped)) = (server.local_addr(), tokio::sync::oneshot::channel());
    let opening = async {
        let sockets = [socket(address, "jsonrpc").await, socket(address, "slop").await];
        stop.send(()).unwrap();
        sockets
    };
    let (sockets, ()) = tokio::join!(opening, server.run_until(stopped.map(Result::unwrap)));
    for socket in sockets {
        let mut tcp = socket.into_inner().into_std().unwrap();
        // This thread is the server's too, so what is not there now was not sent before it returned.
        let mut rest = Vec::new();
        std::io::Read::read_to_end(&mut tcp, &mut rest).unwrap();
        assert!(rest.ends_with(b"connect again"), "{rest:?}");
    }
}

#[tokio::test]
async fn a_message_far_over_the_limit_closes_its_socket_with_the_reason() {
    let mut socket = socket(serve(Service::builder("test")).await, "jsonrpc").await;
    socket.get_mut().write_all(b"\x81\xff\0\0\x01\0\0\0\0\0\0\0\0\0").await.unwrap();
    let refusal = soon(socket.next()).await.unwrap().unwrap().into_text().unwrap();
    assert!(refusal.contains("-32007") && refusal.contains("1048576"), "{refusal}");
    let close = soon(socket.next()).await.unwrap().unwrap();
    assert!(matches!(close, Message::Close(Some(frame)) if frame.code == CloseCode::Size));
}

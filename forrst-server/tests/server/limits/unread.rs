//! What one connection can make the server hold by not reading.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use forrst_server::{Builder, Error, Function, Service};
use futures_util::SinkExt;
use serde_json::{Value, json};
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

use super::{
    PING, limits, listen,
    wires::{Link, Wire, socket},
};
use crate::support::{Backend, eventually, jobs::manage, on_each_store, request, soon};

on_each_store!(
    records_are_read_only_as_fast_as_their_client_takes_them,
    a_late_reader_gets_every_record,
);

/// Answers wait from about 3 MB on, and are dropped from 15 MB on. The system holds some more.
const RESULT: usize = 1_000_000;
const CALLS: usize = 32;
const MOST_HELD: usize = 26;

const JOB: Function<Value, String> = Function::new("test.job", "1.0.0");
const INLINE: Function<Value, String> = Function::new("test.inline", "1.0.0");

/// The transports that run a connection's calls side by side.
const PARALLEL: [Wire; 4] = [Wire::Http2, Wire::RpcHttp2, Wire::RpcSocket, Wire::Slop];

/// A node whose handlers return a large result once the gate is open.
struct Node {
    service: Service,
    address: SocketAddr,
    gate: watch::Sender<bool>,
    begun: Arc<AtomicUsize>,
}

impl Node {
    async fn start(node: Builder) -> Self {
        let (gate, begun) = (watch::Sender::new(false), Arc::new(AtomicUsize::new(0)));
        let shared = (gate.clone(), begun.clone());
        let large = move || {
            let mut gate = shared.0.subscribe();
            shared.1.fetch_add(1, SeqCst);
            async move {
                gate.wait_for(|open| *open).await?;
                Ok::<_, Error>("x".repeat(RESULT - 2))
            }
        };
        let limits = limits(|it| {
            (it.result_bytes, it.record_bytes, it.request_bytes) = (RESULT, 0, 100_000);
            it.client_timeout = Duration::from_secs(600);
        });
        // A stream that begins after the deletion starts the job again, and must get no result.
        let once = std::sync::Mutex::new(Some(large.clone()));
        let node = node.limits(limits).operation(JOB, move |_, _| {
            let job = once.lock().unwrap().take().map(|job| job());
            async { job.ok_or_else(|| Error::new("NOT_FOUND", "it has run already"))?.await }
        });
        let service = node.function(INLINE, move |_, _| large()).start().await.unwrap();
        Self { address: listen(&service).await, service, gate, begun }
    }

    async fn has_begun(&self, calls: usize) {
        eventually(async || (self.begun.load(SeqCst) >= calls).then_some(())).await;
    }

    /// Has every kind of client ask for one operation many times over, and lets it end.
    async fn crowd(&self) -> (forrst_server::OperationId, Vec<(&'static str, Link)>) {
        let keyed = request("test.job", json!({})).with("idempotency", json!({"key": "k"}));
        let id = keyed.clone().preferring_async().send(&self.service).await.operation_id();
        let subscribe = json!({"jsonrpc": "2.0", "id": 1, "method": "forrst.subscribe"});
        let mut to_one = subscribe.clone();
        to_one["params"] = json!({"operation_id": id});
        let record = |wire: Wire| wire.record(id.as_str());
        let mut links = Vec::new();
        for (name, wire, message) in [
            ("long polls over HTTP/2", Wire::Http2, record(Wire::Http2)),
            ("JSON-RPC over HTTP/2", Wire::RpcHttp2, record(Wire::RpcHttp2)),
            ("long polls on a socket", Wire::RpcSocket, record(Wire::RpcSocket)),
            ("batches", Wire::RpcSocket, json!([record(Wire::RpcSocket)])),
            ("subscriptions", Wire::RpcSocket, to_one),
            ("streams", Wire::Sse, keyed.with("stream", json!({"accept": true})).0),
            ("SLOP", Wire::Slop, record(Wire::Slop)),
        ] {
            if wire == Wire::Slop {
                settle().await;
                self.gate.send_replace(true);
                soon(self.service.wait(&id)).await.unwrap();
            }
            let mut link = wire.open(self.address).await;
            for _ in 0..CALLS {
                link.send(&message).await;
            }
            links.push((name, link));
        }
        (id, links)
    }
}

/// Gives a server that does not hold back the time to show it. No test needs this to pass.
async fn settle() {
    sleep(Duration::from_secs(2)).await;
}

/// How many of the calls get the result, and not the news that it is gone.
async fn results(link: &mut Link) -> usize {
    let mut whole = 0;
    for _ in 0..CALLS {
        loop {
            let text = link.next_text().await;
            let (has_result, is_gone) = (text.len() > RESULT, text.contains("NOT_FOUND"));
            assert!(has_result || is_gone || !text.contains("error"), "{text}");
            // A snapshot of what has ended comes before its final event.
            if is_gone || (has_result && !text[..200].contains("snapshot")) {
                whole += usize::from(has_result);
                break;
            }
        }
    }
    whole
}

async fn records_are_read_only_as_fast_as_their_client_takes_them(db: Backend) {
    let node = Node::start(db.node()).await;
    let (id, links) = node.crowd().await;
    settle().await;
    let ping = Wire::Http2.call("r", PING, json!({}));
    assert!(Wire::Http2.open(node.address).await.ask(ping).await.is_ok());
    // Whatever result arrives after this was in memory.
    manage(&node.service, "delete", &id).await.result();
    for (name, mut link) in links {
        let held = results(&mut link).await;
        assert!(held <= MOST_HELD, "{name}: {held} records were held");
    }
}

async fn a_late_reader_gets_every_record(db: Backend) {
    let node = Node::start(db.node()).await;
    for (name, mut link) in node.crowd().await.1 {
        assert_eq!(results(&mut link).await, CALLS, "{name}");
    }
}

#[tokio::test]
async fn answers_that_cannot_be_held_back_are_dropped_past_the_limit() {
    for wire in PARALLEL {
        let node = Node::start(crate::support::jobs::in_memory()).await;
        let (mut link, call) =
            (wire.open(node.address).await, wire.call("r", "test.inline", json!({})));
        for _ in 0..CALLS {
            link.send(&call).await;
        }
        node.has_begun(CALLS).await;
        node.gate.send_replace(true);
        eventually(async || node.gate.is_closed().then_some(())).await;
        let mut dropped = 0;
        for _ in 0..CALLS {
            if let Err(error) = link.next().await {
                assert!(error.contains("RESULT_TOO_LARGE") && error.contains("unread"), "{error}");
                dropped += 1;
            }
        }
        assert!((CALLS - MOST_HELD..=CALLS - 15).contains(&dropped), "{wire:?}: {dropped}");
        assert!(link.ask(&call).await.is_ok(), "{wire:?}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_socket_is_not_read_while_its_messages_or_their_refusals_wait() {
    let padding = "x".repeat(90_000);
    let waits = Wire::RpcSocket.call("r", "test.inline", json!({"padding": padding}));
    let mut unanswered = waits.clone();
    unanswered.as_object_mut().unwrap().remove("id");
    for (path, message) in [
        ("jsonrpc", waits),
        ("jsonrpc", unanswered),
        ("jsonrpc", json!({"id": padding})),
        ("jsonrpc", Wire::RpcSocket.call(&padding, PING, json!({}))),
    ] {
        let node = Node::start(crate::support::jobs::in_memory()).await;
        let (mut socket, message) = (socket(node.address, path).await, message.to_string());
        let mut sent = 0;
        while timeout(Duration::from_secs(1), socket.send(message.as_str().into())).await.is_ok() {
            sent += message.len();
            assert!(sent < 60 << 20, "{path} takes any number of {:.60}", message);
        }
    }
}

#[tokio::test]
async fn unfinished_batches_of_small_answers_count_against_the_limit() {
    let small = async |_, (): ()| Ok("x".repeat(8000));
    let node = crate::support::jobs::in_memory().function(Function::new("small", "1.0.0"), small);
    let node = Node::start(node).await;
    let mut batch = vec![Wire::RpcSocket.call("r", "small", json!({})); 99];
    batch.push(Wire::RpcSocket.call("r", "test.inline", json!({})));
    let mut link = Wire::RpcSocket.open(node.address).await;
    for _ in 0..CALLS {
        link.send(json!(batch)).await;
    }
    let refusal = link.next().await.unwrap_err();
    assert!(refusal.contains("RESULT_TOO_LARGE") && refusal.contains("unread"), "{refusal}");
}

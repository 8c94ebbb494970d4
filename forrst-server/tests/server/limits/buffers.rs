//! What all clients together can make a node hold.

use std::{net::SocketAddr, time::Duration};

use forrst_client::Client;
use forrst_server::{Builder, Function, OperationId, Service};
use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::{io::AsyncWriteExt, sync::watch};
use tokio_tungstenite::tungstenite::{
    Message,
    protocol::frame::{
        Frame,
        coding::{Data, OpCode},
    },
};

use super::{
    PING, limits, listen,
    wires::{Link, Outcome, Wire, connect, socket},
};
use crate::support::{Backend, eventually, jobs::in_memory, on_each_store, request, soon};

on_each_store!(a_crowded_node_refuses_only_answers_that_can_be_asked_for_again);

const LIMIT: usize = 1 << 20;

/// Three requests of about this size take the node to where it has room for small messages only.
const REQUEST: usize = LIMIT / 4;
const THIRD: usize = REQUEST - 1000;
const LARGE: usize = 20_000;

const JOB: Function<Value, String> = Function::new("test.job", "1.0.0");
const TEXT: Function<Value, String> = Function::new("test.text", "1.0.0");
const HOLD: Function<Value, ()> = Function::new("test.hold", "1.0.0");

struct Node {
    service: Service,
    address: SocketAddr,
    /// Each running call of `HOLD` has a receiver, and ends when this is set.
    gate: watch::Sender<bool>,
}

fn text(arguments: &Value) -> String {
    "x".repeat(arguments["size"].as_u64().unwrap_or_default() as usize)
}

impl Node {
    async fn start(node: Builder) -> Self {
        Self::with_patience(node, Duration::from_secs(600)).await
    }

    async fn with_patience(node: Builder, patience: Duration) -> Self {
        let gate = watch::Sender::new(false);
        let shared = gate.clone();
        let node = node
            .limits(limits(|it| {
                (it.buffer_bytes, it.request_bytes, it.result_bytes) = (LIMIT, REQUEST, 32 << 20);
                it.client_timeout = patience;
            }))
            .operation(JOB, async |_, arguments| Ok(text(&arguments)))
            .function(TEXT, async |_, arguments| Ok(text(&arguments)))
            .function(HOLD, move |_, _| {
                let mut gate = shared.subscribe();
                async move { Ok(gate.wait_for(|open| *open).await.map(drop)?) }
            });
        let service = node.start().await.unwrap();
        Self { address: listen(&service).await, service, gate }
    }

    async fn ask(&self, wire: Wire, message: Value) -> Outcome {
        wire.open(self.address).await.ask(message).await
    }

    /// The outcome of a request of about that size.
    async fn send(&self, wire: Wire, size: usize) -> Outcome {
        let function = if wire == Wire::Sse { JOB } else { TEXT };
        self.ask(wire, wire.call("r", function.name(), json!({"padding": "x".repeat(size)}))).await
    }

    /// Returns once a call with a request of about that size is running.
    async fn hold(&self, wire: Wire, size: usize) -> Link {
        let (mut link, running) = (wire.open(self.address).await, self.gate.receiver_count());
        link.send(wire.call("r", HOLD.name(), json!({"padding": "x".repeat(size)}))).await;
        eventually(async || (self.gate.receiver_count() > running).then_some(())).await;
        link
    }

    /// Runs calls until there is room for small messages only. A third of them comes by `last`.
    async fn crowd(&self, last: Wire) -> Vec<Link> {
        let mut links = Vec::new();
        for wire in [Wire::Http1, Wire::Http1] {
            links.push(self.hold(wire, THIRD).await);
        }
        links.push(self.hold(last, THIRD - 30_000).await);
        // Small ones pass the mark.
        for _ in 0..2 {
            links.push(self.hold(Wire::Http1, 10).await);
        }
        links
    }

    async fn has_room_again(&self) {
        eventually(async || self.send(Wire::Http1, THIRD).await.ok()).await;
    }
}

#[track_caller]
fn assert_refused(outcome: Outcome, code: &str, wire: Wire) {
    let refusal = outcome.expect_err(&format!("{wire:?}"));
    let is_named = refusal.contains(code) && refusal.contains(&format!("limit of {LIMIT} bytes"));
    assert!(is_named, "{wire:?}: {refusal}");
}

#[tokio::test]
async fn a_running_call_on_any_transport_keeps_large_requests_out_and_lets_small_ones_in() {
    for holder in Wire::ALL.into_iter().filter(|wire| *wire != Wire::Sse) {
        let node = Node::start(in_memory()).await;
        let links = node.crowd(holder).await;
        for wire in Wire::ALL {
            assert_refused(node.send(wire, LARGE).await, "RATE_LIMITED", wire);
            assert!(node.send(wire, 10).await.is_ok(), "{wire:?}");
        }
        node.gate.send_replace(true);
        for mut link in links {
            assert_eq!(link.next().await, Ok(Value::Null), "{holder:?}");
        }
        node.has_room_again().await;
    }
}

#[tokio::test]
async fn small_requests_are_refused_too_at_the_limit() {
    let node = Node::start(in_memory()).await;
    let mut links = node.crowd(Wire::Http1).await;
    while node.send(Wire::Http1, 10).await.is_ok() {
        links.push(node.hold(Wire::Http1, 0).await);
        assert!(links.len() < 40, "each counts 8 KiB, and a quarter of the limit was left");
    }
    for wire in Wire::ALL {
        assert_refused(node.send(wire, 10).await, "RATE_LIMITED", wire);
    }
    assert_eq!(node.service.call(TEXT, &json!({"size": 1})).await.unwrap(), "x");
    drop(links);
    node.has_room_again().await;
}

#[tokio::test]
async fn bodies_and_heads_count_before_their_requests_are_whole() {
    for (clients, header, body) in [(3, 0, THIRD - 10_000), (7, 102_000, 0)] {
        let (node, mut stalled) = (Node::start(in_memory()).await, Vec::new());
        for _ in 0..clients {
            let (mut tcp, header) = (connect(node.address).await, "x".repeat(header));
            let head = format!(
                "POST /forrst HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\n\
                 x-padding: {header}\r\ncontent-length: {REQUEST}\r\n\r\n"
            );
            soon(tcp.write_all((head + &" ".repeat(body)).as_bytes())).await.unwrap();
            stalled.push(tcp);
        }
        let refusal = eventually(async || node.send(Wire::Http1, LARGE).await.err()).await;
        assert_refused(Err(refusal), "RATE_LIMITED", Wire::Http1);
        drop(stalled);
        node.has_room_again().await;
    }
}

/// The beginning of a masked text frame of `REQUEST` bytes.
fn unfinished_frame() -> Vec<u8> {
    [&[0x81, 0xff][..], &(REQUEST as u64).to_be_bytes(), &[0; 4], &[b' '; 40_000]].concat()
}

#[tokio::test]
async fn unfinished_messages_of_any_number_of_sockets_leave_room_for_small_requests() {
    for path in ["jsonrpc", "slop"] {
        let (node, mut stalled) = (Node::start(in_memory()).await, Vec::new());
        for _ in 0..10 {
            let mut socket = socket(node.address, path).await;
            soon(socket.get_mut().write_all(&unfinished_frame())).await.unwrap();
            stalled.push(socket);
        }
        let refusal = eventually(async || node.send(Wire::Http1, LARGE).await.err()).await;
        assert_refused(Err(refusal), "RATE_LIMITED", Wire::Http1);
        assert!(node.send(Wire::Http1, 10).await.is_ok(), "{path}");
        drop(stalled);
        node.has_room_again().await;
    }
}

#[tokio::test]
async fn a_socket_that_answers_pings_but_never_finishes_its_message_is_closed() {
    for path in ["jsonrpc", "slop"] {
        let node = Node::with_patience(in_memory(), Duration::from_secs(2)).await;
        let mut socket = socket(node.address, path).await;
        let first = Frame::message("[", OpCode::Data(Data::Text), false);
        soon(socket.send(Message::Frame(first))).await.unwrap();
        let farewell = soon(async {
            loop {
                if let Message::Close(frame) = socket.next().await.unwrap().unwrap() {
                    break frame.unwrap();
                }
            }
        });
        assert_eq!(farewell.await.reason, "the message did not arrive in time", "{path}");
    }
}

#[tokio::test]
async fn an_unread_answer_on_any_transport_counts_until_it_is_read() {
    // More than the system takes from a client that does not read.
    const SIZE: usize = 12 << 20;
    for wire in Wire::ALL {
        let node = Node::start(in_memory()).await;
        let (mut link, function) =
            (wire.open(node.address).await, if wire == Wire::Sse { JOB } else { TEXT });
        link.send(wire.call("r", function.name(), json!({"size": SIZE}))).await;
        let ping = || node.ask(Wire::Http1, Wire::Http1.call("r", PING, json!({})));
        assert_refused(Err(eventually(async || ping().await.err()).await), "RATE_LIMITED", wire);
        assert_eq!(link.next().await.unwrap().as_str().map(str::len), Some(SIZE), "{wire:?}");
        node.has_room_again().await;
    }
}

async fn a_crowded_node_refuses_only_answers_that_can_be_asked_for_again(db: Backend) {
    let (node, arguments) = (Node::start(db.node()).await, json!({"size": LARGE}));
    let (whole, key) = (text(&arguments), json!({"key": "k"}));
    let keyed = request(JOB.name(), arguments.clone()).with("idempotency", key.clone());
    let id: OperationId = keyed.clone().preferring_async().send(&node.service).await.operation_id();
    soon(node.service.wait(&id)).await.unwrap();
    let _crowd = node.crowd(Wire::Http1).await;

    let keyed_inline = request(TEXT.name(), arguments.clone()).with("idempotency", key);
    // The first outcome under a key is sent, since the key may expire before another try.
    assert_eq!(node.ask(Wire::Http1, keyed_inline.0.clone()).await.unwrap(), whole);
    let mut again = vec![
        (Wire::Http1, keyed.0.clone()),
        (Wire::Http1, keyed_inline.0),
        (Wire::Sse, keyed.clone().with("stream", json!({"accept": true})).0),
    ];
    for wire in Wire::ALL.into_iter().filter(|wire| *wire != Wire::Sse) {
        again.push((wire, wire.record(id.as_str())));
        let once = node.ask(wire, wire.call("r", TEXT.name(), arguments.clone())).await;
        assert_eq!(once.unwrap(), whole, "{wire:?}");
    }
    for (wire, message) in &again {
        assert_refused(node.ask(*wire, message.clone()).await, "UNAVAILABLE", *wire);
    }
    let mut socket = Wire::RpcSocket.open(node.address).await;
    let params = json!({"operation_id": id});
    let subscribe =
        json!({"jsonrpc": "2.0", "id": 1, "method": "forrst.subscribe", "params": params});
    socket.send(subscribe).await;
    assert!(socket.next_text().await.contains(r#""result":1"#));
    let last = socket.next_text().await;
    assert!(last.contains(id.as_str()), "{last}");
    assert_refused(Err(last), "UNAVAILABLE", Wire::RpcSocket);
    assert_eq!(*keyed.send(&node.service).await.result(), whole);

    node.gate.send_replace(true);
    node.has_room_again().await;
    for (wire, message) in again {
        assert!(node.ask(wire, message).await.unwrap().to_string().contains(&whole), "{wire:?}");
    }
}

#[tokio::test]
async fn the_client_waits_for_a_crowded_node() {
    let socket = "ws://{}/jsonrpc";
    for (url, padding) in [("http://{}/forrst", LARGE), (socket, LARGE), (socket, 5 * LARGE)] {
        let node = Node::start(in_memory()).await;
        let client = Client::new(url.replace("{}", &node.address.to_string())).unwrap();
        let arguments = json!({"size": LARGE});
        let started = client.start(JOB, &arguments).idempotency_key("k").await.unwrap();
        soon(node.service.wait(started.id())).await.unwrap();
        let _crowd = node.crowd(Wire::Http1).await;
        let padded = json!({"size": LARGE, "padding": "x".repeat(padding)});
        let results = async {
            let keyed = client.call(JOB, &arguments).idempotency_key("k");
            tokio::try_join!(started.wait(), client.call(TEXT, &padded), keyed)
        };
        let mut results = std::pin::pin!(results);
        // Long enough for a first refusal of each, and shorter than the pause after it.
        let early = tokio::time::timeout(Duration::from_millis(500), &mut results).await;
        assert!(early.is_err(), "{url}: {early:?}");
        node.gate.send_replace(true);
        let whole = text(&arguments);
        assert_eq!(soon(results).await.unwrap(), (whole.clone(), whole.clone(), whole), "{url}");
    }
}

#[tokio::test]
async fn a_limit_that_would_refuse_nearly_everything_is_refused() {
    for sizes in [(LIMIT - 1, 1000), (2 * LIMIT, LIMIT)] {
        let limits = limits(|it| (it.buffer_bytes, it.request_bytes) = sizes);
        let error = in_memory().limits(limits).start().await.unwrap_err().to_string();
        assert!(error.contains("buffer_bytes must be at least"), "{error}");
    }
}

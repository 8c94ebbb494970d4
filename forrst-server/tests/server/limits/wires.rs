//! One way to make a call over each transport.

use std::net::SocketAddr;

use futures_util::{SinkExt, StreamExt};
use reqwest::Client;
use serde_json::{Value, json};
use tokio::{
    net::{TcpSocket, TcpStream},
    task::JoinSet,
};
use tokio_tungstenite::{WebSocketStream, client_async, tungstenite::Message};
use tokio_util::sync::CancellationToken;

use super::WAIT;
use crate::support::{request, soon};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Wire {
    Http1,
    Http2,
    /// Over HTTP/2.
    Sse,
    RpcHttp1,
    RpcHttp2,
    RpcSocket,
    Slop,
}

use Wire::*;

/// A result, or the JSON text of an error.
pub(super) type Outcome = Result<Value, String>;

impl Wire {
    pub(super) const ALL: [Self; 7] = [Http1, Http2, Sse, RpcHttp1, RpcHttp2, RpcSocket, Slop];

    /// A call that waits for its outcome, except that SLOP accepts an operation at once.
    pub(super) fn call(self, id: &str, function: &str, arguments: Value) -> Value {
        let mut message = match self {
            Http1 | Http2 => request(function, arguments).0,
            Sse => request(function, arguments).with("stream", json!({"accept": true})).0,
            RpcHttp1 | RpcHttp2 | RpcSocket => {
                let params = json!({"call": {"function": function, "arguments": arguments}});
                json!({"jsonrpc": "2.0", "method": "forrst.call", "params": params})
            }
            Slop => json!({"type": "invoke", "path": "/", "action": function, "params": arguments}),
        };
        message["id"] = id.into();
        message
    }

    /// Asks for an operation's record: once it has ended, or over SLOP as it stands.
    pub(super) fn record(self, operation: &str) -> Value {
        let path = format!("/tasks/{operation}");
        match self {
            Slop => json!({"type": "invoke", "id": "r", "path": path, "action": "status"}),
            _ => self.call("r", WAIT, json!({"operation_id": operation})),
        }
    }

    fn outcome(self, text: &str) -> Outcome {
        let text = text.rsplit("event: complete\ndata: ").next().unwrap();
        let mut answer: Value = serde_json::from_str(text).unwrap();
        if let Some(error) = answer.get("errors").or(answer.get("error")) {
            return Err(error.to_string());
        }
        Ok(match self {
            Http1 | Http2 | Sse => answer["result"].take(),
            RpcHttp1 | RpcHttp2 | RpcSocket => answer["result"]["result"].take(),
            Slop => answer["data"].take(),
        })
    }

    pub(super) async fn open(self, address: SocketAddr) -> Link {
        let channel = match self {
            RpcSocket => Channel::Socket(socket(address, "jsonrpc").await.into()),
            Slop => {
                let mut socket = socket(address, "slop").await;
                next_text(&mut socket).await.expect("a hello");
                Channel::Socket(socket.into())
            }
            _ => {
                let path = if matches!(self, RpcHttp1 | RpcHttp2) { "jsonrpc" } else { "forrst" };
                let client = match self {
                    Http1 | RpcHttp1 => Client::builder(),
                    _ => Client::builder().http2_prior_knowledge(),
                };
                let client = client.no_proxy().tls_certs_only([]).build().unwrap();
                let (posts, reading) = Default::default();
                Channel::Http { client, url: format!("http://{address}/{path}"), posts, reading }
            }
        };
        Link { wire: self, channel }
    }
}

pub(super) type Socket = WebSocketStream<TcpStream>;

/// A connection for which the system takes little that is not read.
pub(super) async fn connect(address: SocketAddr) -> TcpStream {
    let tcp = TcpSocket::new_v4().unwrap();
    tcp.set_recv_buffer_size(256 << 10).unwrap();
    tcp.connect(address).await.unwrap()
}

pub(super) async fn socket(address: SocketAddr, path: &str) -> Socket {
    soon(client_async(format!("ws://{address}/{path}"), connect(address).await)).await.unwrap().0
}

/// `None` once the socket has closed.
pub(super) async fn next_text(socket: &mut Socket) -> Option<String> {
    soon(async {
        loop {
            if let Message::Text(text) = socket.next().await?.ok()? {
                return Some(text.to_string());
            }
        }
    })
    .await
}

/// A client that reads nothing until it is told to.
pub(super) struct Link {
    wire: Wire,
    channel: Channel,
}

enum Channel {
    Socket(Box<Socket>),
    Http { client: Client, url: String, posts: JoinSet<String>, reading: CancellationToken },
}

impl Link {
    pub(super) async fn send(&mut self, message: impl ToString) {
        match &mut self.channel {
            Channel::Socket(socket) => soon(socket.send(message.to_string().into())).await.unwrap(),
            Channel::Http { client, url, posts, reading } => {
                let post = client.post(&*url).header("content-type", "application/json");
                let (post, reading) = (post.body(message.to_string()), reading.clone());
                posts.spawn(async move {
                    let response = post.send().await.unwrap();
                    reading.cancelled().await;
                    response.text().await.unwrap()
                });
            }
        }
    }

    pub(super) async fn next_text(&mut self) -> String {
        match &mut self.channel {
            Channel::Socket(socket) => next_text(socket).await.expect("the socket has closed"),
            Channel::Http { posts, reading, .. } => {
                reading.cancel();
                soon(posts.join_next()).await.unwrap().unwrap()
            }
        }
    }

    pub(super) async fn next(&mut self) -> Outcome {
        self.wire.outcome(&self.next_text().await)
    }

    pub(super) async fn ask(&mut self, message: impl ToString) -> Outcome {
        self.send(message).await;
        self.next().await
    }
}

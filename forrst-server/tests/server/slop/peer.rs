//! A service on a socket, and a consumer that speaks plain JSON to it.

use std::{collections::VecDeque, future::pending, net::SocketAddr};

use forrst_server::Service;
use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio_tungstenite::{
    MaybeTlsStream, WebSocketStream, connect_async,
    tungstenite::{Error, Message, client::IntoClientRequest},
};

use crate::support::soon;

pub(crate) async fn listen(service: &Service) -> SocketAddr {
    let server = service.bind("127.0.0.1:0").await.unwrap();
    let address = server.local_addr();
    tokio::spawn(server.run_until(pending()));
    address
}

pub(crate) struct Peer {
    pub(crate) socket: WebSocketStream<MaybeTlsStream<TcpStream>>,
    pub(crate) hello: Value,
    /// What came while the test waited for something else.
    pub(crate) unread: VecDeque<Value>,
}

impl Peer {
    pub(crate) async fn of(service: &Service) -> Self {
        Self::connect(listen(service).await, &[]).await.unwrap()
    }

    /// A refusal gives its HTTP status.
    pub(crate) async fn connect(
        address: SocketAddr,
        headers: &[(&'static str, &str)],
    ) -> Result<Self, u16> {
        let mut request = format!("ws://{address}/slop").into_client_request().unwrap();
        for (name, value) in headers {
            request.headers_mut().insert(*name, value.parse().unwrap());
        }
        let socket = match soon(connect_async(request)).await {
            Err(Error::Http(response)) => return Err(response.status().as_u16()),
            opened => opened.unwrap().0,
        };
        let mut peer = Self { socket, hello: Value::Null, unread: VecDeque::new() };
        peer.hello = peer.next(|_| true).await;
        Ok(peer)
    }

    pub(crate) async fn send(&mut self, message: impl ToString) {
        self.socket.send(Message::text(message.to_string())).await.unwrap();
    }

    /// The first message that is `wanted`.
    pub(crate) async fn next(&mut self, wanted: impl Fn(&Value) -> bool) -> Value {
        soon(async {
            loop {
                if let Some(place) = self.unread.iter().position(&wanted) {
                    return self.unread.remove(place).unwrap();
                }
                if let Message::Text(text) = self.socket.next().await.unwrap().unwrap() {
                    self.unread.push_back(serde_json::from_str(&text).unwrap());
                }
            }
        })
        .await
    }

    /// Reads to the end, and returns the close code if there was one.
    pub(crate) async fn closed(&mut self) -> Option<u16> {
        soon(async {
            loop {
                match self.socket.next().await?.ok()? {
                    Message::Text(it) => self.unread.push_back(serde_json::from_str(&it).unwrap()),
                    Message::Close(frame) => return Some(frame?.code.into()),
                    _ => {}
                }
            }
        })
        .await
    }

    pub(crate) async fn ask(&mut self, message: Value) -> Value {
        self.send(&message).await;
        self.next(|it| it["id"] == message["id"]).await
    }

    pub(crate) async fn subscribe(&mut self, id: &str, path: &str) -> Value {
        self.ask(json!({"type": "subscribe", "id": id, "path": path, "depth": -1})).await
    }

    pub(crate) async fn query(&mut self, path: &str, depth: i64) -> Value {
        self.ask(json!({"type": "query", "id": "q", "path": path, "depth": depth})).await
    }

    pub(crate) async fn invoke(&mut self, path: &str, action: &str, params: Value) -> Value {
        let invoke =
            json!({"type": "invoke", "id": "i", "path": path, "action": action, "params": params});
        self.ask(invoke).await
    }

    /// Starts a job, and returns the path of its task.
    pub(crate) async fn start(&mut self, name: &str) -> String {
        let result = self.invoke("/", "test.job", json!({"name": name})).await;
        assert_eq!(result["status"], "accepted", "{result}");
        format!("/tasks/{}", result["data"]["taskId"].as_str().unwrap())
    }

    /// The node at `path`, once it has that status.
    pub(crate) async fn task(&mut self, path: &str, status: &str) -> Value {
        self.subscribe("watch", "/").await;
        loop {
            let node = self.query(path, 0).await["tree"].take();
            if node["properties"]["status"] == status {
                return node;
            }
            self.next(|it| it["subscription"] == "watch").await;
        }
    }
}

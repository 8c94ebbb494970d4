//! The JSON-RPC 2.0 binding, through jsonrpsee's clients and through raw frames.

mod access;
mod calls;
mod events;
mod examples;
mod merged;
mod volume;

use std::net::SocketAddr;

use forrst_server::{Builder, Caller, Error, ErrorCode, Service};
use futures_util::{SinkExt, StreamExt};
use http::{HeaderName, request::Parts};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio_tungstenite::{
    MaybeTlsStream, WebSocketStream, connect_async,
    tungstenite::{self, Message, client::IntoClientRequest},
};

use crate::support::soon;

const STATUS: &str = "urn:cline:forrst:ext:async:fn:status";
const PING: &str = "urn:cline:forrst:fn:ping";

type Headers<'a> = &'a [(&'static str, &'a str)];

/// The token `key-NAME` belongs to the caller NAME.
fn with_tokens(node: Builder) -> Builder {
    node.authenticate(async |head: Parts| {
        let header = head.headers.get("authorization").and_then(|it| it.to_str().ok());
        let name = header.and_then(|it| it.strip_prefix("Bearer key-"));
        name.map(Caller::new).ok_or_else(|| Error::new(ErrorCode::Unauthorized, "no such token"))
    })
}

fn call(method: &str, params: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
}

/// The JSON-RPC code of an error, and the code of its first Forrst error.
#[track_caller]
fn codes(answer: &Value) -> (i64, &str) {
    let error = &answer["error"];
    let code = error["code"].as_i64().unwrap_or_else(|| panic!("no error: {answer}"));
    (code, error["data"]["errors"][0]["code"].as_str().unwrap_or_default())
}

/// Where a server answers JSON-RPC.
#[derive(Clone, Copy)]
pub(crate) struct Site(SocketAddr);

impl Site {
    pub(crate) async fn of(service: &Service) -> Self {
        let server = service.bind("127.0.0.1:0").await.unwrap();
        let site = Self(server.local_addr());
        tokio::spawn(server.run_until(std::future::pending()));
        site
    }

    fn url(self, scheme: &str) -> String {
        format!("{scheme}://{}/jsonrpc", self.0)
    }

    /// The status, and the body unless it is empty.
    async fn post_text(self, headers: Headers<'_>, body: String) -> (u16, Option<Value>) {
        let post = reqwest::Client::builder().no_proxy().build().unwrap().post(self.url("http"));
        let post = post.header("content-type", "application/json").body(body);
        let post = headers.iter().fold(post, |post, (name, value)| post.header(*name, *value));
        let response = soon(post.send()).await.unwrap();
        let (status, body) = (response.status().as_u16(), response.bytes().await.unwrap());
        (status, (!body.is_empty()).then(|| serde_json::from_slice(&body).unwrap()))
    }

    pub(crate) async fn post(self, headers: Headers<'_>, request: Value) -> Value {
        self.post_text(headers, request.to_string()).await.1.unwrap()
    }

    /// A socket, or the status that refused it.
    async fn try_open(self, headers: Headers<'_>) -> Result<Socket, u16> {
        let mut request = self.url("ws").into_client_request().unwrap();
        for (name, value) in headers {
            request.headers_mut().insert(HeaderName::from_static(name), value.parse().unwrap());
        }
        match soon(connect_async(request)).await {
            Ok((stream, _)) => Ok(Socket(stream)),
            Err(tungstenite::Error::Http(response)) => Err(response.status().as_u16()),
            Err(error) => panic!("{error}"),
        }
    }

    pub(crate) async fn open(self, headers: Headers<'_>) -> Socket {
        self.try_open(headers).await.unwrap()
    }
}

#[derive(Debug)]
pub(crate) struct Socket(WebSocketStream<MaybeTlsStream<TcpStream>>);

impl Socket {
    async fn send(&mut self, text: impl ToString) {
        soon(self.0.send(Message::text(text.to_string()))).await.unwrap();
    }

    /// The next message, unless the socket closes first.
    async fn try_next(&mut self) -> Option<Value> {
        soon(async {
            loop {
                if let Message::Text(text) = self.0.next().await?.ok()? {
                    return Some(serde_json::from_str(&text).unwrap());
                }
            }
        })
        .await
    }

    async fn next(&mut self) -> Value {
        self.try_next().await.expect("the socket has closed")
    }

    /// Sends a request whose answer has to be the next message.
    async fn ask(&mut self, method: &str, params: Value) -> Value {
        self.send(call(method, params)).await;
        let answer = self.next().await;
        assert_eq!(answer["id"], 1, "{answer}");
        answer
    }

    pub(crate) async fn subscribe(&mut self, params: Value) -> Value {
        let answer = self.ask("forrst.subscribe", params).await;
        answer.get("result").unwrap_or_else(|| panic!("{answer}")).clone()
    }

    pub(crate) async fn event(&mut self) -> Value {
        let message = self.next().await;
        assert_eq!(message["method"], "forrst.event", "{message}");
        message["params"].get("result").unwrap_or_else(|| panic!("{message}")).clone()
    }

    /// The record in the next event of that type.
    async fn until(&mut self, kind: &str) -> Value {
        loop {
            let event = self.event().await;
            if event["type"] == kind {
                return event["operation"].clone();
            }
        }
    }
}

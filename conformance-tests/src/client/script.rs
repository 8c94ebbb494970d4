//! A server on loopback that says what a case has written for it, and notes what it is asked.

use std::{io, sync::Arc, time::Instant};

use axum::{
    Router,
    body::{Body, Bytes},
    response::Response,
};
use forrst_core::{extension, system::CAPABILITIES};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::{net::TcpListener, sync::oneshot};

use crate::{exchange::entry, forms::items};

pub(super) const FUNCTION: &str = "reports.generate";
pub(super) const OPERATION: &str = "op_41";
/// A client that asks more often than this is in a loop, and is no longer noted.
const MOST_REQUESTS: usize = 200;

#[derive(Clone)]
pub(super) struct Reply {
    pub(super) status: u16,
    pub(super) retry_after: Option<&'static str>,
    pub(super) content: Content,
}

#[derive(Clone)]
pub(super) enum Content {
    /// The members of a response, but for the usual `protocol` and `id`.
    Members(Value),
    Page(&'static str),
    /// The connection ends in its place.
    Lost,
}

impl Reply {
    pub(super) const LOST: Self = Self { status: 200, retry_after: None, content: Content::Lost };

    pub(super) fn members(status: u16, members: Value) -> Self {
        Self { status, retry_after: None, content: Content::Members(members) }
    }

    pub(super) fn page(status: u16, text: &'static str) -> Self {
        Self { status, retry_after: None, content: Content::Page(text) }
    }

    pub(super) fn result(result: Value) -> Self {
        Self::members(200, json!({"result": result}))
    }

    pub(super) fn error(status: u16, code: &str, details: Value) -> Self {
        let error = json!({"code": code, "message": "the script says so", "details": details});
        Self::members(status, json!({"result": null, "errors": [error]}))
    }

    /// `more` is added to its data.
    pub(super) fn acceptance(more: Value) -> Self {
        let poll = json!({"function": extension::STATUS.name(), "version": "1.0.0", "arguments": {"operation_id": OPERATION}});
        let data =
            merged(json!({"operation_id": OPERATION, "status": "pending", "poll": poll}), more);
        Self::result(Value::Null).with("urn:forrst:ext:async", data)
    }

    pub(super) fn record(status: &str, more: Value) -> Self {
        Self::result(merged(json!({"operation_id": OPERATION, "status": status}), more))
    }

    pub(super) fn processing() -> Self {
        Self::record("processing", json!({}))
    }

    /// The record of an operation whose result is 7.
    pub(super) fn completed() -> Self {
        Self::record("completed", json!({"result": 7}))
    }

    /// Gives it the data of one extension, in place of any other.
    pub(super) fn with(mut self, urn: &str, data: Value) -> Self {
        if let Content::Members(members) = &mut self.content {
            members["extensions"] = json!([{"urn": urn, "data": data}]);
        }
        self
    }

    fn response(self, id: &Value) -> Response {
        let (kind, body) = match self.content {
            Content::Members(members) => {
                let usual = json!({"protocol": {"name": "forrst", "version": "0.1.0"}, "id": id});
                ("application/json", Body::from(merged(usual, members).to_string()))
            }
            Content::Page(text) => ("text/html", Body::from(text)),
            Content::Lost => (
                "application/json",
                Body::from_stream(futures_util::stream::iter([Err::<Bytes, _>("lost")])),
            ),
        };
        let mut response = Response::new(body);
        *response.status_mut() = StatusCode::from_u16(self.status).unwrap_or_default();
        let headers = [(header::CONTENT_TYPE, Some(kind)), (header::RETRY_AFTER, self.retry_after)];
        let given =
            |(name, it): (HeaderName, Option<_>)| Some((name, HeaderValue::from_static(it?)));
        response.headers_mut().extend(headers.into_iter().filter_map(given));
        response
    }
}

pub(super) fn merged(mut object: Value, more: Value) -> Value {
    if let (Some(object), Value::Object(more)) = (object.as_object_mut(), more) {
        object.extend(more);
    }
    object
}

/// The replies, in their order. The last of each list is given again and again.
#[derive(Clone, Default)]
pub(super) struct Script {
    pub(super) submits: Vec<Reply>,
    /// To all other calls but that of `capabilities`.
    pub(super) polls: Vec<Reply>,
    /// Whether it refuses every extension, as a server that has none may.
    pub(super) is_plain: bool,
}

/// A request that has come.
#[derive(Clone)]
pub(super) struct Seen {
    pub(super) at: Instant,
    pub(super) method: Method,
    pub(super) content_type: Option<String>,
    /// Null if it is not JSON.
    pub(super) json: Value,
}

impl Seen {
    pub(super) fn function(&self) -> &str {
        self.json["call"]["function"].as_str().unwrap_or_default()
    }

    pub(super) fn key(&self) -> Option<&str> {
        entry(&self.json, "idempotency")?["options"]["key"].as_str()
    }
}

/// Listens until it is dropped.
pub(super) struct Stage {
    pub(super) url: String,
    pub(super) seen: Arc<Mutex<Vec<Seen>>>,
    _stop: oneshot::Sender<()>,
}

impl Script {
    pub(super) fn new(submits: impl Into<Vec<Reply>>, polls: impl Into<Vec<Reply>>) -> Self {
        Self { submits: submits.into(), polls: polls.into(), is_plain: false }
    }

    /// An operation that is accepted at once, and whose polls get these replies.
    pub(super) fn accepting(polls: impl Into<Vec<Reply>>) -> Self {
        Self::new([Reply::acceptance(json!({}))], polls)
    }

    pub(super) async fn play(self) -> io::Result<Stage> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let url = format!("http://{}/forrst", listener.local_addr()?);
        let (script, seen, (stop, stopped)) =
            (Arc::new(Mutex::new(self)), Arc::<Mutex<Vec<Seen>>>::default(), oneshot::channel());
        let noted = seen.clone();
        let answer = async move |method: Method, headers: HeaderMap, body: Bytes| {
            let content_type =
                headers.get(header::CONTENT_TYPE).and_then(|it| Some(it.to_str().ok()?.to_owned()));
            let json = serde_json::from_slice(&body).unwrap_or_default();
            let request = Seen { at: Instant::now(), method, content_type, json };
            let (response, mut all) =
                (script.lock().reply(&request).response(&request.json["id"]), noted.lock());
            if all.len() < MOST_REQUESTS {
                all.push(request);
            }
            response
        };
        let server = axum::serve(listener, Router::new().fallback(answer));
        tokio::spawn(
            server
                .with_graceful_shutdown(async { stopped.await.unwrap_or_default() })
                .into_future(),
        );
        Ok(Stage { url, seen, _stop: stop })
    }

    fn reply(&mut self, request: &Seen) -> Reply {
        let declared =
            Vec::from_iter(items(&request.json["extensions"]).iter().map(|it| &it["urn"]));
        let replies = match request.function() {
            _ if self.is_plain && !declared.is_empty() => {
                return Reply::error(
                    400,
                    "EXTENSION_NOT_SUPPORTED",
                    json!({"unsupported": declared, "supported": []}),
                );
            }
            name if name == CAPABILITIES.name() => {
                let served = ["async", "idempotency"].iter().filter(|_| !self.is_plain);
                let served =
                    Vec::from_iter(served.map(|it| json!({"urn": format!("urn:forrst:ext:{it}")})));
                let result = json!({"service": "script", "protocol_versions": ["0.1.0"], "extensions": served, "functions": [FUNCTION]});
                return Reply::result(result);
            }
            FUNCTION => &mut self.submits,
            _ => &mut self.polls,
        };
        match replies.len() {
            0 => Reply::error(404, "FUNCTION_NOT_FOUND", json!({})),
            1 => replies[0].clone(),
            _ => replies.remove(0),
        }
    }
}

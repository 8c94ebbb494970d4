//! A server that answers from a script, and keeps what it was sent.

use std::{collections::VecDeque, io, net::SocketAddr, sync::Arc, time::Duration};

use axum::{
    Router,
    body::{Body, Bytes},
    extract::ConnectInfo,
    response::Response,
    routing::post,
};
use forrst_client::{Client, ClientBuilder, Function, HeaderMap};
use futures_util::stream;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::{net::TcpSocket, time::Instant};

pub(crate) const WORK: Function<(), u32> = Function::new("test.work", "1.0.0");
pub(crate) const STATUS: &str = "urn:cline:forrst:ext:async:fn:status";
pub(crate) const CAPABILITIES: &str = "urn:cline:forrst:fn:capabilities";
pub(crate) const SUBMIT: &str = "urn:rust:forrst:ext:submit";
const OPERATIONS: &str = "urn:rust:forrst:ext:operations";
pub(crate) const ASYNC: &str = "urn:forrst:ext:async";
pub(crate) const IDEMPOTENCY: &str = "urn:forrst:ext:idempotency";

#[derive(Clone)]
enum Content {
    /// An envelope's members. The protocol and the request's id are filled in.
    Envelope(Value),
    Text(String),
    /// Zeros in pieces, without a length.
    Chunks(usize),
    Reset,
    Silence,
}

#[derive(Clone)]
pub(crate) struct Reply {
    status: u16,
    headers: Vec<(&'static str, String)>,
    content: Content,
}

impl Reply {
    fn new(status: u16, content: Content) -> Self {
        Self { status, headers: Vec::new(), content }
    }

    pub(crate) fn header(mut self, name: &'static str, value: &str) -> Self {
        self.headers.push((name, value.to_owned()));
        self
    }

    pub(crate) fn data(mut self, urn: &str, data: Value) -> Self {
        let Content::Envelope(members) = &mut self.content else { panic!("no envelope") };
        members["extensions"] = json!([{"urn": urn, "data": data}]);
        self
    }

    pub(crate) fn of_operation(self, status: &str) -> Self {
        self.data(ASYNC, json!({"operation_id": "op_1", "status": status, "retry_after": 0}))
    }

    async fn send(self, request: &Value) -> Response {
        let body = match self.content {
            Content::Envelope(mut members) => {
                let envelope = members.as_object_mut().unwrap();
                envelope.entry("protocol").or_insert(json!({"name": "forrst", "version": "0.1.0"}));
                envelope.entry("id").or_insert(request["id"].clone());
                Body::from(members.to_string())
            }
            Content::Text(text) => Body::from(text),
            Content::Chunks(count) => {
                Body::from_stream(stream::iter((0..count).map(|_| io::Result::Ok(vec![0; 100]))))
            }
            Content::Reset => {
                Body::from_stream(stream::iter([Err::<Bytes, _>(io::Error::other("reset"))]))
            }
            Content::Silence => std::future::pending().await,
        };
        let mut response = Response::builder().status(self.status);
        for (name, value) in self.headers {
            response = response.header(name, value);
        }
        response.body(body).unwrap()
    }
}

pub(crate) fn envelope(status: u16, members: Value) -> Reply {
    Reply::new(status, Content::Envelope(members))
}

pub(crate) fn ok(result: Value) -> Reply {
    envelope(200, json!({"result": result}))
}

pub(crate) fn error(code: &str, details: Value) -> Reply {
    let errors = json!([{"code": code, "message": "scripted", "details": details}]);
    let status = forrst_client::ErrorCode::from(code).http_status();
    envelope(status, json!({"result": null, "errors": errors}))
}

pub(crate) fn refuse(code: &str) -> Reply {
    error(code, json!({}))
}

pub(crate) fn accepted() -> Reply {
    ok(Value::Null).of_operation("pending")
}

pub(crate) fn record(status: &str, mut members: Value) -> Reply {
    members["operation_id"] = "op_1".into();
    members["status"] = status.into();
    members["retry_after"] = 0.into();
    ok(members)
}

pub(crate) fn completed() -> Reply {
    record("completed", json!({"result": 7}))
}

/// The capabilities of this project's server.
pub(crate) fn current() -> Reply {
    capabilities(json!([{"urn": SUBMIT}, {"urn": OPERATIONS, "features": ["atomic_keys"]}]))
}

/// Those of its first release.
pub(crate) fn released() -> Reply {
    capabilities(json!([{"urn": IDEMPOTENCY}, {"urn": OPERATIONS}]))
}

fn capabilities(extensions: Value) -> Reply {
    ok(json!({"service": "mock", "protocol_versions": ["0.1.0"], "extensions": extensions}))
}

pub(crate) fn page(status: u16, text: &str) -> Reply {
    Reply::new(status, Content::Text(text.to_owned()))
}

pub(crate) fn chunks(count: usize) -> Reply {
    Reply::new(200, Content::Chunks(count))
}

pub(crate) fn reset() -> Reply {
    Reply::new(200, Content::Reset)
}

pub(crate) fn silence() -> Reply {
    Reply::new(200, Content::Silence)
}

#[derive(Clone)]
pub(crate) struct Seen {
    pub(crate) headers: HeaderMap,
    pub(crate) body: Value,
    pub(crate) at: Instant,
    pub(crate) peer: SocketAddr,
}

impl Seen {
    pub(crate) fn function(&self) -> &str {
        self.body["call"]["function"].as_str().unwrap()
    }

    /// The last part of the function's name, and the arguments.
    pub(crate) fn summary(&self) -> String {
        format!(
            "{} {}",
            self.function().rsplit(':').next().unwrap(),
            self.body["call"]["arguments"]
        )
    }

    fn extensions(&self) -> impl Iterator<Item = &Value> {
        self.body["extensions"].as_array().into_iter().flatten()
    }

    /// The options of an extension, or null if it was not declared.
    pub(crate) fn options(&self, urn: &str) -> Value {
        let found = self.extensions().find(|extension| extension["urn"] == urn);
        found.map(|extension| extension["options"].clone()).unwrap_or_default()
    }

    /// The short names of the declared extensions, such as `async idempotency`.
    pub(crate) fn declared(&self) -> String {
        let urns = self.extensions().map(|extension| extension["urn"].as_str().unwrap());
        urns.filter_map(|urn| urn.rsplit(':').next()).collect::<Vec<_>>().join(" ")
    }
}

/// A port that is ours and refuses connections until it is served, and its URL.
pub(crate) fn closed_port() -> (TcpSocket, String) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("http://{}/forrst", socket.local_addr().unwrap());
    (socket, url)
}

pub(crate) struct Mock {
    pub(crate) url: String,
    seen: Arc<Mutex<Vec<Seen>>>,
}

impl Mock {
    pub(crate) fn script(replies: impl IntoIterator<Item = Reply>) -> Self {
        let replies = Mutex::new(replies.into_iter().collect::<VecDeque<_>>());
        Self::new(move |_| replies.lock().pop_front().unwrap_or(page(418, "the script is over")))
    }

    pub(crate) fn new(reply: impl Fn(&Seen) -> Reply + Send + Sync + 'static) -> Self {
        Self::on(closed_port(), reply)
    }

    pub(crate) fn on(
        (socket, url): (TcpSocket, String),
        reply: impl Fn(&Seen) -> Reply + Send + Sync + 'static,
    ) -> Self {
        let (reply, seen) = (Arc::new(reply), Arc::<Mutex<Vec<Seen>>>::default());
        let log = seen.clone();
        let handler = move |ConnectInfo(peer), headers: HeaderMap, body: Bytes| async move {
            let body = serde_json::from_slice(&body).unwrap();
            let request = Seen { headers, body, at: Instant::now(), peer };
            log.lock().push(request.clone());
            reply(&request).send(&request.body).await
        };
        let router = Router::new().route("/forrst", post(handler));
        let router = router.into_make_service_with_connect_info::<SocketAddr>();
        tokio::spawn(axum::serve(socket.listen(64).unwrap(), router).into_future());
        Self { url, seen }
    }

    pub(crate) fn builder(&self) -> ClientBuilder {
        Client::builder(&self.url)
    }

    pub(crate) fn client(&self) -> Client {
        self.builder().build().unwrap()
    }

    pub(crate) fn seen(&self) -> Vec<Seen> {
        self.seen.lock().clone()
    }

    pub(crate) fn each<T>(&self, part: impl Fn(&Seen) -> T) -> Vec<T> {
        self.seen().iter().map(part).collect()
    }

    pub(crate) fn functions(&self) -> Vec<String> {
        self.each(|seen| seen.function().to_owned())
    }

    /// The time between the first two requests.
    pub(crate) fn gap(&self) -> Duration {
        let seen = self.seen();
        seen[1].at - seen[0].at
    }
}

/// What `call` makes of these replies.
pub(crate) async fn call(
    replies: impl IntoIterator<Item = Reply>,
) -> Result<u32, forrst_client::Error> {
    Mock::script(replies).client().call(WORK, &()).await
}

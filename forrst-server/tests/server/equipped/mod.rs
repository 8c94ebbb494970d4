//! The extensions that lock, limit, queue, mask or post. The conformance suite has their wire forms, and these
//! tests what it cannot see: several nodes, crashes, the store, and who may do what.

mod answers;
mod combined;
mod limits;
mod locks;
mod masking;
#[cfg(unix)]
mod nodes;
mod tokens;
mod webhooks;
mod windows;

use axum::{Router, body::Bytes};
use forrst_server::Caller;
use http::{HeaderMap, StatusCode};
use serde_json::json;
use tokio::sync::mpsc;

use crate::support::{Backend, Draft, Reply, flows::*, on_each_store, request, soon};

const INLINE: Function<Value, Value> = Function::new("test.inline", "1.0.0");
const SECRET: &str = "whsec_c2VjcmV0IGZvciB0aGUgdGVzdHM=";
const HOUR: Duration = Duration::from_secs(3600);

fn seconds(count: u32) -> Value {
    json!({"value": count, "unit": "second"})
}

/// `TENANT/ID`, where the id `admin` has that role.
fn caller(name: &str) -> Option<Caller> {
    let (tenant, id) = name.split_once('/')?;
    Some(Caller::new(id).with_tenant(tenant).with_admin(id == "admin"))
}

fn lock_function(name: &str, arguments: Value) -> Draft {
    request(&format!("urn:cline:forrst:ext:atomic-lock:fn:{name}"), arguments)
}

fn cancel_token(token: &str) -> Draft {
    request("urn:cline:forrst:ext:cancellation:fn:cancel", json!({"token": token}))
}

/// The first error's code, or `ok`.
fn code(reply: &Reply) -> &str {
    reply.0["errors"][0]["code"].as_str().unwrap_or("ok")
}

async fn url_of(service: &Service) -> String {
    let server = service.bind("127.0.0.1:0").await.unwrap();
    let url = server.url();
    tokio::spawn(server.run_until(std::future::pending()));
    url
}

/// Takes what a server posts.
struct Inbox {
    url: String,
    posts: mpsc::UnboundedReceiver<(HeaderMap, Bytes)>,
}

impl Inbox {
    /// Gives the status 503 for the first `refusals` posts.
    async fn open(refusals: usize) -> Self {
        let (sender, posts) = mpsc::unbounded_channel();
        let count = Arc::new(Mutex::new(0));
        let take = async move |headers: HeaderMap, body: Bytes| {
            let _ = sender.send((headers, body));
            *count.lock() += 1;
            if *count.lock() <= refusals { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::OK }
        };
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/hook", listener.local_addr().unwrap());
        tokio::spawn(axum::serve(listener, Router::new().fallback(take)).into_future());
        Self { url, posts }
    }

    async fn next(&mut self) -> (HeaderMap, Bytes) {
        soon(self.posts.recv()).await.unwrap()
    }

    async fn json(&mut self) -> Value {
        serde_json::from_slice(&self.next().await.1).unwrap()
    }
}

fn posting(node: Builder) -> Builder {
    node.callback_secret(SECRET).callback_allow("127.0.0.1")
}

//! A proxy that changes what passes through it.

use std::sync::{Arc, Mutex};

use axum::{Router, body::Bytes};
use http::{HeaderMap, Method, StatusCode, header};
use serde_json::Value;

#[derive(Clone, Copy)]
pub(super) struct Fault {
    pub(super) request: fn(&mut Value),
    pub(super) response: fn(&mut Passing),
}

/// A response on its way back.
pub(super) struct Passing {
    /// As the runner sent it; null if that was not JSON.
    pub(super) request: Value,
    pub(super) status: u16,
    pub(super) headers: HeaderMap,
    pub(super) body: Value,
    /// Kept from one response to the next; null at first.
    pub(super) memory: Value,
}

impl Passing {
    /// Whether the name of the function that was called ends with `name`.
    pub(super) fn calls(&self, name: &str) -> bool {
        self.request["call"]["function"].as_str().is_some_and(|it| it.ends_with(name))
    }

    /// The data of the extension with that name.
    pub(super) fn data(&mut self, name: &str) -> Option<&mut Value> {
        let replies = self.body.get_mut("extensions")?.as_array_mut()?;
        let named = |reply: &&mut Value| reply["urn"].as_str().is_some_and(|it| it.ends_with(name));
        replies.iter_mut().find(named)?.get_mut("data")
    }

    /// The first error, if it has that code.
    pub(super) fn error(&mut self, code: &str) -> Option<&mut Value> {
        self.body.pointer_mut("/errors/0").filter(|error| error["code"] == code)
    }
}

/// Returns the proxy's URL.
pub(super) async fn start(upstream: String, fault: Fault) -> String {
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
    let memory = Arc::new(Mutex::new(Value::Null));
    let forward = async move |method: Method, mut headers: HeaderMap, mut body: Bytes| {
        let request: Value = serde_json::from_slice(&body).unwrap_or_default();
        let mut changed = request.clone();
        if changed.is_object() {
            (fault.request)(&mut changed);
        }
        if changed != request {
            body = changed.to_string().into();
        }
        headers.remove(header::CONTENT_LENGTH);
        let answer =
            client.request(method, upstream).headers(headers).body(body).send().await.unwrap();
        let (status, mut headers) = (answer.status().as_u16(), answer.headers().clone());
        headers.remove(header::CONTENT_LENGTH);
        let bytes = answer.bytes().await.unwrap();
        let body: Value = serde_json::from_slice(&bytes).unwrap_or_default();

        let mut kept = memory.lock().unwrap();
        let mut passing =
            Passing { request, status, headers, body: body.clone(), memory: kept.take() };
        (fault.response)(&mut passing);
        *kept = passing.memory;
        let bytes = if passing.body == body { bytes } else { passing.body.to_string().into() };
        (StatusCode::from_u16(passing.status).unwrap(), passing.headers, bytes)
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/forrst", listener.local_addr().unwrap());
    let app = Router::new().fallback(forward).layer(axum::extract::DefaultBodyLimit::disable());
    tokio::spawn(axum::serve(listener, app).into_future());
    url
}

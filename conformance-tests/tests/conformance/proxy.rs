//! A proxy that changes what passes through it.

use std::sync::{Arc, Mutex};

use axum::{
    Router,
    body::{Body, Bytes},
};
use futures_util::stream;
use http::{HeaderMap, Method, StatusCode, header};
use serde_json::{Value, json};

#[derive(Clone)]
pub(crate) struct Fault {
    /// Sees the request's headers as its member `headers`, which is not sent on.
    request: Arc<dyn Fn(&mut Value) + Send + Sync>,
    response: Arc<dyn Fn(&mut Passing) + Send + Sync>,
}

impl Fault {
    pub(crate) fn new(
        request: impl Fn(&mut Value) + Send + Sync + 'static,
        response: impl Fn(&mut Passing) + Send + Sync + 'static,
    ) -> Self {
        Self { request: Arc::new(request), response: Arc::new(response) }
    }
}

/// A response on its way back.
pub(crate) struct Passing {
    /// As the runner sent it; null if that was not JSON.
    pub(crate) request: Value,
    pub(crate) raw: Bytes,
    pub(crate) method: Method,
    request_headers: HeaderMap,
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Value,
    /// Whether the connection ends in place of the body.
    pub(crate) is_cut_off: bool,
    /// Kept from one response to the next; null at first.
    pub(crate) memory: Value,
}

impl Passing {
    /// Whether the name of the function that was called ends with `name`.
    pub(crate) fn calls(&self, name: &str) -> bool {
        self.request["call"]["function"].as_str().is_some_and(|it| it.ends_with(name))
    }

    /// Whether `kind` is empty, ends the function's name, or is the error's code or the key's status.
    pub(crate) fn is(&self, kind: &str) -> bool {
        let mut replies = self.body["extensions"].as_array().into_iter().flatten();
        kind.is_empty()
            || self.calls(kind)
            || self.body["errors"][0]["code"] == kind
            || replies.any(|it| it["data"]["key"].is_string() && it["data"]["status"] == kind)
    }

    /// A header of the request.
    pub(crate) fn sent(&self, header: &str) -> &str {
        self.request_headers.get(header).map_or("", |it| it.to_str().unwrap())
    }

    /// The data of the extension with that name.
    pub(crate) fn data(&mut self, name: &str) -> Option<&mut Value> {
        let replies = self.body.get_mut("extensions")?.as_array_mut()?;
        let named = |reply: &&mut Value| reply["urn"].as_str().is_some_and(|it| it.ends_with(name));
        replies.iter_mut().find(named)?.get_mut("data")
    }

    /// The first error, if it has that code.
    pub(crate) fn error(&mut self, code: &str) -> Option<&mut Value> {
        self.body.pointer_mut("/errors/0").filter(|error| error["code"] == code)
    }

    /// Replaces the response by a success.
    pub(crate) fn succeed(&mut self, result: Value) {
        self.status = 200;
        self.body =
            json!({"protocol": self.body["protocol"], "id": self.body["id"], "result": result});
    }

    /// Replaces the response by a failure.
    pub(crate) fn fail(&mut self, status: u16, code: &str) {
        self.succeed(Value::Null);
        self.status = status;
        self.body["errors"] = json!([{"code": code, "message": "the proxy says so"}]);
    }
}

/// Returns the proxy's URL.
pub(crate) async fn start(upstream: String, fault: Fault) -> String {
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
    let memory = Arc::new(Mutex::new(Value::Null));
    let forward = async move |method: Method, mut request_headers: HeaderMap, raw: Bytes| {
        request_headers.remove(header::CONTENT_LENGTH);
        let request: Value = serde_json::from_slice(&raw).unwrap_or_default();
        let mut changed = request.clone();
        if changed.is_object() {
            let shown = request_headers.iter().map(|(name, it)| (name.as_str(), it.to_str().ok()));
            changed["headers"] = shown.collect();
            (fault.request)(&mut changed);
            changed.as_object_mut().unwrap().remove("headers");
        }
        let body = if changed == request { raw.clone() } else { changed.to_string().into() };
        let sending = client.request(method.clone(), upstream).headers(request_headers.clone());
        let answer = sending.body(body).send().await.unwrap();
        let (status, mut headers) = (answer.status().as_u16(), answer.headers().clone());
        headers.remove(header::CONTENT_LENGTH);
        let bytes = answer.bytes().await.unwrap();
        let body: Value = serde_json::from_slice(&bytes).unwrap_or_default();

        let mut kept = memory.lock().unwrap();
        let mut passing = Passing {
            request,
            raw,
            method,
            request_headers,
            status,
            headers,
            body: body.clone(),
            is_cut_off: false,
            memory: kept.take(),
        };
        (fault.response)(&mut passing);
        *kept = passing.memory;
        let bytes = if passing.body == body { bytes } else { passing.body.to_string().into() };
        let body = match passing.is_cut_off {
            true => Body::from_stream(stream::iter([Err::<Bytes, _>("cut off")])),
            false => Body::from(bytes),
        };
        (StatusCode::from_u16(passing.status).unwrap(), passing.headers, body)
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/forrst", listener.local_addr().unwrap());
    let app = Router::new().fallback(forward).layer(axum::extract::DefaultBodyLimit::disable());
    tokio::spawn(axum::serve(listener, app).into_future());
    url
}

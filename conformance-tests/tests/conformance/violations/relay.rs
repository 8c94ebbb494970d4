//! Changes what a server posts, on its way to the runner's receiver.

use axum::{Router, body::Bytes};
use http::{HeaderMap, Method, StatusCode, header};
use serde_json::Value;

/// Puts a relay before the request's `callback_url`. It sends on so many changed copies of a
/// callback, follows redirects, and tells the server that all went well. The header `x-use-put`
/// changes its method.
pub(super) fn relay(request: &mut Value, copies: usize, change: fn(&mut HeaderMap, &mut Value)) {
    let Some(options) = request.pointer_mut("/extensions/0/options") else { return };
    let place = if options["callback"].is_object() { "/callback/url" } else { "/callback_url" };
    let Some(option) = options.pointer_mut(place) else { return };
    let receiver = option.as_str().unwrap().to_owned();
    let forward = async move |mut headers: HeaderMap, body: Bytes| {
        let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
        let mut body: Value = serde_json::from_slice(&body).unwrap();
        headers.remove(header::CONTENT_LENGTH);
        for _ in 0..copies {
            change(&mut headers, &mut body);
            let method = if headers.contains_key("x-use-put") { Method::PUT } else { Method::POST };
            // The run may be over, and its receiver gone.
            let _ = client
                .request(method, &receiver)
                .headers(headers.clone())
                .body(body.to_string())
                .send()
                .await;
        }
        StatusCode::OK
    };
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    *option = format!("http://{}/", listener.local_addr().unwrap()).into();
    let listener = tokio::net::TcpListener::from_std(listener).unwrap();
    tokio::spawn(axum::serve(listener, Router::new().fallback(forward)).into_future());
}

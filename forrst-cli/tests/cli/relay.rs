//! A proxy in front of a test's server, which notes the calls and can lose an answer.

use std::sync::{Arc, Mutex};

use axum::{Json, routing::post};
use http::StatusCode;
use serde_json::Value;

use crate::support::{Server, serve_json};

pub(crate) struct Relay {
    pub(crate) url: String,
    functions: Arc<Mutex<Vec<String>>>,
}

impl Relay {
    /// The first call of a function whose name ends in `lose` takes effect, but gets a 502.
    pub(crate) async fn to(server: &Server, lose: Option<&'static str>) -> Self {
        let (target, functions) = (server.url(), Arc::<Mutex<Vec<String>>>::default());
        let (http, seen) =
            (reqwest::Client::builder().no_proxy().build().unwrap(), functions.clone());
        let pass = move |Json(request): Json<Value>| async move {
            let function = request["call"]["function"].as_str().unwrap().to_owned();
            let is_first = !seen.lock().unwrap().contains(&function);
            let is_lost = is_first && lose.is_some_and(|end| function.ends_with(end));
            seen.lock().unwrap().push(function);
            let post = http.post(target).header("content-type", "application/json");
            let answer = post.body(request.to_string()).send().await.unwrap();
            match is_lost {
                true => (StatusCode::BAD_GATEWAY, "Bad Gateway".to_owned()),
                false => (answer.status(), answer.text().await.unwrap()),
            }
        };
        Self { url: serve_json(post(pass)).await, functions }
    }

    pub(crate) fn functions(&self) -> Vec<String> {
        self.functions.lock().unwrap().clone()
    }
}

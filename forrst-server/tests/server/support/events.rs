//! A client's end of the stream extension.

use forrst_server::Service;
use serde_json::{Value, json};

use super::{Draft, Reply, soon};

pub(crate) struct Events {
    pub(crate) response: reqwest::Response,
    unread: String,
}

impl Events {
    pub(crate) async fn of(service: &Service, draft: Draft) -> Self {
        let server = service.bind("127.0.0.1:0").await.unwrap();
        let url = server.url().to_string();
        tokio::spawn(server.run_until(std::future::pending()));
        Self::at(&url, draft).await
    }

    pub(crate) async fn at(url: &str, draft: Draft) -> Self {
        let post = reqwest::Client::builder().no_proxy().build().unwrap().post(url);
        let body = draft.with("stream", json!({"accept": true})).0;
        let post = post.header("content-type", "application/json").body(format!("{body:#}"));
        Self { response: soon(post.send()).await.unwrap(), unread: String::new() }
    }

    pub(crate) async fn next(&mut self) -> Option<(String, Value)> {
        assert_eq!(self.response.headers()["content-type"], "text/event-stream");
        while !self.unread.contains("\n\n") {
            self.unread += str::from_utf8(&soon(self.response.chunk()).await.unwrap()?).unwrap();
        }
        let event: String = self.unread.drain(..self.unread.find("\n\n")? + 2).collect();
        let Some(event) = event.strip_prefix("event: ") else {
            return Some(("comment".into(), Value::Null));
        };
        let (name, data) = event.trim_end().split_once("\ndata: ").unwrap();
        assert!(!data.contains('\n'), "{data}");
        Some((name.to_owned(), serde_json::from_str(data).unwrap()))
    }

    /// The data of the next event with that name. Only comments and progress may come before it.
    pub(crate) async fn expect(&mut self, wanted: &str) -> Value {
        loop {
            match self.next().await.unwrap() {
                (name, data) if name == wanted => return data,
                (name, data) => assert!(name == "comment" || name == "progress", "{name}: {data}"),
            }
        }
    }

    pub(crate) async fn plain(self) -> Reply {
        Reply(serde_json::from_slice(&self.response.bytes().await.unwrap()).unwrap())
    }
}

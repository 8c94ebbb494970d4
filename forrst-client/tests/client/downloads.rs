//! Downloads, from a server whose responses break, stall and lie.

use std::{
    collections::VecDeque,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

use forrst_client::{Client, ClientBuilder, Error, HeaderMap};
use futures_util::StreamExt;
use parking_lot::Mutex;
use serde_json::json;
use sha2::{Digest, Sha256};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

use crate::mock::closed_port;

const NAME: &str = "März #1 50%.csv";
const CONTENT: &str = "0123456789";
/// At the end of a response, it keeps the connection open.
const STALL: &str = "<stall>";

fn sha256(text: &str) -> String {
    hex::encode(Sha256::digest(text))
}

/// `body` may be shorter than `length`.
fn response(head: &str, length: usize, body: &str) -> String {
    format!("HTTP/1.1 {head}\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n{body}")
}

fn whole(head: &str, body: &str) -> String {
    response(head, body.len(), body)
}

fn record_of(content: &str, url: &str) -> String {
    let artifact = json!({"name": NAME, "size": content.len(), "media_type": "text/csv",
                          "sha256": sha256(content), "url": url});
    let record = json!({"operation_id": "op_1", "status": "completed", "artifacts": [artifact]});
    whole("200 OK", &record.to_string())
}

fn record() -> String {
    record_of(CONTENT, "/without/the/prefix")
}

fn start(body: &str) -> String {
    response(&format!("200 OK\r\netag: \"{}\"", sha256(CONTENT)), CONTENT.len(), body)
}

fn rest(from: usize, body: &str) -> String {
    response(&format!("206 Partial Content\r\ncontent-range: bytes {from}-9/10"), 10 - from, body)
}

fn refusal(head: &str, code: &str) -> String {
    let errors = json!([{"code": code, "message": "scripted"}]);
    whole(head, &json!({"protocol": "forrst/0.1", "id": null, "errors": errors}).to_string())
}

/// Writes one response on each connection, and keeps the requests' heads.
struct Files {
    url: String,
    heads: Arc<Mutex<Vec<String>>>,
}

impl Files {
    fn script(responses: impl IntoIterator<Item = String>) -> Self {
        let ((socket, url), heads) = (closed_port(), Arc::<Mutex<Vec<String>>>::default());
        let (listener, seen) = (socket.listen(8).unwrap(), heads.clone());
        let mut responses = VecDeque::from_iter(responses);
        tokio::spawn(async move {
            let mut stalled = Vec::new();
            loop {
                let mut stream = BufReader::new(listener.accept().await.unwrap().0);
                let mut head = String::new();
                while stream.read_line(&mut head).await.unwrap() > 2 {}
                seen.lock().push(head);
                let response =
                    responses.pop_front().unwrap_or_else(|| whole("502 Bad Gateway", ""));
                stream.write_all(response.trim_end_matches(STALL).as_bytes()).await.unwrap();
                stalled.extend(response.ends_with(STALL).then_some(stream));
            }
        });
        Self { url: url.replace("/forrst", "/jobs/forrst"), heads }
    }

    fn builder(&self) -> ClientBuilder {
        Client::builder(&self.url)
    }

    fn header(&self, name: &str) -> Vec<String> {
        let value = |head: &String| {
            let mut lines = head.lines();
            lines.find_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).unwrap_or("-").into()
        };
        self.heads.lock().iter().map(value).collect()
    }
}

/// What the download gives, and the error that ends it.
async fn download(client: ClientBuilder) -> (String, Option<Error>) {
    let mut pieces = match client.build().unwrap().attach_raw("op_1").download(NAME).await {
        Ok(download) => download,
        Err(error) => return (String::new(), Some(error)),
    };
    let (mut text, mut error) = (String::new(), None);
    while let Some(piece) = pieces.next().await {
        assert!(error.is_none(), "the stream went on after {error:?}");
        match piece {
            Ok(piece) => text += str::from_utf8(&piece).unwrap(),
            Err(it) => error = Some(it),
        }
    }
    (text, error)
}

async fn succeeds(client: ClientBuilder) {
    let (text, error) = download(client).await;
    assert!(text == CONTENT && error.is_none(), "{text} {error:?}");
}

#[tokio::test]
async fn the_address_is_made_from_the_clients_own_and_never_taken_from_the_server() {
    let other = Files::script([]);
    let files = Files::script([record_of(CONTENT, &other.url), start(CONTENT)]);
    succeeds(files.builder().bearer_token("t")).await;
    let path = "/jobs/forrst/operations/op_1/artifacts/M%C3%A4rz%20%231%2050%25.csv";
    assert!(files.heads.lock()[1].starts_with(&format!("GET {path} ")));
    assert_eq!(files.header("authorization"), ["Bearer t"; 2]);

    let moved =
        Files::script([record(), whole(&format!("302 Found\r\nlocation: {}", other.url), "")]);
    assert_eq!(download(moved.builder()).await.1.unwrap().http_status(), Some(302));
    assert!(other.heads.lock().is_empty());
}

#[tokio::test]
async fn a_transfer_that_breaks_or_stalls_goes_on_from_where_it_was() {
    let busy = refusal("503 Service Unavailable", "UNAVAILABLE");
    let files =
        Files::script([record(), start("012"), busy, rest(3, "345") + STALL, rest(6, "6789")]);
    succeeds(files.builder().max_retries(0).transport_timeout(Duration::from_secs(2))).await;
    assert_eq!(files.header("range"), ["-", "-", "bytes=3-", "bytes=3-", "bytes=6-"]);
    assert_eq!(files.header("if-range")[4], format!("\"{}\"", sha256(CONTENT)));
}

#[tokio::test]
async fn a_proxy_may_ignore_the_range_and_change_the_etag() {
    let again = whole("200 OK\r\netag: W/\"its-own\"", CONTENT);
    succeeds(Files::script([record(), start("0123"), start("01"), again]).builder()).await;
}

#[tokio::test]
async fn bytes_that_are_not_the_artifacts_never_add_up_to_its_size() {
    let replaced = whole(&format!("200 OK\r\netag: \"{}\"", sha256("abcdefghij")), "abcdefghij");
    for (second, cause) in [
        (replaced, "was replaced"),
        (rest(4, "45678X"), "SHA-256"),
        (whole("200 OK", "0123456789X"), "more than its 10 bytes"),
        (rest(5, "56789"), "not asked for"),
        (refusal("404 Not Found", "ASYNC_OPERATION_NOT_FOUND"), "ASYNC_OPERATION_NOT_FOUND"),
    ] {
        let (text, error) =
            download(Files::script([record(), start("0123"), second]).builder()).await;
        let error = error.unwrap().to_string();
        assert!(text == "0123" && error.contains(cause), "{text} {error}");
    }
}

#[tokio::test]
async fn a_transfer_that_is_stuck_is_given_up_after_the_window() {
    let files = Files::script([record(), start("0123")]);
    let (text, error) = download(files.builder().retry_window(Duration::from_millis(300))).await;
    assert!(text == "0123" && matches!(error, Some(Error::Transport { .. })), "{text} {error:?}");
}

#[tokio::test]
async fn an_empty_artifact_has_no_pieces() {
    let files = Files::script([record_of("", "/"), whole("200 OK", "")]);
    assert!(matches!(download(files.builder()).await, (text, None) if text.is_empty()));
}

#[tokio::test]
async fn credentials_that_expire_in_mid_transfer_are_renewed() {
    let expired = refusal("401 Unauthorized", "UNAUTHORIZED");
    let files = Files::script([record(), start("0123"), expired, rest(4, "456789")]);
    let count = AtomicU32::new(0);
    let hook = move || {
        let token = count.fetch_add(1, Ordering::SeqCst).into();
        std::future::ready(Ok::<_, Error>(HeaderMap::from_iter([(
            http::header::AUTHORIZATION,
            token,
        )])))
    };
    succeeds(files.builder().auth(hook)).await;
    assert_eq!(files.header("authorization"), ["0", "0", "0", "1"]);
}

#[tokio::test]
async fn an_error_tells_a_wrong_name_from_a_server_without_the_routes() {
    let client = Files::script([record(), whole("404 Not Found", "")]).builder().build().unwrap();
    let error = client.attach_raw("op_1").download("b.csv").await.unwrap_err();
    assert!(*error.code().unwrap() == "NOT_FOUND" && error.to_string().contains(NAME), "{error}");
    let error = client.attach_raw("op_1").download(NAME).await.unwrap_err();
    assert!(error.to_string().contains("has the plain routes"), "{error}");
}

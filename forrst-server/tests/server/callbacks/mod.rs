//! Callbacks, as receivers on loopback see them.

mod neighbours;

use std::{net::SocketAddr, time::Duration};

use axum::{Router, body::Body, response::IntoResponse, routing::any};
use bytes::Bytes;
use forrst_client::CallbackVerifier;
use forrst_server::{
    Builder, Error, Function, Operation, OperationId, Policy, Service, StartError, Status,
    forrst_core::{CallbackStatus, callback::Secret},
};
use futures_util::{future::join_all, stream};
use http::{HeaderMap, Method, StatusCode, Uri, header::LOCATION};
use serde_json::{Value, json};
use tokio::{net::TcpListener, sync::mpsc};
use tokio_util::sync::CancellationToken;

use crate::support::{Backend, Log, PATIENCE, eventually, on_each_store, request, soon};

on_each_store!(
    a_result_is_posted_with_both_signatures,
    a_failure_is_posted_with_errors_in_place_of_a_result,
    a_cancellation_and_an_expiry_are_posted_though_no_handler_ran,
    a_hang_and_a_500_are_retried_under_one_id_across_a_restart,
    a_try_that_its_node_never_finished_is_made_again,
    a_hanging_receiver_holds_up_neither_workers_nor_other_callbacks,
    a_backlog_for_a_hanging_receiver_leaves_room_for_others_and_loses_no_try,
    an_answer_is_taken_without_reading_its_body,
    gone_ends_the_delivery,
    retry_after_puts_the_next_try_off_in_either_form,
    a_redirect_is_not_followed,
    a_pending_callback_outlasts_the_retention,
    two_nodes_post_each_callback_once,
    a_host_that_has_left_the_list_gets_no_callback,
    a_callback_that_may_not_be_sent_is_refused_at_submit,
);

const SECRET: &str = "whsec_c2V2ZW4gZ3JlZW4gYm90dGxlcyBvbiBhIHdhbGwh";
const GREET: Function<(), String> = Function::new("test.greet", "1.0.0");
const FAIL: Function<(), ()> = Function::new("test.fail", "1.0.0");

#[derive(Clone)]
enum Answer {
    Code(u16),
    Redirect(String),
    Later(&'static str),
    Hang,
    /// Hangs until the token is cancelled.
    Held(CancellationToken),
    Endless,
}

struct Post {
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
}

impl Post {
    fn callback(&self) -> Value {
        serde_json::from_slice::<Value>(&self.body).unwrap()["callback"].take()
    }
}

struct Receiver {
    address: SocketAddr,
    posts: mpsc::UnboundedReceiver<Post>,
}

impl Receiver {
    /// Gives `answers` in turn, and 200 from then on.
    async fn start(answers: impl IntoIterator<Item = Answer>) -> Self {
        let answers = Vec::from_iter(answers).into_iter();
        let answers = std::sync::Arc::new(parking_lot::Mutex::new(answers));
        let (seen, posts) = mpsc::unbounded_channel();
        let receive = move |method, uri, headers, body| async move {
            let answer = answers.lock().next().unwrap_or(Answer::Code(200));
            let _ = seen.send(Post { method, uri, headers, body });
            match answer {
                Answer::Code(code) => StatusCode::from_u16(code).unwrap().into_response(),
                Answer::Redirect(to) => {
                    (StatusCode::TEMPORARY_REDIRECT, [(LOCATION, to)]).into_response()
                }
                Answer::Later(when) => {
                    let headers =
                        [("date", "Mon, 15 Jan 2024 10:00:00 GMT"), ("retry-after", when)];
                    (StatusCode::SERVICE_UNAVAILABLE, headers).into_response()
                }
                Answer::Hang => std::future::pending().await,
                Answer::Held(token) => {
                    token.cancelled().await;
                    ().into_response()
                }
                Answer::Endless => {
                    Body::from_stream(stream::pending::<std::io::Result<Bytes>>()).into_response()
                }
            }
        };
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(axum::serve(listener, Router::new().fallback(any(receive))).into_future());
        Self { address, posts }
    }

    fn url(&self) -> String {
        format!("http://{}/hook?job=7", self.address)
    }

    /// A node that may post to this receiver.
    fn node(&self, db: &Backend) -> Builder {
        functions(db).callback_secret(SECRET).callback_allow(self.address.to_string())
    }

    async fn submit(&self, service: &Service) -> OperationId {
        service.submit(GREET, &()).callback_url(self.url()).await.unwrap()
    }

    async fn next(&mut self) -> Post {
        soon(self.posts.recv()).await.unwrap()
    }
}

fn functions(db: &Backend) -> Builder {
    db.node()
        .operation(GREET, async |_: Operation, ()| Ok("grüß \"dich\"".to_owned()))
        .operation(FAIL, async |_: Operation, ()| Err(Error::new("NO_INK", "out of ink")))
}

/// How the delivery ended, and after how many tries.
async fn settled(service: &Service, id: &OperationId) -> (CallbackStatus, u32) {
    let state = eventually(async || {
        service.status(id).await.unwrap().callback.filter(|it| it.status != CallbackStatus::Pending)
    });
    let state = state.await;
    (state.status, state.attempts)
}

async fn a_result_is_posted_with_both_signatures(db: Backend) {
    let mut receiver = Receiver::start([Answer::Code(204)]).await;
    let service = receiver.node(&db).start().await.unwrap();
    let draft = request("test.greet", json!({}));
    let accepted =
        draft.with("async", json!({"callback_url": receiver.url()})).send(&service).await;
    assert_eq!(accepted.result(), &Value::Null);
    let (id, post) = (accepted.operation_id(), receiver.next().await);

    assert_eq!((post.method.as_str(), post.uri.to_string().as_str()), ("POST", "/hook?job=7"));
    assert_eq!(post.headers["content-type"], "application/json");
    let expected = json!({
        "protocol": {"name": "forrst", "version": "0.1.0"},
        "callback": {
            "operation_id": id, "original_request_id": "r1", "status": "completed",
            "result": "grüß \"dich\"",
            "completed_at": service.status(&id).await.unwrap().completed_at.unwrap(),
        },
    });
    assert_eq!(serde_json::from_slice::<Value>(&post.body).unwrap(), expected);
    assert_eq!(post.headers["x-forrst-signature"], Secret::new(SECRET).unwrap().sign(&post.body));
    let standard = standardwebhooks::Webhook::new(SECRET).unwrap();
    standard.verify(&post.body, &post.headers).unwrap();
    standard.verify(&post.body[1..], &post.headers).unwrap_err();
    let verified = CallbackVerifier::new(SECRET).unwrap().verify(&post.headers, &post.body);
    assert_eq!(verified.unwrap().result(GREET).unwrap(), "grüß \"dich\"");
    assert_eq!(settled(&service, &id).await, (CallbackStatus::Delivered, 1));
}

async fn a_failure_is_posted_with_errors_in_place_of_a_result(db: Backend) {
    let mut receiver = Receiver::start([]).await;
    let service = receiver.node(&db).callback_secret("plain text").start().await.unwrap();
    service.submit(FAIL, &()).callback_url(receiver.url()).await.unwrap();
    let post = receiver.next().await;
    let callback = post.callback();
    assert_eq!((&callback["status"], callback.get("result")), (&json!("failed"), None));
    assert_eq!(callback["errors"], json!([{"code": "NO_INK", "message": "out of ink"}]));
    let standard = standardwebhooks::Webhook::from_bytes(b"plain text".to_vec()).unwrap();
    standard.verify(&post.body, &post.headers).unwrap();
}

async fn a_cancellation_and_an_expiry_are_posted_though_no_handler_ran(db: Backend) {
    const URGENT: Function<(), ()> = Function::new("test.urgent", "1.0.0");
    let mut receiver = Receiver::start([]).await;
    let policy = Policy::new().max_queue_time(Duration::from_millis(1));
    let node = receiver.node(&db).operation_with(URGENT, async |_: Operation, ()| Ok(()), policy);
    let service = node.workers(0).start().await.unwrap();

    service.cancel(&receiver.submit(&service).await).await.unwrap();
    let cancelled = receiver.next().await;
    assert_eq!(cancelled.callback()["status"], "cancelled");
    assert_eq!(cancelled.callback()["errors"][0]["code"], "CANCELLED");

    service.submit(URGENT, &()).callback_url(receiver.url()).await.unwrap();
    let expired = receiver.next().await;
    assert_eq!(expired.callback()["errors"][0]["code"], "OPERATION_EXPIRED");
    assert_ne!(expired.headers["webhook-id"], cancelled.headers["webhook-id"]);
}

async fn a_hang_and_a_500_are_retried_under_one_id_across_a_restart(db: Backend) {
    let mut receiver = Receiver::start([Answer::Hang, Answer::Code(500)]).await;
    let before = receiver.node(&db).callback_timeout(Duration::from_secs(1)).start().await.unwrap();
    let id = receiver.submit(&before).await;
    let (first, second) = (receiver.next().await, receiver.next().await);
    before.shutdown().await;

    let after = receiver.node(&db).start().await.unwrap();
    let third = receiver.next().await;
    assert_eq!(settled(&after, &id).await.0, CallbackStatus::Delivered);
    for later in [second, third] {
        assert_eq!(later.headers["webhook-id"], first.headers["webhook-id"]);
        assert_eq!(later.body, first.body);
        // A retry under the first try's time would soon fall outside the receiver's tolerance.
        assert_ne!(later.headers["webhook-timestamp"], first.headers["webhook-timestamp"]);
        CallbackVerifier::new(SECRET).unwrap().verify(&later.headers, &later.body).unwrap();
    }
}

async fn a_try_that_its_node_never_finished_is_made_again(db: Backend) {
    let mut receiver = Receiver::start([Answer::Hang]).await;
    let node = receiver.node(&db).callback_timeout(Duration::from_secs(2));
    let lost = node.lease(Duration::from_secs(3)).start().await.unwrap();
    let id = receiver.submit(&lost).await;
    let first = receiver.next().await;
    drop(lost);

    let other = receiver.node(&db).start().await.unwrap();
    assert_eq!(receiver.next().await.headers["webhook-id"], first.headers["webhook-id"]);
    assert_eq!(settled(&other, &id).await.0, CallbackStatus::Delivered);
}

async fn a_hanging_receiver_holds_up_neither_workers_nor_other_callbacks(db: Backend) {
    let mut receiver = Receiver::start([Answer::Hang]).await;
    let node = receiver.node(&db).workers(1).callback_timeout(PATIENCE * 5);
    let service = node.start().await.unwrap();
    let stuck = receiver.submit(&service).await;
    receiver.next().await;

    let next = receiver.submit(&service).await;
    assert_eq!(settled(&service, &next).await, (CallbackStatus::Delivered, 1));
    let record = service.status(&stuck).await.unwrap();
    assert_eq!(record.status, Status::Completed);
    assert_eq!(record.callback.unwrap().status, CallbackStatus::Pending);
}

async fn a_backlog_for_a_hanging_receiver_leaves_room_for_others_and_loses_no_try(db: Backend) {
    const BACKLOG: usize = 140;
    let release = CancellationToken::new();
    let hanging = Receiver::start(vec![Answer::Held(release.clone()); BACKLOG]).await;
    let other = Receiver::start([]).await;
    let node = hanging.node(&db).callback_allow(other.address.to_string());
    let service = node.callback_timeout(PATIENCE * 5).start().await.unwrap();
    let backlog = join_all((0..BACKLOG).map(|_| hanging.submit(&service))).await;
    for id in &backlog {
        soon(service.wait(id)).await.unwrap();
    }

    let id = other.submit(&service).await;
    assert_eq!(settled(&service, &id).await, (CallbackStatus::Delivered, 1));
    assert!(hanging.posts.len() <= 32);

    release.cancel();
    for id in &backlog {
        assert_eq!(settled(&service, id).await, (CallbackStatus::Delivered, 1));
    }
    assert_eq!(hanging.posts.len(), BACKLOG);
}

async fn an_answer_is_taken_without_reading_its_body(db: Backend) {
    let receiver = Receiver::start([Answer::Endless]).await;
    let service = receiver.node(&db).start().await.unwrap();
    let id = receiver.submit(&service).await;
    assert_eq!(settled(&service, &id).await, (CallbackStatus::Delivered, 1));
}

async fn gone_ends_the_delivery(db: Backend) {
    let receiver = Receiver::start([Answer::Code(410)]).await;
    let service = receiver.node(&db).start().await.unwrap();
    let id = receiver.submit(&service).await;
    assert_eq!(settled(&service, &id).await, (CallbackStatus::Failed, 1));
    assert_eq!(service.status(&id).await.unwrap().status, Status::Completed);
    assert_eq!(db.number("SELECT count(callback_due) FROM {ops}").await, 0);
}

async fn retry_after_puts_the_next_try_off_in_either_form(db: Backend) {
    let forms = ["1800", "Mon, 15 Jan 2024 10:30:00 GMT"];
    let receiver = Receiver::start(forms.map(Answer::Later)).await;
    let service = receiver.node(&db).start().await.unwrap();
    for _ in forms {
        receiver.submit(&service).await;
    }
    let put_off = "SELECT count(*) FROM {ops}
        WHERE callback_due - finished_at BETWEEN 1790000 AND 1900000";
    eventually(async || (db.number(put_off).await == 2).then_some(())).await;
}

async fn a_redirect_is_not_followed(db: Backend) {
    let second = Receiver::start([]).await;
    let first = Receiver::start([Answer::Redirect(second.url())]).await;
    let service = first.node(&db).callback_allow(second.address.to_string()).start().await.unwrap();
    let id = first.submit(&service).await;
    assert_eq!(settled(&service, &id).await, (CallbackStatus::Delivered, 2));
    assert_eq!((first.posts.len(), second.posts.len()), (2, 0));
}

async fn a_pending_callback_outlasts_the_retention(db: Backend) {
    let mut receiver = Receiver::start([Answer::Code(503)]).await;
    let service = receiver.node(&db).retention(Duration::from_secs(1)).start().await.unwrap();
    receiver.submit(&service).await;
    assert_eq!(receiver.next().await.body, receiver.next().await.body);
    let count = "SELECT count(*) FROM {ops}";
    eventually(async || (db.number(count).await == 0).then_some(())).await;
}

async fn two_nodes_post_each_callback_once(db: Backend) {
    let receiver = Receiver::start([]).await;
    let node = || receiver.node(&db).callback_timeout(PATIENCE).start();
    let nodes = [node().await.unwrap(), node().await.unwrap()];
    let submits = nodes.iter().cycle().take(40).map(|node| receiver.submit(node));
    for id in join_all(submits).await {
        assert_eq!(settled(&nodes[0], &id).await, (CallbackStatus::Delivered, 1));
    }
    assert_eq!(receiver.posts.len(), 40);
}

async fn a_host_that_has_left_the_list_gets_no_callback(db: Backend) {
    let (dropped, kept) = (Receiver::start([]).await, Receiver::start([]).await);
    let before = dropped.node(&db).workers(0).start().await.unwrap();
    let id = dropped.submit(&before).await;
    before.shutdown().await;

    let after = kept.node(&db).start().await.unwrap();
    eventually(async || after.status(&id).await.unwrap().callback.filter(|it| it.attempts > 1))
        .await;
    assert!(dropped.posts.is_empty());
}

/// The nodes have no workers, so that even a wrong acceptance would lead to no connection.
async fn a_callback_that_may_not_be_sent_is_refused_at_submit(db: Backend) {
    let (listed, other) = (Receiver::start([]).await, Receiver::start([]).await);
    let (address, port) = (listed.address, listed.address.port());
    let by_default = || functions(&db).callback_secret(SECRET);
    for (node, url, why) in [
        (functions(&db), listed.url(), "no secret"),
        (by_default(), listed.url(), "https to public"),
        (by_default(), format!("https://{address}/"), "https to public"),
        (by_default(), format!("https://localhost:{port}/"), "https to public"),
        (listed.node(&db), other.url(), "not among"),
        (listed.node(&db), format!("http://user:word@{address}/"), "credentials"),
        (listed.node(&db), format!("ftp://{address}/"), "http or https"),
        (listed.node(&db), format!("http://{address}/{}", "a".repeat(2048)), "2048"),
        (listed.node(&db), String::new(), "not a URL"),
    ] {
        let service = node.workers(0).start().await.unwrap();
        let draft = request("test.greet", json!({})).with("async", json!({"callback_url": url}));
        let error = &draft.send(&service).await.0["errors"][0];
        assert_eq!(error["code"], "INVALID_ARGUMENTS", "{url}");
        assert_eq!(error["source"]["pointer"], "/extensions/0/options/callback_url");
        assert!(error["message"].as_str().unwrap().contains(why), "{error}");
    }
    assert_eq!(db.number("SELECT count(*) FROM {ops}").await, 0);
}

#[tokio::test]
async fn unusable_callback_settings_are_refused_at_start() {
    let node = || Service::builder("test");
    for (node, why) in [
        (node().callback_secret(""), "is empty"),
        (node().callback_secret("whsec_"), "is empty"),
        (node().callback_secret("whsec_?"), "not base64"),
        (node().callback_allow("127.0.0.1"), "no callback secret"),
        (node().callback_secret(SECRET).callback_allow("http://127.0.0.1/"), "HOST:PORT"),
    ] {
        let error = node.start().await.unwrap_err();
        assert!(matches!(error, StartError::Config { .. }));
        assert!(error.to_string().contains(why), "{error}");
    }
}

#[tokio::test]
async fn a_secret_under_24_bytes_is_warned_of() {
    use tracing::Instrument;
    let log = Log::capture();
    for (length, warnings) in [(23, 1), (24, 0)] {
        let marker = log.marker();
        let start = Service::builder("test").callback_secret("k".repeat(length)).start();
        start.instrument(tracing::warn_span!("test", marker)).await.unwrap();
        let lines = log.lines_with(&marker);
        assert_eq!(lines.iter().filter(|line| line.contains("24 bytes")).count(), warnings);
    }
}

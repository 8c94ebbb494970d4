//! What HTTP, WebSockets and W3C Trace Context ask of a server, where other programs rely on it.

use std::{
    future::{pending, ready},
    net::SocketAddr,
    time::Duration,
};

use forrst_client::Client;
use forrst_core::extension::Trace;
use forrst_server::{
    Builder, Call, Error, ErrorCode, Function, Limits, Operation, Policy, RawJson, Service, Store,
};
use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::mpsc,
    time,
};
use tokio_tungstenite::tungstenite::Message;

use crate::support::{Draft, request, soon};

const PARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331";
const HEADERS: Function<(), Vec<(String, String)>> = Function::new("test.headers", "1.0.0");

fn node() -> Builder {
    Service::builder("test").store(Store::memory())
}

async fn listen(node: Builder) -> SocketAddr {
    let server = node.start().await.unwrap().bind("127.0.0.1:0").await.unwrap();
    let address = server.local_addr();
    tokio::spawn(server.run_until(pending()));
    address
}

async fn post(address: SocketAddr, draft: &Draft, headers: &[(&str, &str)]) -> (u16, Value) {
    let post = reqwest::Client::builder()
        .no_proxy()
        .build()
        .unwrap()
        .post(format!("http://{address}/forrst"));
    let post = headers.iter().fold(post, |post, (name, value)| post.header(*name, *value));
    let post = post.header("content-type", "application/json").body(draft.0.to_string());
    let answer = soon(post.send()).await.unwrap();
    (answer.status().as_u16(), answer.text().await.unwrap().parse().unwrap())
}

#[tokio::test]
async fn only_the_requests_own_deadline_gives_the_status_that_browsers_repeat() {
    let brief = Duration::from_millis(50);
    let late = || ready(Err::<(), _>(Error::new(ErrorCode::DeadlineExceeded, "downstream")));
    let endless = |_: Operation, ()| pending::<Result<(), Error>>();
    let timed = Policy::new().attempts(1).timeout(brief);
    let node = node()
        .grace(Duration::ZERO)
        .sync_wait(Duration::from_millis(700))
        .function(Function::new("test.relay", "1.0.0"), move |_, ()| late())
        .operation(Function::new("test.endless", "1.0.0"), endless)
        .operation_with(Function::new("test.timed", "1.0.0"), endless, timed);
    let (address, call) = (listen(node).await, |name| request(name, json!({})));
    let within = |millis: u64| json!({"value": millis, "unit": "millisecond"});
    for (draft, expected) in [
        (call("test.endless"), 504),
        (call("test.endless").with("deadline", within(600_000)), 504),
        (call("test.timed"), 504),
        (call("test.relay").with("deadline", within(600_000)), 504),
        (call("test.endless").with("deadline", within(50)), 408),
    ] {
        let (status, body) = post(address, &draft, &[]).await;
        assert_eq!(
            (status, &body["errors"][0]["code"]),
            (expected, &json!("DEADLINE_EXCEEDED")),
            "{}",
            draft.0
        );
    }
}

/// Whether the server answers a request on `connection`.
async fn is_open(connection: &mut TcpStream) -> bool {
    let (mut answer, request) = (Vec::new(), b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n");
    let _ = connection.write_all(request).await;
    while !answer.ends_with(b"}]}") {
        if !matches!(soon(connection.read_buf(&mut answer)).await, Ok(1..)) {
            return false;
        }
    }
    true
}

async fn let_pass(minutes: u32) {
    time::pause();
    for _ in 0..minutes {
        time::sleep(Duration::from_secs(60)).await;
    }
    time::resume();
}

#[tokio::test]
async fn an_idle_connection_outlasts_a_balancers_unless_others_need_its_place() {
    let mut connection = TcpStream::connect(listen(Service::builder("test")).await).await.unwrap();
    for (minutes, expected) in [(0, true), (15, true), (18, false)] {
        let_pass(minutes).await;
        assert_eq!(is_open(&mut connection).await, expected, "after {minutes} minutes");
    }
    let changes: [fn(&mut Limits); 3] = [
        |it| it.connections = 1,
        |it| it.idle_timeout = Some(Duration::from_secs(90)),
        |it| it.client_timeout = Duration::from_secs(90),
    ];
    for change in changes {
        let mut limits = Limits::default();
        change(&mut limits);
        let address = listen(Service::builder("test").limits(limits)).await;
        let mut connection = TcpStream::connect(address).await.unwrap();
        assert!(is_open(&mut connection).await);
        let_pass(4).await;
        assert!(!is_open(&mut connection).await);
    }
}

fn headers_of(trace: Option<&Trace>) -> Vec<(String, String)> {
    trace.into_iter().flat_map(Trace::headers).map(|(name, it)| (name.to_owned(), it)).collect()
}

/// The flags and the state among `headers`, which must be of our trace but not of the caller's span.
fn passed_on(headers: &Value) -> (&str, Option<&str>) {
    let parent = headers[0][1].as_str().unwrap();
    assert!(parent[..36] == PARENT[..36] && !parent.starts_with(PARENT), "{parent}");
    (&parent[53..], headers[1][1].as_str())
}

#[tokio::test]
async fn the_flags_and_the_state_of_a_trace_reach_operations_callbacks_and_further_calls() {
    let (sender, mut received) = mpsc::unbounded_channel();
    let record = move |headers: http::HeaderMap| {
        let found = ["traceparent", "tracestate"]
            .map(|it| (it, headers.get(it).map(|it| it.to_str().unwrap())));
        sender.send(json!(found)).unwrap();
        ready(r#"{"protocol": "forrst/0.1", "result": []}"#)
    };
    let other = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", other.local_addr().unwrap());
    tokio::spawn(axum::serve(other, axum::Router::new().fallback(record)).into_future());
    let client = Client::builder(&url).build().unwrap();
    let relay = move |call: Call, ()| {
        let onward = client.call(HEADERS, &()).trace(call.trace().unwrap().clone());
        async { Ok(onward.await.is_ok()) }
    };
    let node = node().callback_secret("s").callback_allow("127.0.0.1");
    let node = node.function(Function::new("test.relay", "1.0.0"), relay);
    let address =
        listen(node.operation(HEADERS, async |op: Operation, ()| Ok(headers_of(op.trace())))).await;

    let (call, parent) = (request(HEADERS.name(), json!({})), format!("{PARENT}-00"));
    let sent = [("traceparent", &*parent), ("tracestate", "a=1 , ,b@c=2"), ("tracestate", "d=3")];
    let expected = ("00", Some("a=1,b@c=2,d=3"));
    for draft in [call.clone(), call.clone().with("tracing", json!({"trace_id": &PARENT[3..35]}))] {
        assert_eq!(passed_on(&post(address, &draft, &sent).await.1["result"]), expected);
    }
    for draft in
        [request("test.relay", json!({})), call.clone().with("async", json!({"callback_url": url}))]
    {
        post(address, &draft, &sent).await;
        assert_eq!(passed_on(&soon(received.recv()).await.unwrap()), expected);
    }
    let malformed = [("traceparent", &*format!("{PARENT}-ff")), ("tracestate", "a=1,B=2")];
    assert_eq!(passed_on(&post(address, &call, &malformed).await.1["result"]), ("03", None));
    for traceless in [&[sent[0], sent[0], sent[1]][..], &sent[1..]] {
        assert_eq!(post(address, &call, traceless).await.1["result"], json!([]));
    }
}

#[tokio::test]
async fn a_websocket_is_refused_and_closed_as_rfc_6455_says() {
    let address = listen(node()).await;
    for path in ["jsonrpc", "slop"] {
        let old = reqwest::Client::builder()
            .no_proxy()
            .build()
            .unwrap()
            .get(format!("http://{address}/{path}"));
        let old = old.header("connection", "upgrade").header("upgrade", "websocket");
        let old = old
            .header("sec-websocket-key", "AAAAAAAAAAAAAAAAAAAAAA==")
            .header("sec-websocket-version", "8");
        let refusal = soon(old.send()).await.unwrap();
        assert_eq!(refusal.status(), 400);
        assert_eq!(refusal.headers()["sec-websocket-version"], "13");

        // Each has a mask of zeros, but for the one that lacks it.
        for (frame, code) in [
            (&b"\x81\x82\0\0\0\0\xc3\x28"[..], 1007),
            (b"\x01\x81\0\0\0\0\xe2\x80\x81\0\0\0\0\x28", 1007),
            (b"\x81\x02{}", 1002),
            (b"\xc1\x82\0\0\0\0{}", 1002),
            (b"\x83\x80\0\0\0\0", 1002),
            (b"\x80\x82\0\0\0\0{}", 1002),
            (b"\x09\x80\0\0\0\0", 1002),
        ] {
            let connecting = tokio_tungstenite::connect_async(format!("ws://{address}/{path}"));
            let (mut socket, _) = soon(connecting).await.unwrap();
            socket.get_mut().write_all(frame).await.unwrap();
            let closed = loop {
                if let Message::Close(closed) = soon(socket.next()).await.unwrap().unwrap() {
                    break closed.map(|it| u16::from(it.code));
                }
            };
            assert_eq!(closed, Some(code), "{path} {frame:?}");
        }
    }
}

#[tokio::test]
async fn discovery_gives_each_extensions_version() {
    let capabilities = request("urn:cline:forrst:ext:discovery:fn:capabilities", json!({}));
    let reply = capabilities.send(&node().start().await.unwrap()).await;
    let extensions = reply.result()["extensions"].as_array().unwrap();
    assert!(
        !extensions.is_empty() && extensions.iter().all(|it| it["version"] == "1.0.0"),
        "{reply:?}"
    );
}

#[tokio::test]
async fn a_name_that_serde_json_reserves_is_the_same_on_each_wire() {
    const ODD: &str = r#"{"a":{"$serde_json::private::RawValue":"1"}}"#;
    let echo = Function::<RawJson, RawJson>::new("echo", "1.0.0");
    let later = Function::<RawJson, RawJson>::new("later", "1.0.0");
    let address =
        listen(node().function(echo, async |_, it| Ok(it)).operation(later, async |_, it| Ok(it)))
            .await;
    let call = format!(
        r#""protocol":"forrst/0.1","id":"1","call":{{"function":"later","arguments":{ODD}}}"#
    );
    let stream = r#""extensions":[{"urn":"urn:forrst:ext:stream","options":{"accept":true}}]"#;
    let rpc = format!(r#"{{"jsonrpc":"2.0","id":1,"method":"echo","params":{ODD}}}"#);
    let invoke = format!(r#"{{"type":"invoke","id":"1","action":"echo","params":{ODD}}}"#);
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    for (path, body) in [
        ("forrst", format!("{{{call}}}")),
        ("forrst", format!("{{{call},{stream}}}")),
        ("jsonrpc", rpc.clone()),
    ] {
        let post = client
            .post(format!("http://{address}/{path}"))
            .header("content-type", "application/json");
        let answer = soon(post.body(body).send()).await.unwrap().text().await.unwrap();
        assert!(answer.contains(ODD), "{answer}");
    }
    for (path, message, greetings) in [("jsonrpc", rpc, 0), ("slop", invoke, 1)] {
        let (mut socket, _) =
            soon(tokio_tungstenite::connect_async(format!("ws://{address}/{path}"))).await.unwrap();
        socket.send(message.into()).await.unwrap();
        let answer = soon(socket.skip(greetings).next()).await.unwrap().unwrap().to_string();
        assert!(answer.contains(ODD), "{answer}");
    }
}

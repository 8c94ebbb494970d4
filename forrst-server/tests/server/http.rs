//! Forrst over real sockets.

use std::{future::pending, net::SocketAddr, time::Duration};

use axum::{Extension, Router, middleware::map_response, response::Response};
use forrst_server::{Builder, Call, Caller, Error, ErrorCode, Function, Limits, RawJson, Service};
use reqwest::{Client, Method, RequestBuilder, Version, header::HeaderMap};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    time::sleep,
};

use crate::support::{Backend, Reply, on_each_store, request, soon};

on_each_store!(
    a_bad_envelope_gets_its_error_and_stores_nothing,
    an_acceptance_has_status_200_and_accept_means_preferred,
);

const ECHO: Function<RawJson, RawJson> = Function::new("test.echo", "1.0.0");
const FACTS: Function<(), Value> = Function::new("test.facts", "1.0.0");
const FAIL: Function<Value, ()> = Function::new("test.fail", "1.0.0");
const SLOW: Function<(), ()> = Function::new("test.slow", "1.0.0");
const WORK: Function<RawJson, ()> = Function::new("test.work", "1.0.0");

fn inline() -> Builder {
    Service::builder("test")
        .function(ECHO, |_, arguments| async { Ok(arguments) })
        .function(FACTS, |call: Call, ()| async move {
            let caller = call.caller().map(|caller| caller.id().to_owned());
            Ok(json!({"caller": caller, "context": call.context(), "trace": call.trace()}))
        })
        .function(FAIL, |_, given: Value| async move {
            let error = Error::new(given["code"].as_str().unwrap(), "as asked");
            Err(match given["after_ms"].as_u64() {
                Some(delay) => error.retry_after(Duration::from_millis(delay)),
                None => error,
            })
        })
}

fn limits(change: impl FnOnce(&mut Limits)) -> Limits {
    let mut limits = Limits::default();
    change(&mut limits);
    limits
}

struct Site {
    address: SocketAddr,
    client: Client,
}

struct Answer {
    status: u16,
    version: Version,
    headers: HeaderMap,
    text: String,
    reply: Reply,
}

impl Site {
    fn at(address: SocketAddr) -> Self {
        Self { address, client: Client::builder().no_proxy().build().unwrap() }
    }

    async fn serve(builder: Builder) -> Self {
        let server = builder.start().await.unwrap().bind("127.0.0.1:0").await.unwrap();
        let site = Self::at(server.local_addr());
        tokio::spawn(server.run_until(pending()));
        site
    }

    fn to(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, format!("http://{}{path}", self.address))
    }

    fn bytes(&self, body: impl Into<Vec<u8>>) -> RequestBuilder {
        as_json(self.to(Method::POST, "/forrst")).body(body.into())
    }

    fn post(&self, body: &Value) -> RequestBuilder {
        self.bytes(body.to_string())
    }

    /// Sends `bytes` and no more, and returns all that comes until the server hangs up.
    async fn until_dropped(&self, bytes: &[u8]) -> String {
        let mut tcp = TcpStream::connect(self.address).await.unwrap();
        tcp.write_all(bytes).await.unwrap();
        let mut answer = Vec::new();
        // A reset is a hang-up too.
        let _ = soon(tcp.read_to_end(&mut answer)).await;
        String::from_utf8_lossy(&answer).into_owned()
    }
}

fn as_json(request: RequestBuilder) -> RequestBuilder {
    request.header("content-type", "application/json")
}

/// Also checks what holds for every response.
async fn send(request: RequestBuilder) -> Answer {
    let response = soon(request.send()).await.unwrap();
    let (status, version) = (response.status().as_u16(), response.version());
    let (headers, text) = (response.headers().clone(), response.text().await.unwrap());
    let body: Value = serde_json::from_str(&text).unwrap();
    assert_eq!(headers["content-type"], "application/json");
    let duration = headers.get("x-forrst-duration-ms").map(|it| it.to_str().unwrap());
    assert!(duration.is_some_and(|it| it.parse::<u64>().is_ok()), "{duration:?} with {text}");
    assert_eq!(body["protocol"], json!({"name": "forrst", "version": "0.1.0"}));
    assert!(body.get("id").is_some() && body.get("result").is_some(), "{text}");
    assert_eq!(body.get("errors").is_none(), status == 200, "{text}");
    Answer { status, version, headers, text, reply: Reply(body) }
}

impl Answer {
    #[track_caller]
    fn refusal(&self) -> (u16, &str) {
        (self.status, self.reply.fault().0)
    }
}

fn echo() -> Value {
    request("test.echo", json!({"a": 1})).0
}

/// `document` with the member at `pointer` set, or left out for `None`.
fn edited(mut document: Value, pointer: &str, value: Option<Value>) -> Value {
    let (parent, name) = pointer.rsplit_once('/').unwrap();
    let parent = document.pointer_mut(parent).unwrap().as_object_mut().unwrap();
    match value {
        Some(value) => parent.insert(name.into(), value),
        None => parent.remove(name),
    };
    document
}

#[tokio::test]
async fn one_port_speaks_http_1_and_2() {
    let mut site = Site::serve(inline().node("a")).await;
    let first = send(site.post(&echo())).await;
    site.client = Client::builder().no_proxy().http2_prior_knowledge().build().unwrap();
    let second = send(site.post(&echo())).await;
    assert_eq!((first.version, second.version), (Version::HTTP_11, Version::HTTP_2));
    let expected = json!({
        "protocol": {"name": "forrst", "version": "0.1.0"},
        "id": "r1", "result": {"a": 1}, "meta": {"node": "a"},
    });
    assert_eq!((&first.reply.0, &second.reply.0), (&expected, &expected));
}

#[tokio::test]
async fn only_a_post_of_json_to_the_endpoint_is_served() {
    let site = Site::serve(inline()).await;
    for method in [Method::GET, Method::PUT, Method::DELETE, Method::OPTIONS] {
        let answer = send(as_json(site.to(method, "/forrst")).body(echo().to_string())).await;
        assert_eq!(answer.refusal(), (405, "INVALID_REQUEST"));
        assert_eq!(answer.headers["allow"], "POST");
    }
    let post = || site.to(Method::POST, "/forrst").body(echo().to_string());
    assert_eq!(send(post()).await.refusal(), (415, "INVALID_REQUEST"));
    for (media_type, status) in [
        ("text/plain", 415),
        ("application/x-www-form-urlencoded", 415),
        ("application/jsonl", 415),
        ("text/plain; application/json", 415),
        ("Application/JSON ; charset=UTF-8", 200),
    ] {
        let answer = send(post().header("content-type", media_type)).await;
        assert_eq!(answer.status, status, "{media_type}");
    }
    assert_eq!(send(site.to(Method::GET, "/")).await.refusal(), (404, "NOT_FOUND"));
}

#[tokio::test]
async fn a_body_over_the_limit_gets_413_naming_the_limit() {
    let site = Site::serve(inline().limits(limits(|it| it.request_bytes = 1000))).await;
    let padded = |size: usize| {
        let mut body = echo().to_string().into_bytes();
        body.resize(size, b' ');
        site.bytes(body)
    };
    assert_eq!(send(padded(1000)).await.status, 200);
    for size in [1001, 1 << 20] {
        let answer = send(padded(size)).await;
        assert_eq!(answer.refusal(), (413, "INVALID_REQUEST"));
        assert_eq!(answer.reply.0["errors"][0]["details"]["max_request_bytes"], 1000);
    }
}

#[tokio::test]
async fn the_id_is_always_echoed_and_is_a_header_only_where_it_can_be() {
    let site = Site::serve(inline()).await;
    for (id, is_header) in [("r 1", true), ("a\r\nx: y", false), ("é", false), (" a", false)] {
        let answer = send(site.post(&edited(echo(), "/id", Some(id.into())))).await;
        assert_eq!((answer.status, &answer.reply.0["id"]), (200, &json!(id)));
        let header = answer.headers.get("x-forrst-request-id").map(|it| it.to_str().unwrap());
        assert_eq!(header, is_header.then_some(id));
    }
}

#[tokio::test]
async fn an_error_sets_its_status_and_retry_after() {
    let site = Site::serve(inline()).await;
    let fail = async |arguments| send(site.post(&request("test.fail", arguments).0)).await;
    for (code, status) in
        [("GONE", 410), ("CANCELLED", 499), ("DEPENDENCY_ERROR", 502), ("OUT_OF_STOCK", 400)]
    {
        let answer = fail(json!({"code": code})).await;
        assert_eq!(answer.refusal(), (status, code));
        assert!(!answer.headers.contains_key("retry-after"));
    }
    let answer = fail(json!({"code": "RATE_LIMITED", "after_ms": 1500})).await;
    assert_eq!(answer.refusal(), (429, "RATE_LIMITED"));
    assert_eq!(answer.headers["retry-after"], "2");
}

#[tokio::test]
async fn the_caller_header_counts_as_the_contexts_caller_where_that_is_left_out() {
    let site = Site::serve(inline()).await;
    let ask = async |context: Value, header: &str| {
        let body = edited(request("test.facts", json!({})).0, "/context", Some(context));
        send(site.post(&body).header("x-forrst-caller", header)).await.reply
    };
    let filled = ask(json!({"x": [1]}), "head").await;
    assert_eq!(filled.result()["context"], json!({"x": [1], "caller": "head"}));
    assert_eq!(filled.result()["caller"], "head");
    assert_eq!(ask(json!({"caller": "body"}), "head").await.result()["caller"], "body");
    assert_eq!(ask(json!({}), "").await.result()["context"], json!({}));
    // To drop it would put this caller's keys and operations among those of the nameless.
    let too_long = ask(json!({}), &"x".repeat(256)).await;
    assert_eq!(too_long.fault(), ("INVALID_REQUEST", "/context/caller"));
}

#[tokio::test]
async fn trace_headers_fill_in_what_the_body_leaves_out() {
    const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
    const SPAN: &str = "b7ad6b7169203331";
    let site = Site::serve(inline()).await;
    let parent = format!("00-{TRACE}-{SPAN}-01");
    let w3c = ("traceparent", parent.as_str());
    let (trace, span) = (("x-forrst-trace-id", "t"), ("x-forrst-span-id", "s"));
    let bare = request("test.facts", json!({}));
    let in_options = |options| bare.clone().with("tracing", options).0;
    let in_context = |context| edited(bare.0.clone(), "/context", Some(context));
    for (body, headers, expected) in [
        (bare.0.clone(), vec![trace, span], json!(["t", "s"])),
        (bare.0.clone(), vec![w3c], json!([TRACE, SPAN])),
        (bare.0.clone(), vec![trace, w3c], json!(["t", null])),
        (bare.0.clone(), vec![("x-forrst-trace-id", TRACE), w3c], json!([TRACE, SPAN])),
        (bare.0.clone(), vec![span], json!([null, null])),
        (bare.0.clone(), vec![("traceparent", "nonsense")], json!([null, null])),
        (in_options(json!({})), vec![trace, span], json!(["t", "s"])),
        (in_options(json!({"trace_id": "b"})), vec![span], json!(["b", "s"])),
        (in_options(json!({"trace_id": "b"})), vec![trace, span], json!(["b", null])),
        (in_options(json!({"trace_id": "t", "span_id": "b"})), vec![span], json!(["t", "b"])),
        (in_context(json!({"trace_id": "t"})), vec![trace, span], json!(["t", "s"])),
        (in_context(json!({"trace_id": "b"})), vec![trace, span], json!(["b", null])),
    ] {
        let post = headers.iter().fold(site.post(&body), |post, it| post.header(it.0, it.1));
        let reply = send(post).await.reply;
        let seen = &reply.result()["trace"];
        let seen = json!([seen["trace_id"], seen["parent_span_id"]]);
        assert_eq!(seen, expected, "{body} with {headers:?}");
    }
}

fn queue(db: &Backend) -> Builder {
    db.node().workers(0).operation(WORK, |_, _| async { Ok(()) })
}

async fn a_bad_envelope_gets_its_error_and_stores_nothing(db: Backend) {
    let site = Site::serve(queue(&db)).await;
    let good = request("test.work", json!({})).preferring_async();
    let good = good.with("idempotency", json!({"key": "k"})).0;
    let text = good.to_string();
    let utf_16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (body, code, named) in [
        (Vec::new(), "PARSE_ERROR", ""),
        (text[..text.len() - 1].into(), "PARSE_ERROR", ""),
        (format!("{text} x").into(), "PARSE_ERROR", ""),
        (b"{\"id\": \"\xff\"}".into(), "PARSE_ERROR", "UTF-8"),
        (utf_16, "PARSE_ERROR", "UTF-16"),
        (format!("[{text}]").into(), "INVALID_REQUEST", "batches"),
        (b"null".into(), "INVALID_REQUEST", "object"),
    ] {
        let answer = send(site.bytes(body)).await;
        assert_eq!((answer.refusal(), &answer.reply.0["id"]), ((400, code), &Value::Null));
        assert!(answer.text.contains(named), "{}", answer.text);
        let position = &answer.reply.0["errors"][0]["source"]["position"];
        assert_eq!(position.is_u64(), code == "PARSE_ERROR", "{}", answer.text);
    }

    let invalid = (400, "INVALID_REQUEST");
    for (pointer, value, refusal) in [
        ("/id", None, invalid),
        ("/id", Some(json!("")), invalid),
        ("/id", Some(json!(7)), invalid),
        ("/id", Some(json!("x".repeat(256))), invalid),
        ("/protocol", None, invalid),
        ("/protocol", Some(json!(1)), invalid),
        ("/protocol/name", Some(json!("jsonrpc")), invalid),
        ("/protocol/version", Some(json!("1.0.0")), (400, "INVALID_PROTOCOL_VERSION")),
        ("/call", None, invalid),
        ("/call", Some(json!("test.work")), invalid),
        ("/call/function", None, invalid),
        ("/call/function", Some(json!("Test.Work")), (404, "FUNCTION_NOT_FOUND")),
        ("/call/version", Some(json!("latest")), invalid),
        ("/call/version", Some(json!("2.0.0")), (404, "VERSION_NOT_FOUND")),
        ("/call/arguments", Some(json!("text")), invalid),
        ("/context", Some(json!(5)), invalid),
        ("/extensions", Some(json!("async")), invalid),
        ("/extensions/0/urn", None, invalid),
        ("/extensions/0/options", Some(json!(true)), invalid),
        ("/extensions/0/options/preferred", Some(json!("yes")), (400, "INVALID_ARGUMENTS")),
    ] {
        let answer = send(site.post(&edited(good.clone(), pointer, value))).await;
        assert_eq!((answer.refusal(), answer.reply.fault().1), (refusal, pointer));
        assert_eq!(answer.reply.0["id"], json!((pointer != "/id").then_some("r1")), "{pointer}");
    }

    let deep = format!("{{\"a\":{}{}}}", "[".repeat(100_000), "]".repeat(100_000));
    let answer = send(site.bytes(text.replace("{}", &deep))).await;
    assert_eq!(answer.refusal(), invalid);
    assert_eq!(answer.reply.0["errors"][0]["details"]["max_nesting"], 100);

    assert_eq!(db.number("SELECT count(*) FROM {ops}").await, 0);
    assert_eq!(send(site.post(&good)).await.reply.data("idempotency")["status"], "processed");
    assert_eq!(db.number("SELECT count(*) FROM {ops}").await, 1);
}

async fn an_acceptance_has_status_200_and_accept_means_preferred(db: Backend) {
    let site = Site::serve(queue(&db).async_wait(Duration::MAX)).await;
    for option in ["preferred", "accept"] {
        let body = request("test.work", json!({})).with("async", json!({option: true}));
        let answer = send(site.post(&body.0)).await;
        assert_eq!((answer.status, answer.reply.result()), (200, &Value::Null));
        assert_eq!(answer.reply.data("async")["status"], "pending");
    }
}

#[tokio::test]
async fn the_forms_of_other_implementations_are_read() {
    let site = Site::serve(inline()).await;
    let (usual, empty) = (json!({"a": 1}), json!({}));
    for (pointer, value, result) in [
        ("/protocol", Some(json!("forrst/0.1")), &usual),
        ("/protocol/version", Some(json!("0.9.3")), &usual),
        ("/call/version", Some(json!("1")), &usual),
        ("/call/version", Some(json!("1.0")), &usual),
        ("/call/version", Some(Value::Null), &usual),
        ("/call/arguments", None, &empty),
        ("/call/arguments", Some(json!([])), &empty),
        ("/call/arguments", Some(Value::Null), &empty),
        ("/context", Some(json!([])), &usual),
        ("/context", Some(Value::Null), &usual),
        ("/extensions", Some(Value::Null), &usual),
        ("/extensions", Some(json!([{"urn": "urn:forrst:ext:tracing", "options": []}])), &usual),
        ("/unknown", Some(json!(1)), &usual),
    ] {
        let body = edited(echo(), pointer, value);
        assert_eq!(send(site.post(&body)).await.reply.result(), result, "{body}");
    }
    assert_eq!(send(site.bytes(format!("\u{feff}{}", echo()))).await.reply.result(), &usual);
}

#[tokio::test]
async fn raw_arguments_and_results_keep_their_text() {
    let site = Site::serve(inline()).await;
    let exact = r#"{"z":123456789012345678901234567890,"a":1.10,"s":"\u0000"}"#;
    let answer = send(site.bytes(echo().to_string().replace(r#"{"a":1}"#, exact))).await;
    assert!(answer.text.contains(exact), "{}", answer.text);
}

#[tokio::test]
async fn foreign_host_and_origin_headers_are_refused_unless_callers_are_checked_or_allowed() {
    let authenticated = inline().authenticate(|_| async { Ok(Caller::new("ann")) });
    for (builder, status) in
        [(inline(), 403), (inline().allow_unauthenticated(true), 200), (authenticated, 200)]
    {
        let site = Site::serve(builder).await;
        let own = format!("http://{}", site.address);
        for (name, value, status) in [
            ("host", "localhost", 200),
            ("origin", &own, 200),
            ("host", "page.invalid", status),
            ("origin", "http://page.invalid", status),
            ("origin", "null", status),
        ] {
            let answer = send(site.post(&echo()).header(name, value)).await;
            assert_eq!(answer.status, status, "{name}: {value}");
        }
    }
}

#[tokio::test]
async fn a_mounted_service_runs_under_the_applications_layers() {
    let service = inline().authenticate(|head| async move {
        let user = head.extensions.get::<&str>().map(|name| Caller::new(*name));
        user.ok_or_else(|| Error::new(ErrorCode::Unauthorized, "sign in"))
    });
    let service = service.start().await.unwrap();
    let stamp = async |mut response: Response| {
        response.headers_mut().insert("x-layer", 1.into());
        response
    };
    let app = Router::new()
        .nest("/api", service.router())
        .layer(Extension("ann"))
        .route("/rpc", service.endpoint())
        .layer(map_response(stamp));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let site = Site::at(listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, app).into_future());

    let body = request("test.facts", json!({})).0.to_string();
    let post = |path| as_json(site.to(Method::POST, path)).body(body.clone());
    let inside = send(post("/api/forrst")).await;
    assert_eq!(inside.reply.result()["caller"], "ann");
    assert_eq!(inside.headers["x-layer"], "1");
    assert_eq!(send(post("/rpc")).await.refusal(), (401, "UNAUTHORIZED"));
}

#[tokio::test]
async fn a_silent_or_stalled_client_is_dropped_and_frees_its_connection() {
    let brief = Duration::from_millis(200);
    let limits = limits(|it| (it.client_timeout, it.connections) = (brief, 1));
    let site = Site::serve(inline().limits(limits).grace(brief)).await;
    let head = "POST /forrst HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\n";
    let body = echo().to_string();
    let whole = format!("{head}content-length: {}\r\n\r\n{body}", body.len());
    for (sent, answer) in [
        ("", ""),
        (head, ""),
        ("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", ""),
        (&whole[..whole.len() - 1], "HTTP/1.1 408"),
        (&whole, "HTTP/1.1 200"),
    ] {
        let got = site.until_dropped(sent.as_bytes()).await;
        assert!(got.starts_with(answer), "{sent:?} got {got:?}");
    }
}

#[tokio::test]
async fn a_client_that_waits_for_its_answer_is_not_idle() {
    let brief = Duration::from_millis(200);
    let builder = inline().function(SLOW, move |_, ()| async move {
        sleep(brief * 5).await;
        Ok(())
    });
    let builder = builder.limits(limits(|it| it.client_timeout = brief)).grace(Duration::ZERO);
    let site = Site::serve(builder).await;
    assert_eq!(send(site.post(&request("test.slow", json!({})).0)).await.status, 200);
}

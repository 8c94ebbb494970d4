//! Heads, bodies and frames, written byte by byte since no client would send them.

use std::future::pending;

use serde_json::json;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::{TcpStream, UnixStream},
};

use super::{
    caps::MEMORY_BYTES,
    routes::{FORM_SECRET, rpc, tool_call},
    table::{DEEP, KIB, MIB, Reply, Table, names, nested, padded, spliced, text},
    trial::{ECHO, TOKEN, Trial, envelope},
};
use crate::support::soon;

const PIECE: usize = 64 * KIB;
const TOO_LARGE: &str = "limit of 1048576";
/// The version that an echo names, and where the dashboard sends a visitor who has signed in.
const SIGNS_OF_ACCEPTANCE: [&str; 2] = [r#""version":"2.0.0""#, "303 See Other"];

#[derive(Clone, Copy)]
enum Way {
    Http,
    WebSocket(&'static str),
    Socket,
}

pub(super) struct Bytes {
    way: Way,
    start: Vec<u8>,
    /// It follows until a reply comes, or until twice the server's memory has been sent.
    endless: Option<Vec<u8>>,
}

impl Bytes {
    fn new(way: Way, start: impl Into<Vec<u8>>) -> Self {
        Self { way, start: start.into(), endless: None }
    }

    fn then_endless(self, piece: impl Into<Vec<u8>>) -> Self {
        Self { endless: Some(piece.into()), ..self }
    }
}

pub(super) async fn send(trial: &Trial, bytes: Bytes, cause: Option<&str>) -> Reply {
    if let Way::Socket = bytes.way {
        let stream = UnixStream::connect(trial.folder.path().join("forrst.sock")).await;
        return soon(exchange(stream.unwrap(), bytes, cause)).await;
    }
    let mut stream = TcpStream::connect(&trial.server.address).await.unwrap();
    if let Way::WebSocket(path) = bytes.way {
        let upgrade = "connection: upgrade\r\nupgrade: websocket\r\nsec-websocket-version: 13\r\n\
                       sec-websocket-key: AAAAAAAAAAAAAAAAAAAAAA==\r\n";
        stream.write_all(head("GET", path, upgrade).as_bytes()).await.unwrap();
        let mut reply = Vec::new();
        while !reply.ends_with(b"\r\n\r\n") {
            reply.push(stream.read_u8().await.unwrap());
        }
        assert!(reply.starts_with(b"HTTP/1.1 101"));
    }
    soon(exchange(stream, bytes, cause)).await
}

/// Reads while it writes, until the server accepts, names `cause` or hangs up.
async fn exchange(stream: impl AsyncRead + AsyncWrite, bytes: Bytes, cause: Option<&str>) -> Reply {
    let (mut reader, mut writer) = tokio::io::split(stream);
    let write = async {
        let pieces = bytes.endless.iter().cycle().take(2 * MEMORY_BYTES / PIECE);
        for piece in [&bytes.start].into_iter().chain(pieces) {
            if writer.write_all(piece).await.is_err() {
                break;
            }
        }
        pending().await
    };
    let read = async {
        let mut received = Vec::new();
        loop {
            let is_open = matches!(reader.read_buf(&mut received).await, Ok(1..));
            let reply = String::from_utf8_lossy(&received).into_owned();
            if SIGNS_OF_ACCEPTANCE.iter().any(|it| reply.contains(it)) {
                return Ok(reply);
            }
            if !is_open || cause.is_some_and(|it| reply.contains(it)) {
                return Err(reply);
            }
        }
    };
    tokio::select! {
        biased;
        reply = read => reply,
        never = write => never,
    }
}

fn head(method: &str, path: &str, more: &str) -> String {
    format!(
        "{method} {path} HTTP/1.1\r\nhost: 127.0.0.1\r\nauthorization: Bearer {TOKEN}\r\n{more}\r\n"
    )
}

/// It has six headers, and then `more`.
fn post_head(path: &str, more: &str) -> String {
    let usual = format!(
        "connection: close\r\ncontent-type: application/json\r\n\
         accept: application/json, text/event-stream\r\ncookie: forrst_browser={FORM_SECRET}\r\n"
    );
    head("POST", path, &(usual + more))
}

fn post(path: &str, more: &str, body: &str) -> Bytes {
    let more = format!("content-length: {}\r\n{more}", body.len());
    Bytes::new(Way::Http, post_head(path, &more) + body)
}

pub(super) fn endless_body(path: &str) -> Bytes {
    let start = Bytes::new(Way::Http, post_head(path, "transfer-encoding: chunked\r\n"));
    start.then_endless(format!("{PIECE:x}\r\n{}\r\n", text(PIECE)))
}

/// A WebSocket frame that claims a `length` of at least 64 KiB. Its mask is zero.
fn frame(kind: u8, length: usize, payload: &str) -> Vec<u8> {
    [&[kind, 0xFF], &(length as u64).to_be_bytes()[..], &[0; 4], payload.as_bytes()].concat()
}

async fn run(trial: &Trial, table: Table<Bytes>) {
    trial.run(table, async |bytes, cause| send(trial, bytes, cause).await).await;
}

#[tokio::test]
async fn heads_and_bodies() {
    let (trial, mut table) = (Trial::start().await, Table::new());
    let echo = envelope(ECHO, json!({})).to_string();
    for (path, cause, body) in [
        ("/forrst", TOO_LARGE, echo.clone()),
        ("/jsonrpc", TOO_LARGE, rpc(ECHO, json!({})).to_string()),
        ("/forrst/mcp", TOO_LARGE, tool_call("conformance-echo", json!({})).to_string()),
        ("/forrst/ui/sign-in", "1 MiB", format!("form_token={FORM_SECRET}&token={TOKEN}&a=")),
    ] {
        table.limit(path, [MIB, 16 * MIB], cause, |n| post(path, "", &padded(&body, n)));
        table.refuses(&format!("an endless body for {path}"), cause, endless_body(path));
        let claim = post_head(path, &format!("content-length: {}\r\n", 1_u64 << 60));
        let claim = Bytes::new(Way::Http, claim).then_endless(text(PIECE));
        table.refuses(&format!("a vast length for {path}"), cause, claim);
    }

    let too_large = "431 Request Header Fields Too Large";
    let header = |bytes| post("/forrst", &format!("a: {}\r\n", text(bytes)), &echo);
    // The head's size is checked between reads, so one that is a little over 128 KiB may pass.
    table.accepts("a large header", header(127 * KIB));
    table.refuses("a larger header", too_large, header(512 * KIB));
    table.limit("headers", [100, 5000], too_large, |n| {
        post("/forrst", &(names(n - 7).join(": v\r\n") + ": v\r\n"), &echo)
    });
    table.limit("a URL", [65_534, 100_000], "414 URI Too Long", |n| {
        post(&format!("/forrst?{}", text(n - "/forrst?".len())), "", &echo)
    });
    for start in ["GET /", "GET / HTTP/1.1\r\na: "] {
        let endless = Bytes::new(Way::Http, start).then_endless(text(PIECE));
        table.refuses(&format!("an endless line after {start:?}"), too_large, endless);
    }
    run(&trial, table).await;
}

#[tokio::test]
async fn frames_of_websockets_and_of_the_unix_socket() {
    const WHOLE: u8 = 0x81;
    const FIRST: u8 = 0x01;
    const FURTHER: u8 = 0x00;
    let (trial, mut table, piece) = (Trial::start().await, Table::new(), text(PIECE));
    let message =
        |path, json: &str| Bytes::new(Way::WebSocket(path), frame(WHOLE, json.len(), json));
    let echo = rpc(ECHO, json!({"a": "@"}));
    table.limit("a message", [MIB, 16 * MIB], TOO_LARGE, |n| {
        message("/jsonrpc", &padded(&echo.to_string(), n))
    });
    table.refuses(
        "a nested message",
        "100 levels",
        message("/jsonrpc", &spliced(echo, &nested(DEEP))),
    );
    table.past("a message of SLOP", [MIB, 16 * MIB], "> 1048576", |n| message("/slop", &text(n)));
    for (path, cause) in [("/jsonrpc", TOO_LARGE), ("/slop", "> 1048576")] {
        let start = |frame| Bytes::new(Way::WebSocket(path), frame);
        let endless = start(frame(WHOLE, 1 << 40, "")).then_endless(piece.clone());
        table.refuses(&format!("an endless frame for {path}"), cause, endless);
        let fragments =
            start(frame(FIRST, PIECE, &piece)).then_endless(frame(FURTHER, PIECE, &piece));
        table.refuses(&format!("endless fragments for {path}"), cause, fragments);
    }

    let framed = |json: &str| {
        Bytes::new(Way::Socket, [&(json.len() as u32).to_be_bytes(), json.as_bytes()].concat())
    };
    let echo = envelope(ECHO, json!({"a": "@"}));
    table.limit("a frame", [MIB, 16 * MIB], TOO_LARGE, |n| framed(&padded(&echo.to_string(), n)));
    table.limit("a nested frame", [100, DEEP], "100 levels", |n| {
        framed(&spliced(echo.clone(), &nested(n - 3)))
    });
    table.refuses("an empty frame", "PARSE_ERROR", framed(""));
    table.refuses(
        "an endless frame",
        TOO_LARGE,
        Bytes::new(Way::Socket, [0xFF; 4]).then_endless(piece),
    );
    run(&trial, table).await;
}

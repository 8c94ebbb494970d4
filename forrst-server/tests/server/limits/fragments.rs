//! Large messages on WebSockets, which go in fragments so that no socket keeps a large buffer.

use forrst_server::{Function, Service};
use futures_util::SinkExt;
use hyper::ext::Protocol;
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncRead, AsyncReadExt},
    net::TcpListener,
};
use tokio_tungstenite::{WebSocketStream, tungstenite::protocol::Role};

use super::wires::{Wire, connect};
use crate::support::soon;

const FRAGMENT: usize = 32 << 10;
const ECHO: Function<Value, Value> = Function::new("test.echo", "1.0.0");

/// The next text message, and the size of each of its frames.
async fn frames(io: &mut (impl AsyncRead + Unpin)) -> (Value, Vec<usize>) {
    let (mut text, mut sizes) = (Vec::new(), Vec::new());
    loop {
        let first = io.read_u8().await.unwrap();
        assert_eq!(first & 0x7f, u8::from(sizes.is_empty()), "text, then continuations");
        let size = match io.read_u8().await.unwrap() {
            126 => io.read_u16().await.unwrap().into(),
            127 => io.read_u64().await.unwrap(),
            size => size.into(),
        };
        sizes.push(io.take(size).read_to_end(&mut text).await.unwrap());
        if first & 0x80 != 0 {
            return (serde_json::from_slice(&text).unwrap(), sizes);
        }
    }
}

/// This uses HTTP/2, as a browser does with an application's own server.
#[tokio::test]
async fn a_large_answer_comes_whole_in_small_frames() {
    let service = Service::builder("echo").function(ECHO, async |_, value| Ok(value));
    let service = service.start().await.unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, service.router::<()>()).into_future());
    let io = TokioIo::new(connect(address).await);
    let handshake = hyper::client::conn::http2::handshake(TokioExecutor::new(), io);
    let (mut sender, connection) = soon(handshake).await.unwrap();
    tokio::spawn(connection);

    for (wire, path) in [(Wire::RpcSocket, "jsonrpc"), (Wire::Slop, "slop")] {
        let mut open = async |version: &str| {
            let request = http::Request::connect(format!("http://{address}/{path}"))
                .extension(Protocol::from_static("websocket"))
                .header("sec-websocket-version", version);
            soon(sender.send_request(request.body(String::new()).unwrap())).await.unwrap()
        };
        assert_eq!(open("8").await.status(), 400, "{path}");
        let io = TokioIo::new(soon(hyper::upgrade::on(open("13").await)).await.unwrap());
        let mut socket = WebSocketStream::from_raw_socket(io, Role::Client, None).await;
        if wire == Wire::Slop {
            assert_eq!(soon(frames(socket.get_mut())).await.0["type"], "hello");
        }
        // Characters of three bytes, so that some lie across the end of a frame.
        let arguments = json!({"text": "€".repeat(100_000)});
        let call = wire.call("r", ECHO.name(), arguments.clone());
        soon(socket.send(call.to_string().into())).await.unwrap();
        let (answer, sizes) = soon(frames(socket.get_mut())).await;
        let echoed = if wire == Wire::Slop { &answer["data"] } else { &answer["result"]["result"] };
        assert!(*echoed == arguments, "{path}");
        assert!(
            sizes.len() == 10 && sizes.iter().all(|size| *size <= FRAGMENT),
            "{path}: {sizes:?}"
        );
    }
}

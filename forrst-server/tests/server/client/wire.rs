//! Documents and answers that the transports could treat differently.

use std::{future::ready, net::SocketAddr, sync::Arc};

use axum::{Router, body::Body, extract::ConnectInfo, response::Redirect, routing::any};
use forrst_client::{Client, Context, HeaderMap, RawJson, Status};
use forrst_server::{Function, Operation, Service, Store};
use futures_util::{StreamExt, TryStreamExt, stream};
use jsonrpsee::{RpcModule, core::SubscriptionResult, server::Server};
use serde_json::{Value, json, value::to_raw_value};
use tokio::{
    net::TcpListener,
    sync::{Notify, mpsc},
};

use super::{Site, Via};
use crate::support::soon;

const RELAY: Function<(), String> = Function::new("test.relay", "1.0.0");

async fn site() -> Site {
    let relay = async |op: Operation, ()| Ok(serde_json::to_string(op.context()).unwrap());
    Site::open(Service::builder("test").store(Store::memory()).operation(RELAY, relay)).await
}

#[tokio::test]
async fn a_context_reaches_an_operation_with_all_its_digits() {
    let (site, sent) = (site().await, r#"{"order":123456789012345678901234567890}"#);
    for via in Via::ALL {
        let context: Context = serde_json::from_str(sent).unwrap();
        assert_eq!(soon(site.client(via).call(RELAY, &()).context(context)).await.unwrap(), sent);
    }
}

#[tokio::test]
async fn a_member_name_that_serde_json_reserves_goes_there_and_back_on_every_transport() {
    const RAW: Function<RawJson, RawJson> = Function::new("test.raw", "1.0.0");
    const LOOSE: Function<Value, Value> = Function::new("test.loose", "1.0.0");
    let saved = async |op: Operation, value: Value| op.step("save", || async { Ok(value) }).await;
    let relay = async |op: Operation, ()| Ok(serde_json::to_string(op.context()).unwrap());
    let node = Service::builder("test").store(Store::memory()).operation(RELAY, relay);
    let site = Site::open(node.operation(RAW, async |_, it| Ok(it)).operation(LOOSE, saved)).await;
    let inner = json!({"$serde_json::private::RawValue": "1"});
    for value in [inner.clone(), json!({"$serde_json::private::Number": "x", "a": [inner]})] {
        let (raw, text) = (RawJson::from(value.clone()), value.to_string());
        for client in Via::ALL.map(|via| site.client(via)) {
            assert_eq!(soon(client.call(RAW, &raw)).await.unwrap(), raw);
            assert_eq!(soon(client.call(LOOSE, &value)).await.unwrap(), value);
            let context: Context = raw.parse().unwrap();
            assert_eq!(soon(client.call(RELAY, &()).context(context)).await.unwrap(), text);
        }
    }
}

#[tokio::test]
async fn the_discovery_document_is_a_result_on_every_transport() {
    const DISCOVER: Function<(), Value> =
        Function::new("urn:cline:forrst:ext:discovery:fn:describe", "1.0.0");
    let site = site().await;
    for via in Via::ALL {
        let document = soon(site.client(via).call(DISCOVER, &())).await.unwrap();
        assert_eq!(document["info"]["title"], "test", "{via:?}");
    }
}

#[tokio::test]
async fn no_transport_follows_a_redirect() {
    let site = site().await;
    for (via, target) in Via::ALL.into_iter().zip(["http", "http", "ws"]) {
        let target = format!("{target}://{}/jsonrpc", site.address);
        let router = Router::new().fallback(any(async move || Redirect::temporary(&target)));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let client = via.builder(listener.local_addr().unwrap()).build().unwrap();
        tokio::spawn(axum::serve(listener, router).into_future());
        let error = soon(client.call(RELAY, &())).await.unwrap_err();
        assert_eq!(error.http_status(), Some(307), "{via:?}: {error}");
    }
    assert_eq!(site.proxy.connections.load(std::sync::atomic::Ordering::SeqCst), 0);
}

/// A server that answers every request with an endless body, and passes on who asked and how.
async fn endless() -> (SocketAddr, mpsc::UnboundedReceiver<(SocketAddr, HeaderMap)>) {
    let (seen, sights) = mpsc::unbounded_channel();
    let router = Router::new().fallback(async move |ConnectInfo(peer), headers: HeaderMap| {
        let pieces = if headers.contains_key("x-short") { 1 } else { usize::MAX };
        seen.send((peer, headers)).unwrap();
        Body::from_stream(stream::repeat(Ok::<_, String>("{\"a\": 1} ")).take(pieces))
    });
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let router = router.into_make_service_with_connect_info::<SocketAddr>();
    tokio::spawn(axum::serve(listener, router).into_future());
    (address, sights)
}

#[tokio::test]
async fn a_reply_of_no_stated_length_meets_the_size_bound() {
    let (address, _sights) = endless().await;
    for via in [Via::Forrst, Via::JsonRpc] {
        let client = via.builder(address).max_response_bytes(1000).build().unwrap();
        let error = soon(client.call(RELAY, &())).await.unwrap_err();
        assert!(matches!(error, forrst_client::Error::TooLarge { .. }), "{via:?}: {error}");
    }
}

#[tokio::test]
async fn every_transport_sends_the_login_of_its_url_and_each_value_of_a_header() {
    let (address, mut sights) = endless().await;
    for (scheme, jsonrpc) in [("http", false), ("http", true), ("ws", true)] {
        for (login, sent) in [("u:p%40ss", "Basic dTpwQHNz"), ("u", "Basic dTo=")] {
            let builder = Client::builder(format!("{scheme}://{login}@{address}")).jsonrpc(jsonrpc);
            let twice = ["a", "b"].map(|it| ("x-short".parse().unwrap(), it.parse().unwrap()));
            let client =
                builder.auth(move || ready(Ok::<_, String>(HeaderMap::from_iter(twice.clone()))));
            soon(client.build().unwrap().call(RELAY, &())).await.unwrap_err();
            let headers = sights.recv().await.unwrap().1;
            assert_eq!(Vec::from_iter(headers.get_all("authorization")), [sent], "{scheme}");
            let values = headers.get_all("x-short").iter().map(|it| it.to_str().unwrap());
            assert_eq!(Vec::from_iter(values).join(", "), "a, b", "{scheme}");
        }
    }
}

#[tokio::test]
async fn json_rpc_gives_up_an_idle_connection_before_a_server_would_close_it() {
    let (address, mut sights) = endless().await;
    let client = Via::JsonRpc.builder(address).header("x-short", "1").build().unwrap();
    let mut peers = Vec::new();
    for idle in [1, 1, 55] {
        tokio::time::pause();
        tokio::time::advance(std::time::Duration::from_secs(idle)).await;
        tokio::time::resume();
        client.call(RELAY, &()).await.unwrap_err();
        peers.push(sights.recv().await.unwrap().0);
    }
    assert!(peers[0] == peers[1] && peers[1] != peers[2], "{peers:?}");
}

/// jsonrpsee ends a subscription that has 1,024 unread events.
#[tokio::test]
async fn a_reader_that_overflows_its_buffer_subscribes_again_and_gets_the_end() {
    let overflowed = Arc::new((Notify::new(), std::sync::OnceLock::new()));
    let mut module = RpcModule::from_arc(overflowed.clone());
    let names = ("forrst.subscribe", "forrst.event", "forrst.unsubscribe");
    let registered = module.register_subscription(
        names.0,
        names.1,
        names.2,
        |_, pending, state, _| async move {
            let sink = pending.accept().await?;
            let (status, count) = state.1.get().map_or(("processing", 2000), |()| ("completed", 1));
            for revision in 0..count {
                let record = json!({"operation_id": "op", "status": status, "revision": revision});
                let event = to_raw_value(&json!({"type": "snapshot", "operation": record}))?;
                let _ = sink.send(event).await;
            }
            sink.closed().await;
            state.1.get_or_init(|| ());
            state.0.notify_one();
            SubscriptionResult::Ok(())
        },
    );
    registered.unwrap();
    let server = Server::builder().build("127.0.0.1:0").await.unwrap();
    let client = Client::new(format!("ws://{}", server.local_addr().unwrap())).unwrap();
    let _running = server.start(module);

    let mut updates = client.attach_raw("op").updates();
    soon(updates.try_next()).await.unwrap();
    soon(overflowed.0.notified()).await;
    let records: Vec<_> = soon(updates.try_collect()).await.unwrap();
    assert_eq!(records.last().unwrap().status, Status::Completed);
}

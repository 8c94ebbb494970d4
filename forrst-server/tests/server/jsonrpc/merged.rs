//! The module in an application's own jsonrpsee server.

use forrst_server::Service;
use jsonrpsee::server::{Server, ServerHandle};
use serde_json::json;

use super::{Site, access::offer, call, codes, with_tokens};
use crate::support::{
    jobs::in_memory,
    scripted::{INLINE, Script},
};

/// A server with the methods of `service` and `own`, and the layer of `judge`.
async fn host(service: &Service, judge: &Service) -> (Site, ServerHandle) {
    let mut module = service.rpc_module();
    module.register_method("own", |_, _, _| "mine").unwrap();
    let layers = tower::ServiceBuilder::new().layer(judge.rpc_layer());
    let server = Server::builder().set_http_middleware(layers).build("127.0.0.1:0").await.unwrap();
    (Site(server.local_addr().unwrap()), server.start(module))
}

#[tokio::test]
async fn the_layer_guards_the_services_methods_and_leaves_the_hosts_alone() {
    let service = Script::default().start(with_tokens(in_memory())).await;
    let (site, _running) = host(&service, &service).await;
    let token = ("authorization", "Bearer key-a");
    let foreign = [token, ("origin", "https://other.example.com")];
    for (headers, code) in [(&[][..], "UNAUTHORIZED"), (&foreign, "FORBIDDEN")] {
        let mut socket = site.open(headers).await;
        for method in [INLINE, "forrst.subscribe", "rpc.discover"] {
            assert_eq!(codes(&socket.ask(method, json!({})).await), (-32000, code), "{method}");
        }
        assert_eq!(socket.ask("own", json!({})).await["result"], "mine");
    }
    assert_eq!(site.post(&[token], call(INLINE, json!({}))).await["result"], 1);
    let mut browser = site.open(&[("sec-websocket-protocol", &offer("key-a"))]).await;
    assert_eq!(browser.ask(INLINE, json!({})).await["result"], 2);
}

#[tokio::test]
async fn without_its_own_layer_a_service_with_an_authenticator_refuses_everybody() {
    let service = Script::default().start(with_tokens(in_memory())).await;
    let bare = Server::builder().build("127.0.0.1:0").await.unwrap();
    let bare = (Site(bare.local_addr().unwrap()), bare.start(service.rpc_module()));
    let open = Service::builder("open").start().await.unwrap();
    for (site, _running) in [bare, host(&service, &open).await] {
        let mut socket = site.open(&[("authorization", "Bearer key-a")]).await;
        let envelope = json!({"call": {"function": INLINE}});
        for method in [INLINE, "forrst.call", "forrst.subscribe", "rpc.discover"] {
            let answer = socket.ask(method, envelope.clone()).await;
            assert_eq!(codes(&answer), (-32000, "UNAUTHORIZED"), "{method}");
            assert!(answer["error"]["message"].as_str().unwrap().contains("rpc_layer"));
        }
    }
}

#[tokio::test]
async fn a_subscription_that_cannot_go_on_ends_with_the_reason() {
    let service = Script::default().start(in_memory()).await;
    let (site, _running) = host(&service, &service).await;
    let mut socket = site.open(&[]).await;
    let subscription = socket.subscribe(json!({})).await;
    service.shutdown().await;
    let last = socket.next().await;
    assert_eq!(last["params"]["subscription"], subscription);
    assert_eq!(codes(&last["params"]), (-32000, "UNAVAILABLE"));
}

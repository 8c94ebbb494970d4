//! The OpenRPC document and the discovery extension's.

use std::{collections::BTreeMap, future::pending, net::SocketAddr};

use forrst_server::{Builder, Error, Function, Service};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::support::{Backend, Reply, on_each_store, request, soon};

on_each_store!(an_operation_is_described_by_its_acceptance_and_its_outcome);

const DESCRIBE: &str = "urn:cline:forrst:ext:discovery:fn:describe";

#[derive(Serialize, Deserialize, JsonSchema)]
struct Order {
    /// Where it goes.
    zone: String,
    amount: u8,
    note: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct OptionalFirst {
    note: Option<String>,
    amount: u8,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Tree {
    leaf: (u8, String),
    children: Vec<Tree>,
}

/// Two types that read the same, down to a definition two references away.
macro_rules! parcel {
    ($module:ident, $content:ty) => {
        mod $module {
            use super::*;

            #[derive(Serialize, Deserialize, JsonSchema)]
            pub(super) struct Parcel {
                wrapping: Wrapping,
            }

            #[derive(Serialize, Deserialize, JsonSchema)]
            struct Wrapping {
                item: Item,
                inner: Option<Box<Wrapping>>,
            }

            #[derive(Serialize, Deserialize, JsonSchema)]
            #[schemars(rename = "Größe / <item>")]
            struct Item {
                content: $content,
            }
        }
    };
}
parcel!(numbers, u8);
parcel!(words, String);

const fn function<T>(name: &'static str, version: &'static str) -> Function<T, T> {
    Function::new(name, version)
}

async fn echo<C, T>(_: C, arguments: T) -> Result<T, Error> {
    Ok(arguments)
}

/// Inline functions with each shape of arguments.
fn shapes() -> Builder {
    Service::builder("shop")
        .version("3.1.4")
        .function(function::<()>("orders.place", "1.0.0"), echo)
        .function(function::<Order>("orders.place", "2.0.0").with_description("Places it"), echo)
        .function(function::<()>("orders.place", "3.0.0-beta.1"), echo)
        .function(function::<()>("orders.unreleased", "1.0.0-rc.1"), echo)
        .function(function::<OptionalFirst>("shapes.optional", "1.0.0"), echo)
        .function(function::<(u8, String)>("shapes.pair", "1.0.0"), echo)
        .function(function::<BTreeMap<String, u8>>("shapes.map", "1.0.0"), echo)
        .function(function::<Tree>("shapes.tree", "1.0.0"), echo)
        .function(function::<numbers::Parcel>("parcels.numbers", "1.0.0"), echo)
        .function(function::<numbers::Parcel>("parcels.again", "1.0.0"), echo)
        .function(function::<words::Parcel>("parcels.words", "1.0.0"), echo)
}

/// Those and an operation, for a service with a store.
pub(crate) fn catalogue() -> Builder {
    shapes().operation(function::<Order>("orders.ship", "1.0.0"), echo)
}

pub(crate) struct Site {
    pub(crate) address: SocketAddr,
    service: Service,
}

impl Site {
    pub(crate) async fn serve<S: Clone + Send + Sync + 'static>(builder: Builder<S>) -> Self {
        let service = builder.start().await.unwrap();
        let server = service.bind("127.0.0.1:0").await.unwrap();
        let address = server.local_addr();
        tokio::spawn(server.run_until(pending()));
        Self { address, service }
    }

    async fn post(&self, path: &str, body: Value) -> (u16, Value) {
        let client = reqwest::Client::builder().no_proxy().build().unwrap();
        let post = client.post(format!("http://{}{path}", self.address)).body(body.to_string());
        let response = soon(post.header("content-type", "application/json").send()).await.unwrap();
        let status = response.status().as_u16();
        (status, serde_json::from_slice(&response.bytes().await.unwrap()).unwrap())
    }

    /// The result of a JSON-RPC call.
    pub(crate) async fn rpc(&self, method: &str, params: Value) -> Value {
        let call = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        let (_, answer) = self.post("/jsonrpc", call).await;
        answer.get("result").unwrap_or_else(|| panic!("{answer}")).clone()
    }

    async fn describe(&self, arguments: Value) -> (u16, Value) {
        self.post("/forrst", request(DESCRIBE, arguments).0).await
    }
}

async fn openrpc() -> Value {
    Site::serve(shapes()).await.rpc("rpc.discover", json!([])).await
}

fn named<'a>(list: &'a Value, name: &str) -> &'a Value {
    list.as_array().unwrap().iter().find(|it| it["name"] == name).unwrap_or(&Value::Null)
}

fn each(list: &Value, member: &str) -> Value {
    list.as_array().unwrap().iter().map(|it| it[member].clone()).collect()
}

/// Whether `value` fits a schema of `document`, read as draft 7.
#[track_caller]
fn fits(document: &Value, schema: &Value, value: &Value) -> bool {
    let schema = json!({"allOf": [schema], "components": document["components"]});
    jsonschema::draft7::new(&schema).unwrap().is_valid(value)
}

#[tokio::test]
async fn a_method_has_its_default_version_and_its_params_in_positional_order() {
    let document = openrpc().await;
    assert_eq!(document["info"], json!({"title": "shop", "version": "3.1.4"}));
    let method = named(&document["methods"], "orders.place");
    assert_eq!(method["summary"], "Places it");
    assert_eq!(method["paramStructure"], "either");
    assert_eq!(each(&method["params"], "name"), json!(["zone", "amount", "note"]));
    assert_eq!(each(&method["params"], "required"), json!([true, true, false]));
    assert_eq!(method["params"][0]["description"], "Where it goes.");
    assert!(named(&document["methods"], "orders.unreleased").is_object());
    assert!(named(&document["methods"], "forrst.subscribe").is_null(), "it has no store");
}

#[tokio::test]
async fn a_method_offers_only_the_structure_that_its_params_have() {
    let document = openrpc().await;
    for (name, structure, params) in [
        ("shapes.optional", "by-name", json!(["amount", "note"])),
        ("shapes.pair", "by-position", json!(["0", "1"])),
        ("shapes.map", "by-name", json!([])),
        ("forrst.call", "by-name", json!(["call", "context", "extensions"])),
    ] {
        let method = named(&document["methods"], name);
        assert_eq!(method["paramStructure"], structure, "{name}");
        assert_eq!(each(&method["params"], "name"), params, "{name}");
    }
    let map = &named(&document["methods"], "shapes.map")["x-arguments-schema"];
    assert!(fits(&document, map, &json!({"a": 1})) && !fits(&document, map, &json!({"a": "b"})));
}

#[tokio::test]
async fn recursive_and_same_named_types_keep_their_meaning_in_both_documents() {
    let site = Site::serve(shapes()).await;
    let tree = |leaf| json!([{"leaf": [1, "a"], "children": [{"leaf": leaf, "children": []}]}]);
    let parcel = |it: Value| json!({"item": {"content": it}, "inner": {"item": {"content": it}}});
    let cases = [
        ("shapes.tree", "children", tree(json!([2, "b"])), tree(json!(["b", 2]))),
        ("parcels.numbers", "wrapping", parcel(json!(1)), parcel(json!("a"))),
        ("parcels.words", "wrapping", parcel(json!("a")), parcel(json!(1))),
    ];
    for (document, functions, arguments) in [
        (site.rpc("rpc.discover", json!([])).await, "methods", "params"),
        (site.describe(json!({})).await.1, "functions", "arguments"),
    ] {
        let schema = |function, argument| {
            &named(&named(&document[functions], function)[arguments], argument)["schema"]
        };
        for (function, argument, good, bad) in &cases {
            assert!(fits(&document, schema(function, argument), good), "{function}");
            assert!(!fits(&document, schema(function, argument), bad), "{function}");
        }
        assert_eq!(schema("parcels.again", "wrapping"), schema("parcels.numbers", "wrapping"));
        let allowed = |it: char| it.is_ascii_alphanumeric() || "._-".contains(it);
        let names = document["components"]["schemas"].as_object().unwrap().keys();
        assert_eq!(names.filter(|name| !name.chars().all(allowed)).count(), 0);
    }
}

async fn an_operation_is_described_by_its_acceptance_and_its_outcome(backend: Backend) {
    let site = Site::serve(catalogue().store(backend.store())).await;
    let document = site.rpc("rpc.discover", json!([])).await;
    let call = async |name: &str, params: Value| {
        let result = site.rpc(name, params).await;
        let schema = &named(&document["methods"], name)["result"]["schema"];
        assert!(fits(&document, schema, &result), "{name}: {result}");
        assert!(!fits(&document, schema, &json!({"zone": "a", "amount": 1})), "{name}");
        result
    };
    let acceptance = call("orders.ship", json!(["north", 2])).await;
    let target = &acceptance["poll"]["arguments"];
    let record = call("urn:rust:forrst:ext:operations:fn:wait", target.clone()).await;
    call("urn:cline:forrst:ext:async:fn:status", target.clone()).await;
    call("forrst.call", json!({"call": acceptance["poll"]})).await;
    call(DESCRIBE, json!({})).await;

    let outcome = &named(&document["methods"], "orders.ship")["x-operation-result"];
    assert!(fits(&document, outcome, &record["result"]) && !fits(&document, outcome, &acceptance));
    let event = &named(&document["methods"], "forrst.subscribe")["x-event"];
    assert!(fits(&document, event, &json!({"type": "completed", "operation": record})));
    assert!(named(&document["methods"], "forrst.unsubscribe").is_object());
    for reference in document.to_string().split(r##""$ref":"#"##).skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(pointer.starts_with("/components/") && document.pointer(pointer).is_some());
    }

    let (_, discovery) = site.describe(json!({"function": "orders.ship"})).await;
    let described = &discovery["functions"][0];
    assert_eq!(described["extensions"], json!([{"urn": "urn:forrst:ext:async"}]));
    assert!(fits(&discovery, &described["result"]["schema"], &record["result"]));
}

#[tokio::test]
async fn the_discovery_document_is_bare_over_forrst_http_and_a_result_elsewhere() {
    let site = Site::serve(shapes()).await;
    let (status, document) = site.describe(json!({})).await;
    assert_eq!((status, document.get("protocol")), (200, None));
    assert_eq!((&document["forrst"], &document["discovery"]), (&json!("0.1.0"), &json!("0.1")));
    assert_eq!(document["info"], json!({"title": "shop", "version": "3.1.4"}));
    assert_eq!(document["functions"].as_array().unwrap().len(), 11, "the application's own");
    assert_eq!(request(DESCRIBE, json!({})).send(&site.service).await.result(), &document);
    assert_eq!(site.rpc(DESCRIBE, json!({})).await, document);
}

#[tokio::test]
async fn the_discovery_document_narrows_to_a_function_and_a_version() {
    let site = Site::serve(shapes()).await;
    let (_, all) = site.describe(json!({"function": "orders.place"})).await;
    assert_eq!(each(&all["functions"], "version"), json!(["1.0.0", "2.0.0", "3.0.0-beta.1"]));
    assert_eq!(each(&all["functions"], "stability"), json!(["stable", "stable", "experimental"]));
    assert_eq!(each(&all["functions"][1]["arguments"], "name"), json!(["zone", "amount", "note"]));
    let (_, one) = site.describe(json!({"function": "orders.place", "version": "2.0.0"})).await;
    assert_eq!(one["functions"], json!([all["functions"][1]]));
}

#[tokio::test]
async fn a_refused_discovery_keeps_the_envelope() {
    let site = Site::serve(shapes()).await;
    let unknown_version = json!({"function": "orders.place", "version": "9.0.0"});
    for (arguments, status, code, argument) in [
        (json!({"function": "orders.lose"}), 404, "FUNCTION_NOT_FOUND", "function"),
        (unknown_version, 404, "VERSION_NOT_FOUND", "version"),
        (json!({"version": "1.0.0"}), 400, "INVALID_ARGUMENTS", "version"),
    ] {
        let (answered, body) = site.describe(arguments).await;
        assert_eq!((answered, &body["id"]), (status, &json!("r1")));
        assert_eq!(Reply(body).fault(), (code, &*format!("/call/arguments/{argument}")));
    }
}

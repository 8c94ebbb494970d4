//! MCP for hosts without tasks: names, schemas, replies, and the checks that every transport makes.

use std::{
    sync::atomic::{AtomicUsize, Ordering::SeqCst},
    time::Duration,
};

use forrst_server::{
    AllFunctions, Builder, Caller, Error, ErrorCode, Function, MessageType, Operation, Policy,
    RateLimit, Redaction, Service, Store, ToolKind,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

const WAIT: &str = "forrst-wait_for_operation";

#[derive(Serialize, Deserialize, JsonSchema)]
struct Tree {
    anything: Value,
    size: u32,
    children: Vec<Tree>,
    leaf: Option<Leaf>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Leaf {
    pin: u64,
}

struct Site {
    url: String,
    _service: Service,
}

impl Site {
    async fn new(builder: Builder) -> Self {
        let builder = builder.store(Store::memory()).authenticate(async |head| {
            match head.headers.get("authorization") {
                Some(name) => Ok(Caller::new(name.to_str().unwrap())),
                None => Err(Error::new(ErrorCode::Unauthorized, "sign in")),
            }
        });
        let service = builder.start().await.unwrap();
        let server = service.bind("127.0.0.1:0").await.unwrap().merge(service.mcp_router());
        let url = format!("{}/mcp", server.url());
        tokio::spawn(server.run());
        Self { url, _service: service }
    }

    fn post(&self, method: &str, params: Value) -> reqwest::RequestBuilder {
        let body = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        let request = reqwest::Client::builder().no_proxy().build().unwrap().post(&self.url);
        let request = request
            .header("content-type", "application/json")
            .header("mcp-protocol-version", "2025-11-25");
        request.header("accept", "application/json, text/event-stream").body(body.to_string())
    }

    async fn ask(&self, method: &str, params: Value) -> Value {
        let response =
            self.post(method, params).header("authorization", "ann").send().await.unwrap();
        let mut answer: Value = response.text().await.unwrap().parse().unwrap();
        answer.get_mut("result").map(Value::take).unwrap_or(answer)
    }

    async fn tools(&self) -> Vec<Value> {
        self.ask("tools/list", json!({})).await["tools"].as_array().unwrap().clone()
    }

    /// It checks the reply against the tool's schema, as hosts do.
    async fn call(&self, name: &str, arguments: Value) -> Value {
        let tool = self.tools().await.into_iter().find(|it| it["name"] == name).unwrap();
        let reply = self.ask("tools/call", json!({"name": name, "arguments": arguments})).await;
        match (tool.get("outputSchema"), reply["isError"] == true) {
            (Some(schema), false) => {
                jsonschema::validate(schema, &reply["structuredContent"]).unwrap()
            }
            _ => assert_eq!(reply.get("structuredContent"), None),
        }
        reply
    }
}

fn text(reply: &Value) -> &str {
    reply["content"][0]["text"].as_str().unwrap_or_else(|| panic!("{reply}"))
}

fn has_boolean_schema(schema: &Value) -> bool {
    let inner = ["properties", "$defs"]
        .into_iter()
        .filter_map(|it| schema[it].as_object())
        .flat_map(|it| it.values());
    schema.is_boolean() || inner.chain(schema.get("items")).any(has_boolean_schema)
}

#[tokio::test]
async fn every_schema_is_an_object_and_no_content_contradicts_it() {
    let long = "a".repeat(70).leak();
    let site = Site::new(
        Service::builder("test")
            .function(Function::<Tree, Tree>::new("files.import", "1.0.0"), async |_, tree| {
                Ok(tree)
            })
            .function(Function::<(), Vec<u8>>::new("files_import", "1.0.0"), async |_, ()| {
                Ok(vec![1, 2])
            })
            .function(Function::<Value, Value>::new(long, "1.0.0"), async |_, it| Ok(it))
            .operation(Function::<(), ()>::new("broken", "1.0.0"), async |_, ()| {
                Err(Error::new("NO_INK", "refill it"))
            }),
    )
    .await;
    let tools = site.tools().await;
    for tool in &tools {
        assert!(tool["name"].as_str().unwrap().len() <= 64);
        for schema in ["inputSchema", "outputSchema"].into_iter().filter_map(|it| tool.get(it)) {
            assert!(schema["type"] == "object" && schema["properties"].is_object(), "{tool}");
            assert!(
                !has_boolean_schema(schema) && !schema.to_string().contains("format"),
                "{tool}"
            );
        }
    }
    let child = json!({"anything": {"$serde_json::private::RawValue": "1"}, "size": 1, "children": [], "leaf": {"pin": u64::MAX}});
    let reply =
        site.ask("tools/call", json!({"name": "files-import", "arguments": {"size": -1}})).await;
    assert!(reply["isError"] == true && text(&reply).contains("Correct its arguments"), "{reply}");
    let tree = json!({"anything": null, "size": 2, "children": [child], "leaf": null});
    let echoed = site.call("files-import", tree).await;
    assert!(text(&echoed).contains(r#"{"$serde_json::private::RawValue":"1"}"#), "{echoed}");
    assert_eq!(echoed["structuredContent"]["result"]["children"][0]["leaf"]["pin"], u64::MAX);
    assert_eq!(
        site.call("files_import", json!({})).await["structuredContent"]["result"],
        json!([1, 2])
    );
    assert_eq!(
        text(&site.call(tools[0]["name"].as_str().unwrap(), json!({"a": 1})).await),
        r#"{"a":1}"#
    );
    assert!(text(&site.call("broken", json!({})).await).contains("NO_INK: refill it"));
}

#[tokio::test]
async fn only_the_chosen_functions_are_tools_with_their_marks() {
    let [read, wipe, other, inner] =
        ["read", "wipe", "other", "inner"].map(|it| Function::<(), ()>::new(it, "1.0.0"));
    let builder = [read, wipe, other]
        .into_iter()
        .fold(Service::builder("test"), |it, own| it.function(own, async |_, ()| Ok(())));
    let builder = builder.operation_with(inner, async |_, ()| Ok(()), Policy::new().internal());
    let builder = builder.tool(AllFunctions, ToolKind::Hidden).tool(read, ToolKind::ReadOnly);
    let site =
        Site::new(builder.tool("wipe", ToolKind::Destructive).tool(inner, ToolKind::ReadOnly))
            .await;
    let tools = site.tools().await;
    let own = tools.iter().filter(|it| !it["name"].as_str().unwrap().starts_with("forrst-"));
    assert_eq!(
        json!(Vec::from_iter(own.map(|it| [&it["name"], &it["annotations"]]))),
        json!([["read", {"readOnlyHint": true}], ["wipe", {"readOnlyHint": false, "destructiveHint": true}]])
    );
    for name in ["other", "inner", "urn:rust:forrst:ext:operations:fn:nodes"] {
        assert_eq!(
            site.ask("tools/call", json!({"name": name})).await["error"]["code"],
            -32602,
            "{name}"
        );
    }
    let refusal =
        Service::builder("test").tool("nobody", ToolKind::Hidden).start().await.unwrap_err();
    assert!(refusal.to_string().contains("no such function"));
}

/// It takes the 25 seconds that a host would wait.
#[tokio::test]
async fn long_work_gives_its_id_in_time_and_runs_once() {
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    async fn slow(op: Operation, _: ()) -> Result<u64, Error> {
        op.step("begin", || async { Ok(RUNS.fetch_add(1, SeqCst)) }).await?;
        op.progress(0.5, "Half way");
        op.wait_for("go", MessageType::<()>::new("go")).await?;
        Ok(op.wait_for("pin", MessageType::<Leaf>::new("pin")).ask("Which PIN?").await?.body.pin)
    }
    let site =
        Site::new(Service::builder("test").operation(Function::new("slow", "1.0.0"), slow)).await;
    let begun =
        tokio::time::timeout(Duration::from_secs(55), site.call("slow", json!({}))).await.unwrap();
    assert!(
        text(&begun).contains("type \"go\", 50% done, Half way") && text(&begun).contains(WAIT),
        "{begun}"
    );
    let id = &begun["structuredContent"]["operation_id"];
    assert!(
        text(&site.call("forrst-list_operations", json!({"unfinished": true})).await)
            .contains(id.as_str().unwrap())
    );

    site.call("forrst-send_message", json!({"operation_id": id, "type": "go"})).await;
    let asking = site.call(WAIT, json!({"operation_id": id})).await;
    assert!(
        text(&asking).contains("Which PIN?") && text(&asking).contains(r#""required":["pin"]"#),
        "{asking}"
    );
    site.call(
        "forrst-send_message",
        json!({"operation_id": id, "type": "pin", "body": {"pin": 7}}),
    )
    .await;
    assert_eq!(
        site.call(WAIT, json!({"operation_id": id})).await["structuredContent"]["result"],
        7
    );
    assert_eq!(RUNS.load(SeqCst), 1);
    assert!(
        text(&site.call("forrst-cancel_operation", json!({"operation_id": id})).await)
            .contains("CANNOT_CANCEL")
    );
    assert!(text(&site.call(WAIT, json!({"id": id})).await).contains("Correct its arguments"));
}

#[tokio::test]
async fn a_large_result_is_cut_and_linked_as_artifacts_are() {
    async fn large(op: Operation, _: ()) -> Result<String, Error> {
        op.artifact("é ?.csv", "a,b\n").await?;
        op.artifact("huge.bin", vec![0; 5 << 20]).await?;
        Ok(format!("x{}", "é".repeat(100_000)))
    }
    let site =
        Site::new(Service::builder("test").operation(Function::new("large", "1.0.0"), large)).await;
    let reply = site.call("large", json!({})).await;
    assert!(text(&reply).len() < 33_000 && text(&reply).contains("of 200001 bytes"));
    assert_eq!(reply["structuredContent"]["truncated"], true);
    let read = async |name: &str| {
        let link =
            reply["content"].as_array().unwrap().iter().find(|it| it["name"] == name).unwrap();
        site.ask("resources/read", json!({"uri": link["uri"]})).await
    };
    assert_eq!(read("result.json").await["contents"][0]["text"].as_str().unwrap().len(), 200_003);
    assert_eq!(read("é ?.csv").await["contents"][0]["text"], "a,b\n");
    assert!(
        read("huge.bin").await["error"]["message"].as_str().unwrap().contains("download it from")
    );
    assert_eq!(
        site.ask("resources/read", json!({"uri": "file:///a"})).await["error"]["code"],
        -32002
    );
}

#[tokio::test]
async fn authentication_origins_limits_and_redaction_are_those_of_the_other_transports() {
    let (card, limited) =
        (Function::<(), Leaf>::new("card", "1.0.0"), Function::<(), ()>::new("limited", "1.0.0"));
    let builder =
        Service::builder("test").operation(card, async |_, ()| Ok(Leaf { pin: 987_654_321 }));
    let builder = builder
        .redact(card, Redaction::new().mask(["pin"]))
        .function(limited, async |_, ()| Ok(()));
    let site =
        Site::new(builder.rate_limit(limited, RateLimit::per_user(1, Duration::from_secs(3600))))
            .await;
    let status = async |request: reqwest::RequestBuilder| request.send().await.unwrap().status();
    let ping = || site.post("ping", json!({}));
    assert_eq!(status(ping()).await, 401);
    assert_eq!(status(ping().header("authorization", "ann")).await, 200);
    assert_eq!(
        status(ping().header("authorization", "ann").header("origin", "https://example.com")).await,
        403
    );
    assert_eq!(
        status(site.post("ping", json!({"a": "x".repeat(1 << 20)})).header("authorization", "ann"))
            .await,
        413
    );

    let masked = site.call("card", json!({})).await;
    let id = masked["structuredContent"]["operation_id"].as_str().unwrap();
    let resource = site
        .ask("resources/read", json!({"uri": format!("forrst://operations/{id}/result")}))
        .await;
    for shown in [&masked, &site.call(WAIT, json!({"operation_id": id})).await, &resource]
        .map(Value::to_string)
    {
        assert!(shown.contains("pin") && !shown.contains("987654321"), "{shown}");
    }
    site.call("limited", json!({})).await;
    let refused = site.call("limited", json!({})).await;
    assert!(
        text(&refused).contains("RATE_LIMITED") && text(&refused).contains("again later"),
        "{refused}"
    );
}

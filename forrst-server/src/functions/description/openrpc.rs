//! The OpenRPC document of the JSON-RPC binding.

use forrst_core::{
    Context, Invocation, OperationId, RawJson,
    extension::{Acceptance, Declaration, Reply},
    operations::Event,
};
use schemars::{JsonSchema, schema_for};
use serde::Serialize;
use serde_json::{Value, json};

use super::{
    components::Components,
    signature::{Descriptor, Info, Signature},
};
use crate::{
    functions::{Entry, View},
    model::Settings,
};

const OPENRPC: &str = "1.3.2";

#[derive(Serialize)]
struct Method {
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    summary: Option<String>,
    #[serde(rename = "paramStructure")]
    structure: Structure,
    params: Vec<Descriptor>,
    #[serde(rename = "x-arguments-schema", skip_serializing_if = "Option::is_none")]
    whole: Option<Value>,
    result: Descriptor,
    /// The schema of what an operation ends with, or of a subscription's notifications.
    #[serde(flatten)]
    later: Option<Later>,
}

#[derive(Serialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
enum Structure {
    ByName,
    ByPosition,
    Either,
}

#[derive(Serialize)]
enum Later {
    #[serde(rename = "x-operation-result")]
    Outcome(Value),
    #[serde(rename = "x-event")]
    Event(Value),
}

#[derive(JsonSchema)]
#[expect(dead_code, reason = "only the schema is used")]
struct CallParams {
    /// What to call.
    call: Invocation,
    /// Passed unchanged to the handler.
    context: Option<Context>,
    /// The extensions that the client asks for.
    extensions: Option<Vec<Declaration>>,
}

#[derive(JsonSchema)]
#[expect(dead_code, reason = "only the schema is used")]
struct CallResult {
    /// The function's result; null in an acceptance.
    result: RawJson,
    /// What the extensions have to say.
    #[serde(default)]
    extensions: Vec<Reply>,
}

#[derive(JsonSchema)]
#[expect(dead_code, reason = "only the schema is used")]
struct SubscribeParams {
    /// The operation to follow. Without it, all of the caller's.
    operation_id: Option<OperationId>,
}

/// The id of a subscription.
#[derive(JsonSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "only the schema is used")]
enum SubscriptionId {
    Number(u64),
    Text(String),
}

impl Method {
    fn new(name: &str, summary: Option<&str>, structure: Structure, of: Signature) -> Self {
        let Signature { arguments: mut params, whole, result } = of;
        let is_optional = |param: &Descriptor| param.required != Some(true);
        // OpenRPC wants the required ones first. Where that moves one, its place no longer holds.
        let structure =
            if params.is_sorted_by_key(is_optional) { structure } else { Structure::ByName };
        params.sort_by_key(is_optional);
        let (name, summary) = (name.to_owned(), summary.map(str::to_owned));
        Self { name, summary, structure, params, whole, result, later: None }
    }

    fn of_function(entry: &Entry, shared: &mut Components) -> Self {
        let acceptance = entry.runnable.as_ref().map(|_| schema_for!(Acceptance).to_value());
        let signature = Signature::of(entry, acceptance.as_ref().unwrap_or(&entry.returns), shared);
        let structure = if entry.arguments_schema()["type"] == "array" {
            Structure::ByPosition
        } else if entry.checker.positions().len() == signature.arguments.len()
            && signature.whole.is_none()
        {
            Structure::Either
        } else {
            Structure::ByName
        };
        let later =
            acceptance.map(|_| Later::Outcome(shared.adopt(&entry.returns, &entry.returns)));
        Self { later, ..Self::new(&entry.name, entry.description.as_deref(), structure, signature) }
    }
}

fn signature<Params: JsonSchema, Output: JsonSchema>(shared: &mut Components) -> Signature {
    Signature::new(schema_for!(Params).as_value(), &[], schema_for!(Output).as_value(), shared)
}

fn subscriptions(shared: &mut Components) -> [Method; 2] {
    let event = schema_for!(Event).to_value();
    let later = Some(Later::Event(shared.adopt(&event, &event)));
    let subscribe = Method::new(
        "forrst.subscribe",
        Some("Follows operations through forrst.event notifications, on a WebSocket"),
        Structure::ByName,
        signature::<SubscribeParams, SubscriptionId>(shared),
    );
    let unsubscribe = Method::new(
        "forrst.unsubscribe",
        Some("Ends a subscription, and says whether there was one"),
        Structure::ByPosition,
        signature::<(SubscriptionId,), bool>(shared),
    );
    [Method { later, ..subscribe }, unsubscribe]
}

/// What `rpc.discover` returns. A service with a store has subscriptions.
pub(crate) fn openrpc(registry: View<'_, '_>, settings: &Settings, has_store: bool) -> Value {
    let mut shared = Components::default();
    let is_method =
        |entry: &&Entry| registry.method(&entry.name).is_some_and(|it| it.version == entry.version);
    let mut entries: Vec<_> = registry.entries().into_iter().filter(is_method).collect();
    // The application's types get the plain names.
    entries.sort_by_key(|entry| entry.built_in);
    let mut methods: Vec<_> =
        entries.into_iter().map(|entry| Method::of_function(entry, &mut shared)).collect();
    methods.push(Method::new(
        "forrst.call",
        Some("Calls any version of a function, with a context and extensions"),
        Structure::ByName,
        signature::<CallParams, CallResult>(&mut shared),
    ));
    if has_store {
        methods.extend(subscriptions(&mut shared));
    }
    json!({"openrpc": OPENRPC, "info": Info::of(settings), "methods": methods, "components": shared})
}

//! Arguments are checked against their type and their schema, and an error points at the member.

use std::collections::BTreeMap;

use forrst_server::{Function, Service};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::support::{Backend, Reply, on_each_store, request, soon};

on_each_store!(an_operation_is_stored_only_with_sound_arguments_and_runs_with_them);

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Order {
    #[schemars(range(min = 2000, max = 2100))]
    year: u16,
    #[schemars(length(max = 2))]
    items: Vec<Item>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    counts: BTreeMap<String, u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(email)]
    contact: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    gift: Option<Item>,
    #[serde(skip_serializing_if = "Option::is_none")]
    payment: Option<Payment>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Item {
    #[schemars(regex(pattern = "^[a-z]+$"))]
    name: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Payment {
    Cash,
    Card {
        #[schemars(length(equal = 4))]
        digits: String,
    },
}

/// A service whose function `f` returns its arguments.
async fn taking<Args>() -> Service
where
    Args: Serialize + DeserializeOwned + JsonSchema + Send + 'static,
{
    let function = Function::<Args, Args>::new("f", "1.0.0");
    let builder = Service::builder("test").function(function, |_, given| async { Ok(given) });
    builder.start().await.unwrap()
}

async fn call(service: &Service, arguments: Value) -> Reply {
    request("f", arguments).send(service).await
}

#[track_caller]
fn assert_points_at(reply: &Reply, path: &str) {
    let pointer = format!("/call/arguments{path}");
    assert_eq!(reply.fault(), ("INVALID_ARGUMENTS", pointer.as_str()), "{reply:?}");
    assert!(!reply.0.to_string().contains(" at line "), "{reply:?}");
}

fn order(member: &str, value: Value) -> Value {
    let mut order = json!({"year": 2024, "items": []});
    order[member] = value;
    order
}

#[tokio::test]
async fn a_member_of_the_wrong_type_is_pointed_at() {
    let service = taking::<Order>().await;
    for (arguments, path) in [
        (json!({"items": []}), "/year"),
        (order("year", json!("2024")), "/year"),
        (order("year", json!(70_000)), "/year"),
        (order("year", Value::Null), "/year"),
        (order("items", json!([{"name": "a"}, {"name": 1}])), "/items/1/name"),
        (order("items", json!([{}])), "/items/0/name"),
        (order("counts", json!({"a/b~c": -1})), "/counts/a~1b~0c"),
        (order("payment", json!("cheque")), "/payment"),
        (order("payment", json!({"card": {}})), "/payment/card/digits"),
        (order("yaer", json!(1)), "/yaer"),
    ] {
        assert_points_at(&call(&service, arguments).await, path);
    }
}

#[tokio::test]
async fn a_member_that_breaks_a_constraint_of_the_schema_is_pointed_at() {
    let service = taking::<Order>().await;
    for (arguments, path) in [
        (order("year", json!(1999)), "/year"),
        (order("year", json!(2101)), "/year"),
        (order("items", json!(vec![json!({"name": "a"}); 3])), "/items"),
        (order("items", json!([{"name": "A"}])), "/items/0/name"),
        (order("contact", json!("nobody")), "/contact"),
        (order("gift", json!({"name": "A"})), "/gift/name"),
        (order("payment", json!({"card": {"digits": "1"}})), "/payment/card/digits"),
    ] {
        assert_points_at(&call(&service, arguments).await, path);
    }
    for sound in [order("year", json!(2100)), order("payment", json!("cash"))] {
        assert_eq!(call(&service, sound.clone()).await.result(), &sound);
    }
}

#[tokio::test]
async fn several_violations_are_reported_together_within_bounds() {
    let service = taking::<Order>().await;
    let both = call(&service, json!({"year": 1, "items": [{"name": "A"}]})).await;
    assert_eq!(both.0["errors"].as_array().unwrap().len(), 2);
    let many = order("items", json!(vec![json!({"name": "A".repeat(1000)}); 500]));
    for arguments in [many, order("year", json!("é".repeat(100_000)))] {
        let reply = call(&service, arguments).await;
        assert_eq!(reply.fault().0, "INVALID_ARGUMENTS");
        assert!(reply.0.to_string().len() < 4000);
    }
}

#[tokio::test]
async fn positional_arguments_follow_the_order_of_the_fields() {
    let service = taking::<Order>().await;
    let items = json!([{"name": "a"}]);
    assert_eq!(call(&service, json!([2024, items])).await.result(), &order("items", items));
    for (arguments, path) in [
        (json!(["x", []]), "/0"),
        (json!([1999, []]), "/0"),
        (json!([2024]), "/1"),
        (json!([2024, [{"name": "A"}]]), "/1/0/name"),
        (json!([2024, [], {}, null, null, null, 1]), "/6"),
    ] {
        assert_points_at(&call(&service, arguments).await, path);
    }
}

#[tokio::test]
async fn a_tuple_or_list_takes_an_array_and_a_map_does_not() {
    let pair = taking::<(u8, String)>().await;
    assert_eq!(call(&pair, json!([1, "a"])).await.result(), &json!([1, "a"]));
    assert_points_at(&call(&pair, json!([1, 2])).await, "/1");
    assert_eq!(call(&taking::<Vec<u8>>().await, json!([])).await.result(), &json!([]));
    assert_points_at(&call(&taking::<BTreeMap<String, u8>>().await, json!([1])).await, "");
}

#[tokio::test]
async fn a_function_of_unit_takes_no_arguments_in_any_form() {
    let service = taking::<()>().await;
    for arguments in [json!({}), json!([]), Value::Null] {
        assert_eq!(call(&service, arguments).await.result(), &Value::Null);
    }
    assert_points_at(&call(&service, json!([1])).await, "/0");
}

async fn an_operation_is_stored_only_with_sound_arguments_and_runs_with_them(db: Backend) {
    let function = Function::<Order, u16>::new("f", "1.0.0");
    let node = db.node().operation(function, |_, order: Order| async move { Ok(order.year) });
    let service = node.start().await.unwrap();
    for year in [json!("x"), json!(1999)] {
        let reply = request("f", order("year", year)).preferring_async().send(&service).await;
        assert_points_at(&reply, "/year");
    }
    assert_eq!(db.number("SELECT count(*) FROM {ops}").await, 0);
    assert_eq!(soon(call(&service, json!([2024, []]))).await.result(), 2024);
}

#[tokio::test]
async fn an_argument_under_an_alias_meets_the_rules_of_its_field() {
    #[derive(Serialize, Deserialize, JsonSchema)]
    #[serde(deny_unknown_fields)]
    struct Renamed {
        #[serde(alias = "zahl", alias = "amount")]
        #[schemars(range(max = 9))]
        count: u8,
        #[serde(alias = "cap")]
        #[schemars(range(min = 10))]
        limit: Option<u8>,
    }
    let service = taking::<Renamed>().await;
    for arguments in
        [json!({"zahl": 9, "cap": 10}), json!({"amount": 9, "limit": 10}), json!([9, 10])]
    {
        assert_eq!(call(&service, arguments).await.result(), &json!({"count": 9, "limit": 10}));
    }
    assert_points_at(&call(&service, json!({"amount": 10})).await, "/amount");
    assert_points_at(&call(&service, json!({"zahl": 10})).await, "/zahl");
    assert_points_at(&call(&service, json!({"count": 1, "cap": 9})).await, "/cap");
}

//! Finding operations.

use forrst_server::Caller;
use serde_json::json;

use super::*;
use crate::support::{Backend, on_each_store, request};

on_each_store!(each_filter_finds_what_it_names_among_what_the_caller_may_see);

async fn each_filter_finds_what_it_names_among_what_the_caller_may_see(db: Backend) {
    async fn flow(op: Op, arguments: Value) -> Result<Value, Error> {
        match arguments["name"].as_str().unwrap() {
            "parent" => drop(op.call("child", FLOW, &json!({"name": "child"})).await?),
            "failed" => return Err(Error::new("BAD'%", "bad")),
            "waiting" => op.sleep("long", DAY).await?,
            _ => op.label("name", "child").await?,
        }
        Ok(Value::Null)
    }
    const ODD: &str = "100% \0 '\"_\\ 🌲";
    let service = serve(db.node(), &Seen::default(), flow).await;
    let caller = |id: &str, tenant: &str| Caller::new(id).with_tenant(tenant);
    let mut records = Vec::new();
    for (name, owner, order) in [
        ("parent", caller("ann", "acme"), ODD),
        ("failed", caller("bob", "acme"), ODD),
        ("waiting", caller("ann", "globex"), "100"),
    ] {
        let call = service.submit(FLOW, &json!({"name": name})).caller(owner).idempotency_key(name);
        let id = call.label("name", name).label("order", order).await.unwrap();
        records.push(
            record_that(&service, &id, |it| {
                it.status.is_final() || reason(it) == Some(WaitReason::Sleep)
            })
            .await,
        );
    }
    let search = async |who: &Caller, arguments: Value| {
        request("urn:rust:forrst:ext:operations:fn:search", arguments)
            .send_as(&service, Some(who.clone()))
            .await
    };
    let names = async |who: &Caller, arguments: Value| {
        let items = search(who, arguments).await.result()["operations"].as_array().unwrap().clone();
        Vec::from_iter(items.iter().map(|it| it["labels"]["name"].as_str().unwrap())).join(" ")
    };
    let operator = Caller::new("olga").with_operator(true);
    for (filter, expected) in [
        (json!({}), "waiting failed child parent"),
        (json!({"status": "completed"}), "child parent"),
        (json!({"status": ["failed", "processing"]}), "waiting failed"),
        (json!({"function": "test.flow", "status": "failed"}), "failed"),
        (json!({"function": "test.flow"}), "waiting failed child parent"),
        (json!({"labels": {"order": ODD}}), "failed child parent"),
        (json!({"labels": {"order": ODD, "name": "parent"}}), "parent"),
        (json!({"labels": {"order": "100%"}}), ""),
        (json!({"parent_id": records[0].operation_id}), "child"),
        (json!({"caller": "ann"}), "waiting child parent"),
        (json!({"tenant": "acme"}), "failed child parent"),
        (json!({"caller": "ann", "tenant": "globex"}), "waiting"),
        (json!({"idempotency_key": "failed"}), "failed"),
        (json!({"idempotency_key": "fail"}), ""),
        (json!({"error_code": "BAD'%"}), "failed"),
        (json!({"created_after": records[1].created_at, "tenant": "globex"}), "waiting"),
        (json!({"created_before": records[0].created_at}), ""),
        (
            json!({"created_after": "0001-01-01T00:00:00Z", "created_before": "9999-01-01T00:00:00Z", "limit": 1}),
            "waiting",
        ),
        (json!({"parent_id": ODD}), ""),
        (json!({"function": ODD, "caller": ODD, "tenant": ODD, "error_code": ODD}), ""),
        (json!({"idempotency_key": ODD}), ""),
    ] {
        assert_eq!(names(&operator, filter.clone()).await, expected, "{filter}");
    }
    let (ann, admin) = (caller("ann", "acme"), caller("root", "acme").with_admin(true));
    assert_eq!(names(&ann, json!({"labels": {"order": ODD}})).await, "child parent");
    assert_eq!(names(&admin, json!({})).await, "failed child parent");
    assert_eq!(
        [
            names(&ann, json!({"caller": "bob"})).await,
            names(&admin, json!({"tenant": "globex"})).await
        ],
        ["", ""]
    );

    let page = search(&operator, json!({"limit": 2})).await.result().clone();
    let [waiting, failed] = [0, 1].map(|at| &page["operations"][at]);
    assert_eq!(
        json!([waiting["waiting"]["for"], failed["caller"], failed["error_code"]]),
        json!(["sleep", "bob", "BAD'%"])
    );
    assert_eq!(names(&operator, json!({"cursor": page["next_cursor"]})).await, "child parent");
    assert_eq!(
        search(&operator, json!({"label": {"a": "b"}})).await.fault().0,
        "INVALID_ARGUMENTS"
    );
}

//! Violations of an operation's life cycle.

use serde_json::{Value, json};

use super::{
    Seeds,
    edits::{
        acceptance, after_first, argument, complete_with, error, record, remove, result, succeed,
    },
};

pub(super) fn sow(seeds: &mut Seeds) {
    seeds
        .of("ASYNC-001", "async/acceptance")
        .answering(|it| acceptance(it, |data| data["operation_id"] = "".into()))
        .putting("", "async/operation_id", json!(7))
        .refusing(|it| it.calls("work"));
    seeds
        .of("ASYNC-002", "async/poll-object")
        .asking(|it| argument(it, ":status", "operation_id", "op_lost".into()));
    seeds
        .of("ASYNC-004", "async/acceptance")
        .answering(|it| {
            if it.data("async").is_some() {
                it.body["result"] = json!({"accepted": true});
            }
        })
        .restating("work", 201)
        .putting("work", "/errors", json!([{"code": "PENDING", "message": "wait"}]))
        .removing("work", "/result");
    seeds
        .of("ASYNC-005", "async/acceptance")
        .answering(|it| acceptance(it, |data| data["status"] = "queued".into()));
    seeds
        .of("ASYNC-006", "async/poll-object")
        .answering(|it| acceptance(it, |data| data["poll"]["arguments"] = json!({})))
        .removing("", "async/poll")
        .putting("", "async/poll/function", json!("urn:forrst:ext:async:fn:status"));
    seeds
        .of("ASYNC-007", "async/acceptance")
        .answering(|it| acceptance(it, |data| data["retry_after"] = 5.into()))
        .putting("", "async/retry_after/value", json!(-1))
        .putting("", "async/retry_after/unit", json!("seconds"));
    seeds
        .of("ASYNC-008", "async/distinct-ids")
        .answering(|it| acceptance(it, |data| data["operation_id"] = "op_1".into()));
    seeds
        .of("ASYNC-009", "async/life-cycle")
        .answering(|it| record(it, "completed", |record| record["status"] = "done".into()));
    seeds.of("ASYNC-009", "async/list/items").putting(
        ":list",
        "/result/operations/0/status",
        json!("running"),
    );
    seeds.of("ASYNC-010", "async/life-cycle").answering(|it| {
        acceptance(it, |data| data["status"] = "processing".into());
        result(it, ":status", |record| record["status"] = "pending".into());
    });
    seeds.of("ASYNC-011", "async/cancel/twice").putting(
        ":status",
        "/result/status",
        json!("completed"),
    );
    seeds
        .of("ASYNC-011", "async/life-cycle")
        .answering(|it| after_first(it, "completed", "processing"))
        .answering(|it| {
            let id = it.request["id"].clone();
            let is_later = it.memory == true;
            if it.body["result"]["status"] == "completed" {
                it.memory = true.into();
                if is_later {
                    it.body["result"]["result"] = id
                }
            }
        });
    seeds
        .of("ASYNC-012", "async/life-cycle")
        .answering(|it| record(it, "completed", |record| record["status"] = "cancelled".into()));
    seeds.of("ASYNC-015", "async/cancel/twice").removing(":status", "/result/operation_id");
    seeds
        .of("ASYNC-015", "async/life-cycle")
        .answering(|it| result(it, ":status", |record| remove(record, "operation_id")));
    seeds.of("ASYNC-016", "async/acceptance").putting("", "async/progress", json!(-1));
    seeds
        .of("ASYNC-016", "async/life-cycle")
        .answering(|it| result(it, ":status", |record| record["progress"] = 45.into()));
    seeds.of("ASYNC-016", "async/list/items").putting(
        ":list",
        "/result/operations/0/progress",
        json!("half"),
    );
    seeds.of("ASYNC-017", "async/acceptance").putting(
        "",
        "async/started_at",
        json!("2024-01-15T10:30Z"),
    );
    seeds.of("ASYNC-017", "async/cancel/twice").putting(
        ":status",
        "/result/cancelled_at",
        json!(17),
    );
    seeds
        .of("ASYNC-017", "async/life-cycle")
        .answering(|it| result(it, ":status", |record| record["started_at"] = 17.into()));
    seeds.of("ASYNC-017", "async/list/items").putting(
        ":list",
        "/result/operations/0/started_at",
        json!(17),
    );
    seeds
        .of("ASYNC-017", "async/poll-object")
        .putting(":status", "/result/completed_at", json!(17))
        .putting(":status", "/result/estimated_completion", json!("soon"));
    seeds
        .of("ASYNC-018", "async/life-cycle")
        .answering(|it| {
            result(it, ":status", |record| {
                ["result", "output"].into_iter().for_each(|name| remove(record, name))
            });
        })
        .putting(":status", "/result/output", json!("another"))
        .answering(|it| complete_with(it, json!({})))
        .answering(|it| complete_with(it, Value::Null));
    seeds
        .of("ASYNC-019", "async/record-names-function")
        .answering(|it| result(it, ":status", |record| remove(record, "version")))
        .removing(":status", "/result/function")
        .putting(":status", "/result/version", json!("2.0.0"));
    seeds
        .of("ASYNC-020", "async/unknown-id")
        .answering(|it| succeed(it, "ASYNC_OPERATION_NOT_FOUND", "pending"))
        .refusing(|it| {
            it.calls(":status")
                && !it.request["call"]["arguments"]["operation_id"].to_string().contains("op_")
        });
    seeds
        .of("ASYNC-021", "async/missing-id")
        .answering(|it| succeed(it, "INVALID_ARGUMENTS", "pending"))
        .serving(|it| it.calls(":cancel"));
    seeds
        .of("ASYNC-022", "async/failure")
        .answering(|it| succeed(it, "ASYNC_OPERATION_FAILED", "completed"));
    seeds
        .of("ASYNC-023", "async/failure")
        .answering(|it| succeed(it, "ASYNC_OPERATION_FAILED", "failed"))
        .answering(|it| {
            if it.is("ASYNC_OPERATION_FAILED") {
                succeed(it, "ASYNC_OPERATION_FAILED", "failed");
                it.body["result"]["errors"] = json!([{"message": "no code"}])
            }
        });
    seeds
        .of("ASYNC-024", "async/failure")
        .answering(|it| error(it, "ASYNC_OPERATION_FAILED", |error| remove(error, "details")));
    seeds
        .of("ASYNC-043", "async/undeclared")
        .asking(|it| {
            if it["call"]["function"] == "conformance.work" && it["extensions"].is_null() {
                it["extensions"] =
                    json!([{"urn": "urn:forrst:ext:async", "options": {"preferred": true}}])
            }
        })
        .serving(|it| it.is("NO_PAPER"));
    seeds
        .of("ASYNC-044", "async/not-preferred")
        .refusing(|it| it.request["extensions"][0]["options"]["preferred"] == false)
        .refusing(|it| it.request["extensions"][0]["options"] == json!({}));
    seeds.of("ASYNC-045", "async/not-preferred").answering(|it| if it.calls("work") && it.body["result"].is_object() { it.body["result"] = Value::Null; it.body["extensions"] = json!([{"urn": "urn:forrst:ext:async", "data": {"operation_id": it.request["id"], "status": "completed"}}]) });
    seeds.of("ASYNC-046", "async/life-cycle").putting(":status", "/result/message", json!(7));
}

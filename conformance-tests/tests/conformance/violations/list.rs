//! Violations of cancel, list and callers.

use serde_json::{Value, json};

use super::{
    Seeds,
    edits::{after_first, argument, error, hide, ignore, items, record, remove, result, succeed},
};

/// For a fault that shows only while an operation is unfinished, however busy the machine is.
fn prolong(request: &mut Value) {
    argument(request, "work", "duration_ms", 60_000.into());
}

pub(super) fn sow(seeds: &mut Seeds) {
    seeds
        .of("ASYNC-025", "async/cancel/unfinished")
        .asking(|it| argument(it, ":cancel", "operation_id", "op_lost".into()));
    seeds
        .of("ASYNC-026", "async/cancel/unfinished")
        .answering(|it| result(it, ":cancel", |result| remove(result, "cancelled_at")))
        .removing(":cancel", "/result/operation_id")
        .putting(":cancel", "/result/status", json!("cancelling"));
    seeds
        .of("ASYNC-027", "async/cancel/unfinished")
        .answering(|it| after_first(it, "cancelled", "completed"))
        .answering(|it| record(it, "cancelled", |record| record["status"] = "processing".into()));
    seeds
        .of("ASYNC-028", "async/cancel/completed")
        .answering(|it| succeed(it, "ASYNC_CANNOT_CANCEL", "cancelled"));
    seeds.of("ASYNC-028", "async/cancel/failed").serving(|it| it.is("ASYNC_CANNOT_CANCEL"));
    seeds
        .of("ASYNC-029", "async/cancel/failed")
        .answering(|it| error(it, "ASYNC_CANNOT_CANCEL", |error| remove(error, "details")))
        .removing(":cancel", "/errors/0/details/operation_id")
        .removing(":cancel", "/errors/0/details/status");
    seeds
        .of("ASYNC-030", "async/cancel/twice")
        .answering(|it| succeed(it, "ASYNC_CANNOT_CANCEL", "processing"));
    seeds
        .of("ASYNC-031", "async/cancel/unknown-id")
        .answering(|it| succeed(it, "ASYNC_OPERATION_NOT_FOUND", "cancelled"));
    seeds
        .of("ASYNC-032", "async/cancel/completed")
        .answering(|it| after_first(it, "completed", "cancelled"));
    seeds.of("ASYNC-032", "async/cancel/unfinished").answering(|it| {
        if it.calls(":cancel") {
            it.fail(400, "ASYNC_CANNOT_CANCEL")
        }
    });
    seeds
        .of("ASYNC-033", "async/list/items")
        .answering(|it| items(it, |items| items.iter_mut().for_each(|item| remove(item, "id"))))
        .removing(":list", "/result/operations")
        .removing(":list", "/result/operations/0/function")
        .removing(":list", "/result/operations/0/status");
    seeds.of("ASYNC-034", "async/list/default-limit").putting(
        ":list",
        "/result/next_cursor",
        Value::Null,
    );
    seeds.of("ASYNC-034", "async/list/items").answering(|it| items(it, Vec::clear));
    seeds
        .of("ASYNC-034", "async/list/status-filter")
        .both(prolong, |it| hide(it, "processing"))
        .answering(|it| hide(it, "completed"))
        .answering(|it| hide(it, "cancelled"))
        .answering(|it| hide(it, "failed"));
    seeds.of("ASYNC-035", "async/list/status-filter").asking(|it| ignore(it, "status")).asking(
        |it| {
            if it["call"]["arguments"]["function"].is_string() {
                ignore(it, "status")
            }
        },
    );
    seeds
        .of("ASYNC-036", "async/list/function-filter")
        .asking(|it| ignore(it, "function"))
        .asking(|it| {
            prolong(it);
            if it["call"]["arguments"]["status"].is_string() {
                ignore(it, "function")
            }
        })
        .asking(|it| {
            if it["call"]["arguments"]["function"] == "con" {
                ignore(it, "function")
            }
        });
    seeds
        .of("ASYNC-037", "async/list/default-limit")
        .asking(|it| {
            if it["call"]["arguments"]["limit"].is_null() {
                argument(it, ":list", "limit", 500.into())
            }
        })
        .asking(|it| argument(it, ":list", "limit", 51.into()));
    seeds.of("ASYNC-037", "async/list/paging").asking(|it| ignore(it, "limit"));
    seeds
        .of("ASYNC-038", "async/list/empty")
        .answering(|it| result(it, ":list", |page| page["next_cursor"] = "more".into()))
        .putting(":list", "/result/next_cursor", json!(""));
    seeds
        .of("ASYNC-038", "async/list/paging")
        .answering(|it| result(it, ":list", |page| page["next_cursor"] = Value::Null));
    seeds.of("ASYNC-039", "async/list/paging").asking(|it| ignore(it, "cursor")).answering(|it| {
        if it.request["call"]["arguments"]["cursor"].is_string() {
            items(it, Vec::clear);
        }
    });
    seeds.of("ASYNC-041", "async/list/second-caller").asking(|it| remove(it, "context")).asking(
        |it| {
            if it["call"]["arguments"]["function"].is_string() {
                it["context"]["caller"] = "first".into()
            }
        },
    );
    seeds
        .of("ASYNC-047", "async/list/items")
        .putting(":list", "/result/operations/0/result", json!({}))
        .putting(":list", "/result/operations/0/errors", json!([]));
    seeds
        .of("ASYNC-048", "async/list/items")
        .answering(|it| {
            items(it, |items| items.iter_mut().for_each(|item| item["status"] = "pending".into()))
        })
        .answering(|it| {
            items(it, |items| items.iter_mut().for_each(|item| item["function"] = "another".into()))
        });
    seeds
        .of("ASYNC-049", "async/cancel/unfinished")
        .answering(|it| record(it, "cancelled", |record| record["result"] = json!({"pages": 3})));
    seeds.of("ASYNC-051", "async/list/no-caller").asking(|it| {
        if it["context"]["caller"].is_null() {
            it["context"]["caller"] = it["id"].clone()
        }
    });
    seeds
        .of("ASYNC-052", "async/cancel/second-caller")
        .refusing(|it| it.request["context"]["caller"] == "second" && it.calls(":status"))
        .refusing(|it| it.request["context"]["caller"] == "second" && it.calls(":cancel"));
}

//! Changes to requests and responses that several violations share.

use serde_json::{Value, json};

use crate::proxy::Passing;

/// Replaces what is at `pointer`, if anything is.
pub(super) fn put(document: &mut Value, pointer: &str, value: Value) {
    if let Some(old) = document.pointer_mut(pointer) {
        *old = value;
    }
}

pub(super) fn take(document: &mut Value, parent: &str, member: &str) -> Option<Value> {
    document.pointer_mut(parent)?.as_object_mut()?.remove(member)
}

pub(super) fn recode(passing: &mut Passing, from: &str, to: &str) {
    if let Some(error) = passing.error(from) {
        error["code"] = to.into();
    }
}

pub(super) fn restatus(passing: &mut Passing, from: u16, to: u16) {
    if passing.status == from {
        passing.status = to;
    }
}

pub(super) fn remove(object: &mut Value, name: &str) {
    if let Some(object) = object.as_object_mut() {
        object.remove(name);
    }
}

pub(super) fn acceptance(passing: &mut Passing, change: fn(&mut Value)) {
    passing.data("async").into_iter().for_each(change);
}

pub(super) fn error(passing: &mut Passing, code: &str, change: fn(&mut Value)) {
    passing.error(code).into_iter().for_each(change);
}

pub(super) fn result(passing: &mut Passing, function: &str, change: impl FnOnce(&mut Value)) {
    if passing.calls(function) && passing.body["result"].is_object() {
        change(&mut passing.body["result"]);
    }
}

pub(super) fn record(passing: &mut Passing, status: &str, change: impl FnOnce(&mut Value)) {
    if passing.body["result"]["status"] == status {
        result(passing, ":status", change);
    }
}

pub(super) fn items(passing: &mut Passing, change: fn(&mut Vec<Value>)) {
    result(passing, ":list", |page| page["operations"].as_array_mut().into_iter().for_each(change));
}

/// Lets `status` report `first` once, and `then` in its place afterwards.
pub(super) fn after_first(passing: &mut Passing, first: &str, then: &str) {
    let mut seen = passing.memory == true;
    record(passing, first, |record| {
        if std::mem::replace(&mut seen, true) {
            record["status"] = then.into();
        }
    });
    passing.memory = seen.into();
}

/// Turns an error with that code into a bare record.
pub(super) fn succeed(passing: &mut Passing, code: &str, status: &str) {
    if passing.error(code).is_some() {
        let id = &passing.request["call"]["arguments"]["operation_id"];
        passing.body["result"] = json!({"operation_id": id, "status": status});
        passing.status = 200;
        remove(&mut passing.body, "errors");
    }
}

pub(super) fn argument(request: &mut Value, function: &str, name: &str, value: Value) {
    if request["call"]["function"].as_str().is_some_and(|it| it.ends_with(function)) {
        request["call"]["arguments"][name] = value;
    }
}

pub(super) fn ignore(request: &mut Value, argument: &str) {
    remove(&mut request["call"]["arguments"], argument);
}

pub(super) fn options<'a>(request: &'a mut Value, extension: &str) -> Option<&'a mut Value> {
    let mut declared = request.get_mut("extensions")?.as_array_mut()?.iter_mut();
    declared.find(|it| it["urn"] == format!("urn:forrst:ext:{extension}"))?.get_mut("options")
}

pub(super) fn set_option(request: &mut Value, extension: &str, name: &str, value: Value) {
    if let Some(options) = options(request, extension) {
        options[name] = value;
    }
}

pub(super) fn set(passing: &mut Passing, extension: &str, name: &str, value: Value) {
    if let Some(data) = passing.data(extension) {
        data[name] = value;
    }
}

pub(super) fn set_in_error(passing: &mut Passing, code: &str, name: &str, value: Value) {
    if let Some(error) = passing.error(code) {
        error[name] = value;
    }
}

/// Changes only the replay of a stored outcome.
pub(super) fn replay(passing: &mut Passing, change: fn(&mut Passing)) {
    if passing.data("idempotency").is_some_and(|data| data["status"] == "cached") {
        change(passing);
    }
}

/// Makes the part of the request at `pointer` a part of its key.
pub(super) fn extend_key(request: &mut Value, pointer: &str) {
    let part = request.pointer(pointer).cloned().unwrap_or_default();
    if let Some(options) = options(request, "idempotency") {
        options["key"] = format!("{}{part}", options["key"]).into();
    }
}

pub(super) fn forget_keys(request: &mut Value) {
    extend_key(request, "/id");
}

pub(super) fn replay_by_key_alone(passing: &mut Passing) {
    let Some(key) = passing.data("idempotency").map(|data| data["key"].to_string()) else { return };
    match passing.memory.get(&key) {
        Some(stored) => passing.body["result"] = stored.clone(),
        None => passing.memory[key] = passing.body["result"].clone(),
    }
}

pub(super) fn ignore_deadlines(request: &mut Value) {
    if let Some(options) = options(request, "deadline") {
        *options = json!({"value": 1, "unit": "hour"});
    }
}

pub(super) fn always_advise_a_retry(passing: &mut Passing) {
    if passing.calls("echo") || passing.calls(":ping") {
        passing.body["extensions"] =
            json!([{"urn": "urn:forrst:ext:retry", "data": {"allowed": true}}]);
    }
}

/// A server that lets the function run to its end, and only then looks at the clock.
pub(super) fn look_at_the_clock_afterwards(passing: &mut Passing) {
    if passing.request["extensions"][0]["options"]["value"] == 100 {
        passing.fail(408, "DEADLINE_EXCEEDED");
    }
}

pub(super) fn prefer_header(request: &mut Value, header: &str, pointer: &str) {
    if let Some(value) = request["headers"].get(header).cloned() {
        put(request, pointer, value);
    }
}

pub(super) fn complete_with(passing: &mut Passing, value: Value) {
    record(passing, "completed", |record| {
        (record["result"], record["output"]) = (value.clone(), value)
    });
}

/// Leaves the operations with that status out of each list.
pub(super) fn hide(passing: &mut Passing, status: &str) {
    if let Some(Value::Array(items)) = passing.body.pointer_mut("/result/operations") {
        items.retain(|item| item["status"] != status);
    }
}

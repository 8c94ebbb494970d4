//! Tests of the wire types, through the public API.

mod context;
mod digest;
mod documents;
mod envelope;
mod errors;
mod forms;
mod hostile;
mod properties;
mod round_trip;
mod signatures;
mod status;
mod time;
mod traceparent;

use forrst_core::{Request, Response};
use proptest::test_runner::{Config, RngSeed};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

/// The same cases on every run.
fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

#[track_caller]
fn read<T: DeserializeOwned>(document: &Value) -> T {
    serde_json::from_str(&document.to_string()).unwrap()
}

#[track_caller]
fn written(value: &impl Serialize) -> Value {
    serde_json::from_str(&serde_json::to_string(value).unwrap()).unwrap()
}

fn protocol() -> Value {
    json!({"name": "forrst", "version": "0.1.0"})
}

/// `base`, with `members` added or put in place of its own.
fn merged(mut base: Value, members: &Value) -> Value {
    base.as_object_mut().unwrap().extend(members.as_object().unwrap().clone());
    base
}

/// The least request, with the id `r1`, changed by `members`.
fn request_with(members: &Value) -> Value {
    merged(json!({"protocol": protocol(), "id": "r1", "call": {"function": "a.b"}}), members)
}

#[track_caller]
fn request(members: &Value) -> Request {
    Request::parse(request_with(members).to_string().as_bytes()).unwrap()
}

#[track_caller]
fn response(members: &Value) -> Response {
    let document = merged(json!({"protocol": protocol(), "id": "r1"}), members);
    Response::parse(document.to_string().as_bytes()).unwrap()
}

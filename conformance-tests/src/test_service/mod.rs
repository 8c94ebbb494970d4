//! The test service: functions whose arguments dictate what they do.

mod extensions;
mod work;
mod workflows;

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use forrst_core::{ErrorCode, ErrorObject, Function, RawJson};
use forrst_server::{Builder, Call, Error, LogLevel, Operation, Preview, Scenario};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::time::sleep;

use self::work::{WORK, work};

const ECHO_VERSIONS: [&str; 3] = ["1.0.0", "2.0.0", "3.0.0-beta.1"];

const SUBTRACT: Function<Subtract, i128> =
    Function::new("conformance.subtract", "1.0.0").with_description("Returns the difference");

const COUNT: Function<Count, u64> = Function::new("conformance.count", "1.0.0")
    .with_description("Waits, adds one to a counter in memory, and returns it");

const MAILBOX: Function<(), Vec<RawJson>> = Function::new("conformance.mailbox", "1.0.0")
    .with_description("Collects the bodies of its messages until one of type stop comes");

const MAX_COUNTERS: usize = 100_000;

/// Adds the functions `conformance.*` to a service, which needs a store.
pub fn register<S: Clone + Send + Sync + 'static>(mut builder: Builder<S>) -> Builder<S> {
    for version in ECHO_VERSIONS {
        let function = Function::new("conformance.echo", version)
            .with_description("Returns its version and its arguments");
        builder = builder
            .function(function, move |_, arguments| async move { Ok(Echo { version, arguments }) });
    }
    let counters = Counters::default();
    let (seen, broken) =
        (counters.clone(), ErrorObject::new("CONFORMANCE_BROKEN", "the counter is broken"));
    extensions::register(workflows::register(builder))
        .function(SUBTRACT, subtract)
        .function(COUNT, move |_, arguments| count(counters.clone(), arguments))
        .preview(COUNT, move |_, arguments| preview(seen.clone(), arguments))
        .scenario(COUNT, Scenario::returning("one", &1).description("A counter's first call"))
        .scenario(COUNT, Scenario::failing("broken", broken).description("A counter that fails"))
        .operation(WORK, work)
        .replay(WORK)
        .operation(MAILBOX, mailbox)
}

#[derive(Serialize, JsonSchema)]
struct Echo {
    version: &'static str,
    arguments: RawJson,
}

#[derive(Deserialize, JsonSchema)]
struct Subtract {
    minuend: i64,
    subtrahend: i64,
}

async fn subtract<S>(_: Call<S>, terms: Subtract) -> Result<i128, Error> {
    Ok(i128::from(terms.minuend) - i128::from(terms.subtrahend))
}

type Counters = Arc<Mutex<HashMap<String, u64>>>;

#[derive(Deserialize, JsonSchema)]
struct Count {
    /// Names the counter.
    #[schemars(length(max = 255))]
    name: String,
    /// How long to wait first.
    #[serde(default)]
    delay_ms: u32,
}

async fn count(counters: Counters, count: Count) -> Result<u64, Error> {
    if count.delay_ms > 0 {
        sleep(Duration::from_millis(count.delay_ms.into())).await;
    }
    let mut counters = counters.lock().unwrap_or_else(PoisonError::into_inner);
    if counters.len() >= MAX_COUNTERS && !counters.contains_key(&count.name) {
        return Err(Error::new(
            ErrorCode::Conflict,
            format!("there are {MAX_COUNTERS} counters already"),
        ));
    }
    let counter = counters.entry(count.name).or_default();
    *counter += 1;
    Ok(*counter)
}

async fn preview(counters: Counters, count: Count) -> Result<Preview, Error> {
    let counters = counters.lock().unwrap_or_else(PoisonError::into_inner);
    let before = counters.get(&count.name).copied().unwrap_or_default();
    let preview = Preview::default().affects("update", "counter", count.name);
    let preview = preview.diff(serde_json::json!({"before": before, "after": before + 1}));
    Ok(preview.takes(Duration::from_millis(count.delay_ms.into())))
}

async fn mailbox<S>(op: Operation<S>, _: ()) -> Result<Vec<RawJson>, Error> {
    let mut bodies = Vec::new();
    loop {
        let message = op.receive().await?;
        op.log(LogLevel::Info, message.kind());
        if message.kind() == "stop" {
            return Ok(bodies);
        }
        bodies.push(message.body().clone());
    }
}

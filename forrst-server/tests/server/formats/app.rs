//! The application whose stores are kept, as it ran then and as it runs now.

use std::{future::pending, net::SocketAddr, time::Duration};

use axum::{Router, routing::any};
use bytes::Bytes;
use forrst_server::{Builder, Call, Caller, Error, Function, LogLevel, Operation, Policy};
use http::{StatusCode, Uri};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::{net::TcpListener, sync::mpsc};

use crate::support::{Backend, Draft, request};

/// Longer than anybody will run these tests.
pub(super) const AGES: Duration = Duration::from_secs(500 * 365 * 86_400);

/// Text that a change of encoding or of quoting would damage.
pub(super) const ODD: &str = "nul \0, quote ', backslash \\, grüß 🌲";

const WORK: Function<Job, Value> = Function::new("formats.work", "1.0.0");
/// Only the node that finishes the work knows this version, so until then it stays unchecked.
const NEXT_WORK: Function<Job, Value> = Function::new("formats.work", "2.0.0");
const INLINE: Function<Job, Value> = Function::new("formats.inline", "1.0.0");

/// What the SQL function `enqueue` is given.
pub(super) const ENQUEUED: &str = r#"'formats.work', '2.0.0', '{"name": "unchecked"}',
    caller => 'ann', tenant => 'acme', key => 'unchecked', priority => 'bulk'"#;

/// Every value that a handler makes says when it was made.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Era {
    Then,
    Now,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Job {
    name: String,
    /// The concurrency key, if it is not the name.
    group: Option<String>,
    text: Option<String>,
}

pub(super) fn node(db: &Backend, era: Era) -> Builder<Era> {
    let node = db.node().retention(AGES).failure_as_record(true).state(era);
    node.operation_with(WORK, work, policy()).function(INLINE, inline)
}

pub(super) fn with_next_version(node: Builder<Era>) -> Builder<Era> {
    node.operation_with(NEXT_WORK, work, policy())
}

fn policy() -> Policy<Job> {
    let group = |job: &Job| job.group.as_ref().unwrap_or(&job.name).clone();
    Policy::new().steps([("first", "Begin"), ("last", "End")]).concurrency_per_key(1, group)
}

fn out_of_ink() -> Error {
    Error::new("NO_INK", ODD).with_detail("colour", "green")
}

async fn work(op: Operation<Era>, job: Job) -> Result<Value, Error> {
    let (era, name) = (*op.state(), job.name.as_str());
    op.log_with(LogLevel::Warn, ODD, json!({"era": era}));
    let first: Era = op.step("first", || async { Ok(era) }).await?;
    let letter = async || match name {
        "running" | "ready" => op.receive().await.map(|it| json!([it.seq(), it.kind(), it.body()])),
        _ => Ok(Value::Null),
    };
    let early = op.step("read_mail", letter).await?;
    if era == Era::Then {
        op.emit(json!({"rows": 3}))?;
        op.progress(0.5, "Half way");
    }
    let last = op.step("last", || async {
        match (era, name) {
            (Era::Then, "failed") => Err(out_of_ink()),
            (Era::Then, "delayed") => Err(out_of_ink().retry_after(AGES)),
            (Era::Then, "running" | "stopping") => pending().await,
            _ => Ok((era, letter().await?)),
        }
    });
    let (last, late) = last.await?;
    let caller = op.caller().map(|it| json!([it.tenant(), it.id(), it.is_admin()]));
    let trace = op.trace().map(|it| &it.trace_id);
    Ok(json!({
        "steps": [first, last], "letters": [early, late], "text": job.text,
        "origin": [op.request_id(), caller, op.context().get("region"), trace],
    }))
}

async fn inline(call: Call<Era>, job: Job) -> Result<Value, Error> {
    match (*call.state(), job.name.as_str()) {
        (Era::Then, "failed") => Err(out_of_ink()),
        (Era::Then, "running") => pending().await,
        (era, _) => Ok(json!([era, job.text])),
    }
}

pub(super) fn ann() -> Option<Caller> {
    Some(Caller::new("ann").with_tenant("acme"))
}

/// Who submits the operation with that name.
pub(super) fn owner(name: &str) -> Option<Caller> {
    match name {
        "foreign" => Some(Caller::new("ann").with_tenant("globex")),
        "large" => Some(Caller::new("root").with_tenant("acme").with_admin(true)),
        "delivered" => None,
        _ => ann(),
    }
}

/// The text among the arguments of that operation.
pub(super) fn text(name: &str) -> String {
    ODD.repeat(if name == "large" { 60 } else { 1 })
}

fn keyed(function: &str, name: &str) -> Draft {
    let group = (name == "parked").then_some("running");
    let mut call = request(function, json!({"name": name, "group": group, "text": text(name)}));
    call.0["id"] = json!(name);
    call.with("idempotency", json!({"key": name}))
}

/// The request for the operation with that name, which is also its key and the request's id.
pub(super) fn submission(name: &str, callback_url: Option<String>) -> Draft {
    let level = match name {
        "large" => "high",
        "ready" => "low",
        _ => "normal",
    };
    let mut call = keyed(WORK.name(), name);
    call.0["call"]["version"] = json!("1.0.0");
    call.0["context"] = json!({"region": "north"});
    call.with("async", json!({"preferred": true, "callback_url": callback_url}))
        .with("priority", json!({"level": level}))
        .with("tracing", json!({"trace_id": "trace-1", "span_id": "span-1"}))
}

pub(super) fn inline_call(name: &str) -> Draft {
    keyed(INLINE.name(), name)
}

pub(super) fn operations(function: &str, arguments: Value) -> Draft {
    request(&format!("urn:rust:forrst:ext:operations:fn:{function}"), arguments)
}

pub(super) struct Receiver {
    pub(super) address: SocketAddr,
    /// The path and the `callback` member of each post.
    pub(super) posts: mpsc::UnboundedReceiver<(String, Value)>,
}

impl Receiver {
    /// Back then it took callbacks at `/delivered` only.
    pub(super) async fn start(era: Era) -> Self {
        let (seen, posts) = mpsc::unbounded_channel();
        let receive = move |uri: Uri, body: Bytes| async move {
            let callback = serde_json::from_slice::<Value>(&body).unwrap()["callback"].take();
            let _ = seen.send((uri.path().to_owned(), callback));
            let taken = era == Era::Now || uri.path() == "/delivered";
            if taken { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE }
        };
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(axum::serve(listener, Router::new().fallback(any(receive))).into_future());
        Self { address, posts }
    }

    /// Lets `node` post to this receiver, and nowhere else.
    pub(super) fn allow(&self, node: Builder<Era>) -> Builder<Era> {
        node.callback_secret("a secret").callback_allow(self.address.to_string())
    }
}

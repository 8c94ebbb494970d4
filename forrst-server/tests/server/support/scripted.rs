//! One handler, as an operation and as an inline function, that does what its arguments say.

use std::sync::{
    Arc,
    atomic::{AtomicU32, Ordering::SeqCst},
};

use forrst_server::{Builder, Error, Function, OperationId, RawJson, Service};
use serde_json::{Value, json};
use tokio::sync::watch;

use super::{Reply, eventually, request, soon, wire::Draft};

pub(crate) const OPERATION: &str = "test.operation";
pub(crate) const INLINE: &str = "test.inline";
/// An operation in two versions that returns its arguments.
pub(crate) const ECHO: &str = "test.echo";

/// The arguments are `hold` (wait for [`Script::open`]) and `fail` (an error code). The result is
/// the number of the run, counted over all nodes.
#[derive(Clone, Default)]
pub(crate) struct Script {
    runs: Arc<AtomicU32>,
    gate: watch::Sender<bool>,
}

impl Script {
    pub(crate) async fn start(&self, mut node: Builder) -> Service {
        for version in ["1.0.0", "2.0.0"] {
            let echo = Function::<RawJson, RawJson>::new(ECHO, version);
            node = node.operation(echo, |_, arguments| async { Ok(arguments) });
        }
        let node = node.state(self.clone());
        let node = node.function(Function::new(INLINE, "1.0.0"), |call, arguments| async move {
            call.state().run(arguments).await
        });
        let node = node.operation(Function::new(OPERATION, "1.0.0"), |op, arguments| async move {
            op.progress(0.25, "Begun");
            op.state().run(arguments).await.map_err(Error::permanent)
        });
        node.start().await.unwrap()
    }

    async fn run(&self, arguments: Value) -> Result<u32, Error> {
        let run = self.runs.fetch_add(1, SeqCst) + 1;
        if arguments["hold"] == true {
            self.gate.subscribe().wait_for(|open| *open).await?;
        }
        arguments["fail"].as_str().map_or(Ok(run), |code| Err(Error::new(code, "told to fail")))
    }

    pub(crate) fn open(&self) {
        self.gate.send_replace(true);
    }

    pub(crate) fn runs(&self) -> u32 {
        self.runs.load(SeqCst)
    }

    pub(crate) async fn has_begun(&self, runs: u32) {
        eventually(async || (self.runs() >= runs).then_some(())).await;
    }
}

/// A call to the async extension's `status`, `cancel` or `list`.
pub(crate) fn management(name: &str, arguments: Value) -> Draft {
    request(&format!("urn:cline:forrst:ext:async:fn:{name}"), arguments)
}

pub(crate) async fn ask(service: &Service, name: &str, id: &OperationId) -> Reply {
    management(name, json!({"operation_id": id})).send(service).await
}

pub(crate) async fn accepted(service: &Service, arguments: Value) -> OperationId {
    request(OPERATION, arguments).preferring_async().send(service).await.operation_id()
}

pub(crate) async fn ended(service: &Service, arguments: Value) -> OperationId {
    let id = accepted(service, arguments).await;
    soon(service.wait(&id)).await.unwrap();
    id
}

/// The only error of `reply`, which must have that code.
#[track_caller]
pub(crate) fn refusal<'a>(reply: &'a Reply, code: &str) -> &'a Value {
    assert_eq!(reply.0["errors"][0]["code"], code, "{reply:?}");
    assert_eq!((reply.0.get("result"), reply.0["errors"].get(1)), (Some(&Value::Null), None));
    &reply.0["errors"][0]
}

/// The milliseconds from one timestamp to another.
#[track_caller]
pub(crate) fn between(from: &Value, to: &Value) -> i64 {
    let read = |time: &Value| time.as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    read(to).as_millisecond() - read(from).as_millisecond()
}

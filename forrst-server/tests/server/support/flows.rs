//! What the tests of workflows share. They import all of it.

pub(crate) use std::{sync::Arc, time::Duration};

pub(crate) use forrst_server::{
    Builder, Error, Function, MessageType, Operation, OperationId, Policy, Record, Service, Status,
    forrst_core::{
        WaitReason,
        extension::ListItem,
        operations::{Filter, LogsArguments, SearchArguments},
    },
    testing::Trial,
};
pub(crate) use parking_lot::Mutex;
pub(crate) use serde_json::Value;

pub(crate) use super::{eventually, jobs::ended};

pub(crate) const FLOW: Function<Value, Value> = Function::new("test.flow", "1.0.0");
pub(crate) const NOTE: MessageType<u32> = MessageType::new("note");
pub(crate) const OTHER: MessageType<u32> = MessageType::new("other");

pub(crate) const MS: Duration = Duration::from_millis(1);
pub(crate) const SECOND: Duration = Duration::from_secs(1);
pub(crate) const DAY: Duration = Duration::from_secs(86_400);

/// What handlers have done, in order.
#[derive(Clone, Default)]
pub(crate) struct Seen(Arc<Mutex<Vec<String>>>);

impl Seen {
    pub(crate) fn note(&self, what: impl ToString) {
        self.0.lock().push(what.to_string());
    }

    pub(crate) fn all(&self) -> Vec<String> {
        self.0.lock().clone()
    }

    pub(crate) fn count(&self, what: &str) -> usize {
        self.0.lock().iter().filter(|it| *it == what).count()
    }
}

pub(crate) type Op = Operation<Seen>;

/// Adds [`FLOW`] to `node`.
pub(crate) fn with_flow<Fut>(
    node: Builder,
    seen: &Seen,
    policy: Policy<Value>,
    flow: fn(Op, Value) -> Fut,
) -> Builder<Seen>
where
    Fut: Future<Output = Result<Value, Error>> + Send + 'static,
{
    node.state(seen.clone()).operation_with(FLOW, flow, policy)
}

/// Starts `node` with [`FLOW`].
pub(crate) async fn serve<Fut>(node: Builder, seen: &Seen, flow: fn(Op, Value) -> Fut) -> Service
where
    Fut: Future<Output = Result<Value, Error>> + Send + 'static,
{
    with_flow(node, seen, Policy::new(), flow).start().await.unwrap()
}

pub(crate) async fn trial<Fut>(
    policy: Policy<Value>,
    flow: fn(Op, Value) -> Fut,
) -> (Trial<Value>, Seen)
where
    Fut: Future<Output = Result<Value, Error>> + Send + 'static,
{
    let seen = Seen::default();
    let node = with_flow(Service::builder("test"), &seen, policy, flow);
    (Trial::start(node, FLOW, &Value::Null).await.unwrap(), seen)
}

pub(crate) async fn begin(service: &Service) -> OperationId {
    service.submit(FLOW, &Value::Null).await.unwrap()
}

pub(crate) async fn record_that(
    service: &Service,
    id: &OperationId,
    is: impl Fn(&Record) -> bool,
) -> Record {
    eventually(async || Some(service.status(id).await.unwrap()).filter(&is)).await
}

/// The record once the operation waits at `step` with no worker.
pub(crate) async fn waiting_at(service: &Service, id: &OperationId, step: &str) -> Record {
    let is_there =
        |it: &Record| it.waiting.as_ref().is_some_and(|it| it.step.as_deref() == Some(step));
    let record = record_that(service, id, |it| it.status.is_final() || is_there(it)).await;
    assert_eq!(record.status, Status::Processing, "{record:?}");
    record
}

pub(crate) fn reason(record: &Record) -> Option<WaitReason> {
    record.waiting.as_ref().map(|it| it.reason)
}

pub(crate) async fn result(service: &Service, id: &OperationId) -> Value {
    ended(service, id, Status::Completed).await.result.unwrap().parse().unwrap()
}

/// The message that the operation has to fail with.
pub(crate) async fn failure(service: &Service, id: &OperationId) -> String {
    ended(service, id, Status::Failed).await.errors.remove(0).message
}

pub(crate) fn steps(record: &Record) -> String {
    Vec::from_iter(record.steps.iter().map(|it| format!("{}:{}", it.name, it.status))).join(" ")
}

pub(crate) async fn log(service: &Service, id: &OperationId) -> Vec<String> {
    let page = service.logs(LogsArguments::new(id.clone())).await.unwrap();
    page.entries.into_iter().map(|it| it.text).collect()
}

/// All that `fill` makes a filter for, oldest first.
pub(crate) async fn found(service: &Service, fill: impl FnOnce(&mut Filter)) -> Vec<ListItem> {
    let (mut search, mut items) = (SearchArguments::default(), Vec::new());
    fill(&mut search.filter);
    search.limit = Some(500);
    loop {
        let page = service.search(search.clone()).await.unwrap();
        items.extend(page.operations);
        search.cursor = page.next_cursor;
        if search.cursor.is_none() {
            return items.into_iter().rev().collect();
        }
    }
}

pub(crate) async fn children_of(service: &Service, id: &OperationId) -> Vec<ListItem> {
    found(service, |it| it.parent_id = Some(id.clone())).await
}

//! A handler that the test drives: each attempt reports its start, and waits to be told its end.

use forrst_server::{
    Builder, Error, Function, Operation, OperationId, Policy, Record, Service, Status, Store,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};

use super::{Backend, Reply, request, soon};

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Job {
    pub(crate) name: String,
}

pub(crate) const JOB: Function<Job, Value> = Function::new("test.job", "1.0.0");
pub(crate) const JOB_2: Function<Job, Value> = Function::new("test.job", "2.0.0");
pub(crate) const OTHER_JOB: Function<Job, Value> = Function::new("test.other", "1.0.0");

pub(crate) fn job(name: &str) -> Job {
    Job { name: name.into() }
}

pub(crate) async fn submit(service: &Service, name: &str) -> OperationId {
    service.submit(JOB, &job(name)).await.unwrap()
}

/// The concurrency key of a job is the first letter of its name.
pub(crate) fn per_initial(limit: usize) -> Policy<Job> {
    Policy::new().concurrency_per_key(limit, |job: &Job| job.name[..1].to_owned())
}

/// A node for tests on paused time.
pub(crate) fn in_memory() -> Builder {
    Service::builder("test").store(Store::memory())
}

/// The record of an operation that has to end in `status`.
pub(crate) async fn ended(service: &Service, id: &OperationId, status: Status) -> Record {
    let record = soon(service.wait(id)).await.unwrap();
    assert_eq!(record.status, status, "{record:?}");
    record
}

/// Calls `retry` or `delete`.
pub(crate) async fn manage(service: &Service, name: &str, id: &OperationId) -> Reply {
    manage_with(service, name, json!({"operation_id": id})).await
}

/// Calls any function of the operations extension.
pub(crate) async fn manage_with(service: &Service, name: &str, arguments: Value) -> Reply {
    request(&format!("urn:rust:forrst:ext:operations:fn:{name}"), arguments).send(service).await
}

type Ending = Box<dyn FnOnce() -> Result<Value, Error> + Send>;

/// One attempt. Its handler ignores every signal, and never returns unless it is told to.
pub(crate) struct Run {
    pub(crate) op: Operation,
    pub(crate) name: String,
    ending: oneshot::Sender<Ending>,
}

impl Run {
    pub(crate) fn end(self, ending: impl FnOnce() -> Result<Value, Error> + Send + 'static) {
        assert!(self.ending.send(Box::new(ending)).is_ok(), "{} was dropped", self.name);
    }

    /// Returns the job's name as its result.
    pub(crate) fn complete(self) {
        let name = json!(self.name);
        self.end(|| Ok(name));
    }

    pub(crate) fn fail(self, error: Error) {
        self.end(|| Err(error));
    }

    pub(crate) fn is_dropped(&self) -> bool {
        self.ending.is_closed()
    }

    pub(crate) async fn dropped(&mut self) {
        soon(self.ending.closed()).await;
    }
}

/// The attempts of any number of nodes, in the order of their starts.
pub(crate) struct Runs(mpsc::UnboundedSender<Run>, mpsc::UnboundedReceiver<Run>);

impl Runs {
    pub(crate) fn new() -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        Self(sender, receiver)
    }

    pub(crate) fn register(
        &self,
        node: Builder,
        function: Function<Job, Value>,
        policy: Policy<Job>,
    ) -> Builder {
        let starts = self.0.clone();
        let handler = move |op, Job { name }| {
            let (ending, told) = oneshot::channel::<Ending>();
            let _ = starts.send(Run { op, name, ending });
            async {
                match told.await {
                    Ok(ending) => ending(),
                    Err(_) => std::future::pending().await,
                }
            }
        };
        node.operation_with(function, handler, policy)
    }

    /// Starts `node` with [`JOB`].
    pub(crate) async fn start(&self, node: Builder, policy: Policy<Job>) -> Service {
        self.register(node, JOB, policy).start().await.unwrap()
    }

    pub(crate) async fn any(&mut self) -> Run {
        soon(self.1.recv()).await.unwrap()
    }

    /// The next attempt to start, which has to be of that job.
    pub(crate) async fn next(&mut self, name: &str) -> Run {
        let run = self.any().await;
        assert_eq!(run.name, name, "another job started first");
        run
    }

    /// The next two attempts, which may start in either order.
    pub(crate) async fn both(&mut self, names: [&str; 2]) -> [Run; 2] {
        let mut runs = [self.any().await, self.any().await];
        runs.sort_by_key(|run| run.name != names[0]);
        assert_eq!([&*runs[0].name, &*runs[1].name], names, "another job started first");
        runs
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.1.is_empty()
    }

    /// Shows that `waiting` is held back: a later job under another key goes first.
    pub(crate) async fn overtake(&mut self, service: &Service, waiting: &OperationId) {
        let later = submit(service, "~").await;
        self.next("~").await.complete();
        ended(service, &later, Status::Completed).await;
        assert_eq!(service.status(waiting).await.unwrap().status, Status::Pending);
    }
}

/// The lease of a worker that died right after its claim.
pub(crate) struct DeadWorker<'a>(&'a Backend);

impl<'a> DeadWorker<'a> {
    /// Takes every waiting operation.
    pub(crate) async fn claims(db: &'a Backend) -> Self {
        db.commit(
            "UPDATE {ops} SET status = 'processing', phase = 'running', token = 7,
                 started_at = created_at, due_at = created_at + 3600000 WHERE phase = 'ready'",
        )
        .await;
        Self(db)
    }

    pub(crate) async fn lease_runs_out(self) {
        self.0.commit("UPDATE {ops} SET due_at = 0 WHERE token = 7").await;
    }
}

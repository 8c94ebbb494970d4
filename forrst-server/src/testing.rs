//! For the tests of an application: runs a handler against a store in memory, with no socket.
//!
//! Everything follows tokio's clock. Under `#[tokio::test(start_paused = true)]`, which needs
//! tokio's `test-util` feature, sleeps, backoffs and timeouts take no real time.
//!
//! ```
//! # use std::time::Duration;
//! use forrst_server::{Error, Function, Operation, Service, Status, testing::Trial};
//!
//! const BAKE: Function<(), String> = Function::new("bread.bake", "1.0.0");
//!
//! async fn bake(op: Operation, _: ()) -> Result<String, Error> {
//!     op.step("knead", || async { Ok(()) }).await?;
//!     op.progress(0.5, "In the oven");
//!     tokio::time::sleep(Duration::from_secs(3600)).await;
//!     Ok("a loaf".to_owned())
//! }
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let trial = Trial::start(Service::builder("bakery").operation(BAKE, bake), BAKE, &()).await?;
//!
//! let record = trial.until(|record| record.progress == Some(0.5)).await?;
//! assert_eq!(record.steps[0].status, Status::Completed);
//!
//! trial.interrupt(); // as a deploy would
//! assert_eq!(trial.outcome().await?, "a loaf");
//! assert_eq!(trial.progress().len(), 2, "the handler ran twice");
//! # Ok(())
//! # }
//! ```

use std::{collections::HashSet, fmt, marker::PhantomData, sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, ErrorObject, Function, MessageType, OperationId, Record, Status,
    operations::{Filter, SearchArguments},
};
use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};
use tokio_util::sync::CancellationToken;

use crate::{
    engine::{Observer, Store, Until},
    model::{self, Error, OpId, Scope, Ticket},
    service::{Builder, LocalCall, Service},
};

/// One operation under test, on a service of its own.
pub struct Trial<Output> {
    service: Service,
    id: OperationId,
    script: Arc<Script>,
    output: PhantomData<fn() -> Output>,
}

/// What the record showed after one call of [`Operation::progress`](crate::Operation::progress).
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The part that was done.
    pub fraction: Option<f64>,
    /// The message.
    pub message: Option<String>,
}

/// What a trial has seen of its handlers, and where it crashes them.
#[derive(Default)]
struct Script {
    curtain: CancellationToken,
    progress: Mutex<Vec<(OpId, Progress)>>,
    crashes: Mutex<Crashes>,
}

#[derive(Default)]
struct Crashes {
    after: HashSet<String>,
    after_each: bool,
    done: Vec<String>,
}

impl Observer for Script {
    fn curtain(&self) -> &CancellationToken {
        &self.curtain
    }

    fn progressed(&self, id: OpId, live: &model::Progress) {
        self.progress
            .lock()
            .push((id, Progress { fraction: live.fraction, message: live.message.clone() }));
    }

    fn crashes_after(&self, _: OpId, step: &str) -> bool {
        let mut crashes = self.crashes.lock();
        let crashes_now = crashes.after.remove(step) || crashes.after_each;
        crashes.done.extend(crashes_now.then(|| step.to_owned()));
        crashes_now
    }
}

impl<Output: DeserializeOwned> Trial<Output> {
    /// Starts the service on a store in memory, whichever store it was given, and submits one call.
    pub async fn start<S: Clone + Send + Sync + 'static, Args: Serialize>(
        builder: Builder<S>,
        function: Function<Args, Output>,
        arguments: &Args,
    ) -> Result<Self, ErrorObject> {
        Self::start_with(builder, function, arguments, |call| call).await
    }

    /// As [`Trial::start`], where `adjust` can give the call a caller, a context and the like.
    pub async fn start_with<S: Clone + Send + Sync + 'static, Args: Serialize>(
        builder: Builder<S>,
        function: Function<Args, Output>,
        arguments: &Args,
        adjust: impl FnOnce(LocalCall<OperationId>) -> LocalCall<OperationId>,
    ) -> Result<Self, ErrorObject> {
        let service = builder.store(Store::memory()).start().await.map_err(internal)?;
        let script = Arc::<Script>::default();
        service.host().require_engine().map_err(Error::publish)?.observe(script.clone());
        let id = adjust(service.submit(function, arguments)).await?;
        // On one thread this runs at the test's next await, and so after it has asked for its crashes.
        let curtain = script.curtain.clone();
        tokio::spawn(async move { curtain.cancel() });
        Ok(Self { service, id, script, output: PhantomData })
    }

    /// The service, for further calls.
    pub fn service(&self) -> &Service {
        &self.service
    }

    /// Names the operation.
    pub fn id(&self) -> &OperationId {
        &self.id
    }

    /// Every progress report so far, of all attempts. The record is throttled, and this is not.
    pub fn progress(&self) -> Vec<Progress> {
        let all = self.script.progress.lock();
        all.iter().filter(|(id, _)| id.to_wire() == self.id).map(|(_, it)| it.clone()).collect()
    }

    /// The record as it stands.
    pub async fn status(&self) -> Result<Record, ErrorObject> {
        self.service.status(&self.id).await
    }

    /// The first record that `wanted` accepts. It fails if the operation ends without one.
    pub async fn until(&self, wanted: impl Fn(&Record) -> bool) -> Result<Record, ErrorObject> {
        let engine = self.service.host().require_engine().map_err(Error::publish)?;
        let (mut until, scope) = (Until::default(), Scope::everything());
        let mut record = self.status().await?;
        while !wanted(&record) {
            if record.status.is_final() || engine.is_draining() {
                let last = serde_json::to_string(&record).unwrap_or_default();
                let why = format!("the awaited record did not come; the last was {last}");
                return Err(internal(why));
            }
            until.after_revision = record.revision;
            let next = engine.reader(&scope, &Ticket::default()).wait(&self.id, until).await;
            record = next.map_err(Error::publish)?;
        }
        Ok(record)
    }

    /// Cancels the operation, as its caller would.
    pub async fn cancel(&self) -> Result<(), ErrorObject> {
        self.service.cancel(&self.id).await
    }

    /// Sends the operation a message.
    pub async fn send<Body: Serialize>(
        &self,
        kind: MessageType<Body>,
        body: &Body,
    ) -> Result<(), ErrorObject> {
        self.service.send(&self.id, kind, body).await.map(drop)
    }

    /// Lets that much time pass, with all that happens in it. It fails unless tokio's clock is paused.
    pub async fn skip(&self, time: Duration) -> Result<(), ErrorObject> {
        // A paused clock stands still while the real one moves.
        let (simulated, real) = (tokio::time::Instant::now(), std::time::Instant::now());
        while real.elapsed() < Duration::from_micros(2) {}
        if !simulated.elapsed().is_zero() {
            return Err(internal(
                "time can be skipped only under #[tokio::test(start_paused = true)]",
            ));
        }
        tokio::time::sleep(model::bounded(time)).await;
        // What falls due in the last moment is done too.
        tokio::time::sleep(Duration::from_millis(2)).await;
        Ok(())
    }

    /// Drops the next handler that saves a step of this name, just after the save, as a crash would. It
    /// may be a child's. The handler then runs again from the top.
    ///
    /// On the single thread that `#[tokio::test]` has by default, no step is saved between
    /// [`Trial::start`] and the test's next `await`.
    pub fn crash_after(&self, step: impl Into<String>) {
        self.script.crashes.lock().after.insert(step.into());
    }

    /// As [`Trial::crash_after`], after every step from now on. A handler that is safe to replay ends as
    /// it does without.
    pub fn crash_after_each_step(&self) {
        self.script.crashes.lock().after_each = true;
    }

    /// The steps after which a handler has been crashed so far.
    pub fn crashes(&self) -> Vec<String> {
        self.script.crashes.lock().done.clone()
    }

    /// The records of the operation's children so far, in the order in which they were started.
    pub async fn children(&self) -> Result<Vec<Record>, ErrorObject> {
        let (mut search, mut children) = (SearchArguments::from(Filter::default()), Vec::new());
        (search.filter.parent_id, search.limit) = (Some(self.id.clone()), Some(500));
        loop {
            let page = self.service.search(search.clone()).await?;
            for item in page.operations {
                children.push(self.service.status(&item.id).await?);
            }
            search.cursor = page.next_cursor;
            if search.cursor.is_none() {
                break;
            }
        }
        let undos = self.status().await?.undo.map(|it| it.operation_ids).unwrap_or_default();
        Ok(children.into_iter().rev().filter(|it| !undos.contains(&it.operation_id)).collect())
    }

    /// Waits until the operation and its undos have ended, and gives the records of those that ran, in
    /// the order of running.
    pub async fn undos(&self) -> Result<Vec<Record>, ErrorObject> {
        let (mut record, mut undos) = (self.service.wait(&self.id).await?, Vec::new());
        let mut pause = Duration::from_millis(1);
        while let Some(undo) = record.undo {
            if let Some(next) = undo.operation_ids.get(undos.len()) {
                undos.push(self.service.wait(next).await?);
            } else if matches!(undo.status, Status::Completed | Status::Failed) {
                break;
            } else if self.service.engine().is_none_or(|it| it.is_draining()) {
                return Err(internal("the service shut down before the undos ended"));
            } else {
                tokio::time::sleep(pause).await;
                pause = (pause + pause / 4).min(Duration::from_secs(3600));
            }
            record = self.status().await?;
        }
        Ok(undos)
    }

    /// Drops the running handler where it is, as the end of a drain does. It then starts again from
    /// the top with its saved steps, unless it runs at most once.
    pub fn interrupt(&self) {
        self.service.engine().inspect(|engine| engine.hurry());
    }

    /// The result, or the error that the operation ends with.
    pub async fn outcome(&self) -> Result<Output, ErrorObject> {
        self.service.outcome(&self.id).await?.parse().map_err(internal)
    }
}

fn internal(why: impl fmt::Display) -> ErrorObject {
    ErrorObject::new(ErrorCode::InternalError, why.to_string())
}

impl<Output> fmt::Debug for Trial<Output> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trial").field("id", &self.id).finish_non_exhaustive()
    }
}

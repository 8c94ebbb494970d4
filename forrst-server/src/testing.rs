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

use std::{fmt, marker::PhantomData, sync::Arc};

use forrst_core::{ErrorCode, ErrorObject, Function, OperationId, Record};
use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    engine::{Store, Until},
    model::{Error, OpId, Scope, Ticket},
    service::{Builder, LocalCall, Service},
};

/// One operation under test, on a service of its own.
pub struct Trial<Output> {
    service: Service,
    id: OperationId,
    progress: Arc<Mutex<Vec<(OpId, Progress)>>>,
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
        let progress = Arc::new(Mutex::new(Vec::new()));
        let reports = progress.clone();
        service.host().require_engine().map_err(Error::publish)?.observe(Box::new(
            move |id, live| {
                let progress = Progress { fraction: live.fraction, message: live.message.clone() };
                reports.lock().push((id, progress));
            },
        ));
        let id = adjust(service.submit(function, arguments)).await?;
        Ok(Self { service, id, progress, output: PhantomData })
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
        let all = self.progress.lock();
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

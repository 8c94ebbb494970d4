//! The deadline extension.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, Timestamp, WireDuration,
    extension::{DeadlineData, DeadlineOptions, Extension},
};
use tokio::{
    sync::oneshot,
    task::JoinHandle,
    time::{Instant, timeout_at},
};

use super::Replies;
use crate::{
    Error,
    engine::{Engine, Submission, Submitted, Until},
    model::settings::bounded,
    store::{Cancelled, Scope},
};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Deadline {
    specified: DeadlineOptions,
    arrived: Instant,
    budget: Duration,
}

/// What of an operation has to be there by the deadline.
#[derive(Clone, Copy)]
pub(crate) enum Bounds {
    Acceptance,
    Outcome,
}

/// Ends by the deadline, with what came of abandoning the operation if it tried to.
pub(crate) type Warden = JoinHandle<Option<Cancelled>>;

impl Deadline {
    pub(crate) fn new(specified: DeadlineOptions, arrived: Instant) -> Self {
        Self { specified, arrived, budget: bounded(specified.budget(Timestamp::now())) }
    }

    pub(crate) fn at(self) -> Instant {
        self.arrived + self.budget
    }

    /// The latest time to stop waiting for an outcome, if an acceptance is still to be in time.
    pub(crate) fn accept_by(self) -> Instant {
        self.at() - self.budget / 5
    }

    pub(crate) fn check(self) -> Result<(), Error> {
        if Instant::now() < self.at() { Ok(()) } else { Err(self.exceeded()) }
    }

    pub(crate) fn exceeded(self) -> Error {
        Error::new(ErrorCode::DeadlineExceeded, "the request's deadline passed")
            .with_detail("deadline", self.specified)
            .with_detail("elapsed", WireDuration::millis(self.arrived.elapsed()))
    }

    /// Submits an operation, and abandons it if it is late: in its acceptance, or else in its end.
    ///
    /// That is a task's job, since a client that has waited until its deadline has often gone by then.
    pub(crate) async fn submit(
        self,
        engine: &Arc<Engine>,
        submission: Submission,
        scope: Scope,
        bounds: Bounds,
    ) -> Result<(Submitted, Warden), Error> {
        let (submitting, engine) = (engine.submit(submission), engine.clone());
        let (tell, mut told) = oneshot::channel();
        let warden = tokio::spawn(async move {
            let submitted = submitting.await;
            let key = if let Ok(Submitted::New(key, _)) = submitted { Some(key) } else { None };
            let (heard, key) = (tell.send(submitted).is_ok(), key?);
            let in_time = match bounds {
                Bounds::Acceptance => heard,
                Bounds::Outcome => {
                    let until = Until { deadline: Some(self.at()), after_revision: None };
                    engine.wait(&key.id(), &scope, until).await.is_ok_and(|it| it.status.is_final())
                }
            };
            match in_time || self.check().is_ok() {
                true => None,
                false => engine.abandon(key, scope).await.ok(),
            }
        });
        let submitted = match timeout_at(self.at(), &mut told).await {
            Ok(submitted) => submitted.ok(),
            Err(_) => {
                told.close();
                told.try_recv().ok()
            }
        };
        Ok((submitted.ok_or_else(|| self.exceeded())??, warden))
    }

    pub(crate) fn reply(self, replies: &mut Replies) {
        let data = DeadlineData::new(self.specified, self.budget, self.arrived.elapsed());
        replies.add(Extension::Deadline, &data);
    }
}

/// Drops `work` at the deadline, if there is one.
pub(crate) async fn within<T>(
    deadline: Option<Deadline>,
    work: impl Future<Output = T>,
) -> Result<T, Error> {
    match deadline {
        Some(deadline) => timeout_at(deadline.at(), work).await.map_err(|_| deadline.exceeded()),
        None => Ok(work.await),
    }
}

//! The deadline extension.

use std::time::Duration;

use forrst_core::{
    ErrorCode, Timestamp, WireDuration,
    extension::{DeadlineData, DeadlineOptions, Extension},
};
use tokio::time::Instant;

use super::Replies;
use crate::model::{Error, bounded};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Deadline {
    specified: DeadlineOptions,
    arrived: Instant,
    budget: Duration,
}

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

    pub(crate) fn reply(self, replies: &mut Replies) {
        let data = DeadlineData::new(self.specified, self.budget, self.arrived.elapsed());
        replies.add(Extension::Deadline, &data);
    }
}

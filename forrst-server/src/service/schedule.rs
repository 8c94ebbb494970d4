//! The schedules that a service declares.

use std::time::Duration;

use forrst_core::{
    Function, RawJson,
    operations::{Missed, Overlap, ScheduleDefinition},
};
use serde::Serialize;

use super::builder::Builder;

/// When a function runs. Give it to [`Builder::schedule`].
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Schedule(ScheduleDefinition);

impl Schedule {
    /// At the times of a cron line: five fields, or `@daily` and the like. They are in UTC unless
    /// [`Schedule::timezone`] says otherwise.
    pub fn cron(line: impl Into<String>) -> Self {
        let mut definition = ScheduleDefinition::new("", "");
        definition.cron = Some(line.into());
        Self(definition)
    }

    /// Each time this much has passed since the schedule was first stored. A restart keeps the rhythm.
    pub fn every(period: Duration) -> Self {
        let mut definition = ScheduleDefinition::new("", "");
        definition.every = Some(period.into());
        Self(definition)
    }

    /// The IANA time zone of the cron line, such as `Europe/Berlin`.
    pub fn timezone(mut self, zone: impl Into<String>) -> Self {
        self.0.timezone = Some(zone.into());
        self
    }

    /// What becomes of the ticks that passed while no node was running. By default the latest runs.
    pub fn missed(mut self, missed: Missed) -> Self {
        self.0.missed = missed;
        self
    }

    /// What a tick does while the operation of the one before has not ended. By default it is skipped.
    pub fn overlap(mut self, overlap: Overlap) -> Self {
        self.0.overlap = overlap;
        self
    }
}

impl<S> Builder<S> {
    /// Starts an operation at each tick of `schedule`: exactly one, however many nodes declare it. The
    /// schedule stops when no live node declares it any more.
    ///
    /// ```
    /// # use forrst_server::{Function, Schedule, Service};
    /// const CLEAN: Function<(), ()> = Function::new("files.clean", "1.0.0");
    ///
    /// let builder = Service::builder("files")
    ///     .operation(CLEAN, |_, ()| async { Ok(()) })
    ///     .schedule("nightly", Schedule::cron("30 2 * * *").timezone("Europe/Berlin"), CLEAN, &());
    /// ```
    pub fn schedule<Args: Serialize, Output>(
        mut self,
        name: impl Into<String>,
        Schedule(mut definition): Schedule,
        function: Function<Args, Output>,
        arguments: &Args,
    ) -> Self {
        (definition.name, definition.function) = (name.into(), function.name().to_owned());
        // A version that cannot be read is reported for the function itself.
        definition.version = function.version().parse().ok();
        self.plan.schedules.push(match RawJson::new(arguments) {
            Ok(arguments) => {
                definition.arguments = Some(arguments).filter(|it| !it.is_null());
                Ok(definition)
            }
            Err(why) => Err(format!(
                "the schedule {:?} has arguments that are not JSON: {why}",
                definition.name
            )),
        });
        self
    }

    /// As [`Builder::schedule`], for a schedule that is read from a file or names a command.
    pub fn schedule_raw(mut self, definition: ScheduleDefinition) -> Self {
        self.plan.schedules.push(Ok(definition));
        self
    }
}

//! A handler's waits and children for a program in another language, whose names come at run time.

use std::{marker::PhantomData, ops::Range};

use forrst_core::{RawJson, Version};

use super::{
    children::StartChild, map::Map, messages::WaitFor, operation::Operation, spawn::Order,
    waits::Busy,
};
use crate::model::{Error, Limits, Tie};

/// A step and the function that it starts. Without a version, that is the highest that is no prerelease.
pub(crate) struct Target {
    pub(crate) step: String,
    pub(crate) function: String,
    pub(crate) version: Option<Version>,
}

impl Target {
    fn order(self, items: Vec<RawJson>, tie: Tie) -> Order {
        Order {
            step: self.step.into(),
            function: (self.function, self.version.map(|it| it.to_string())),
            arguments: Ok(items),
            tie,
            window: None,
            progress: None,
        }
    }
}

impl Operation {
    pub(crate) fn wait_for_any(&self, step: String, kind: String) -> WaitFor<RawJson> {
        let attempt = self.attempt.clone();
        WaitFor { attempt, step: step.into(), kind: kind.into(), question: None, body: PhantomData }
    }

    pub(crate) fn start_any(&self, target: Target, arguments: RawJson) -> StartChild<RawJson> {
        let order = target.order(vec![arguments], Tie::Child);
        StartChild { attempt: self.attempt.clone(), order, output: PhantomData }
    }

    pub(crate) fn map_any(
        &self,
        target: Target,
        items: Vec<RawJson>,
        window: Option<usize>,
        progress: Option<Range<f64>>,
    ) -> Map<RawJson> {
        let order = Order { window, progress, ..target.order(items, Tie::Child) };
        Map { attempt: self.attempt.clone(), order, output: PhantomData }
    }

    pub(crate) async fn undo_any(&self, target: Target, arguments: RawJson) -> Result<(), Error> {
        super::spawn::start(&self.attempt, target.order(vec![arguments], Tie::Undo)).await.map(drop)
    }

    /// Keeps the operation from being suspended.
    pub(crate) fn stay(&self) -> Busy<'_> {
        self.attempt.waits.work()
    }

    /// Whether one [`Operation::stay`] is all that keeps it from being suspended.
    pub(crate) fn only_stays(&self) -> bool {
        self.attempt.waits.would_suspend_without(1)
    }

    pub(crate) fn limits(&self) -> &Limits {
        &self.attempt.held.node.settings.limits
    }
}

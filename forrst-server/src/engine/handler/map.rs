//! A fan-out: one child for each item, in one step.

use std::{fmt, future::IntoFuture, marker::PhantomData, ops::Range, sync::Arc};

use futures_util::future::BoxFuture;
use serde::de::DeserializeOwned;

use super::{
    attempt::Attempt,
    children::{ChildError, typed},
    journal::mistake,
    spawn::{self, Order},
};
use crate::model::{Error, OpId, Outcome};

/// A fan-out, from [`Operation::map`](crate::Operation::map). Awaiting it starts the children, and gives
/// a result for each, in the order of the items.
#[must_use = "no child is started until this is awaited"]
pub struct Map<Output> {
    pub(super) attempt: Arc<Attempt>,
    pub(super) order: Order,
    pub(super) output: PhantomData<fn() -> Output>,
}

impl<Output> Map<Output> {
    /// The most children that are under way at once. By default all are.
    pub fn concurrency(mut self, limit: usize) -> Self {
        self.order.window = Some(limit);
        self
    }

    /// Moves the operation's progress through this part of 0 to 1, as the children end.
    pub fn progress(mut self, part: Range<f64>) -> Self {
        self.order.progress = Some(part);
        self
    }

    /// What `read` makes of each child's end. It gets the step's name too.
    pub(crate) async fn ends<T>(
        self,
        read: fn(&str, OpId, Outcome) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let Self { attempt, order, .. } = self;
        let name = &order.step.name;
        attempt.check_may_wait(name)?;
        if order.window == Some(0) {
            return Err(mistake(name, "needs a concurrency of at least 1"));
        }
        if order
            .progress
            .as_ref()
            .is_some_and(|it| !(0.0 <= it.start && it.start <= it.end && it.end <= 1.0))
        {
            return Err(mistake(name, "needs a rising range of progress within 0 and 1"));
        }
        let (litter, mut results) = (spawn::start(&attempt, order).await?, Vec::new());
        spawn::join(&attempt, &litter, |id, outcome| {
            read(&litter.name, id, outcome).map(|it| results.push(it))
        })
        .await?;
        Ok(results)
    }
}

impl<Output: DeserializeOwned + Send + 'static> IntoFuture for Map<Output> {
    type Output = Result<Vec<Result<Output, ChildError>>, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.ends(typed))
    }
}

impl<Output> fmt::Debug for Map<Output> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Map").field("step", &self.order.step).finish_non_exhaustive()
    }
}

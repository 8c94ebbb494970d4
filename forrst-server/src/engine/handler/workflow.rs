//! What makes a handler a workflow: waits, races, children and undos.

use std::{borrow::Borrow, future::IntoFuture, marker::PhantomData, time::Duration};

use forrst_core::{Function, MessageType, RawJson, Timestamp};
use futures_util::{TryFutureExt, future::Either};
use serde::{Serialize, de::DeserializeOwned};

use super::{
    children::StartChild,
    map::Map,
    messages::WaitFor,
    operation::Operation,
    race::{self, Winner},
    spawn::{self, Order},
    step_name::StepName,
    timers,
};
use crate::{
    model::{Error, Tie, bounded},
    store::millis,
};

/// Each of these is a step, and needs a name of its own.
///
/// While a handler does nothing but wait, it is dropped and holds no worker. It later runs again from
/// the top, and the steps that it has saved return what they did before. So put every effect, and every
/// value that could differ the next time, into a [step](Operation::step).
impl<S> Operation<S> {
    /// Sleeps with no worker. The deadline is saved, so a restart does not move it.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use forrst_server::{Error, Operation};
    /// async fn follow_up(op: Operation, _: ()) -> Result<(), Error> {
    ///     op.sleep("a week", Duration::from_secs(7 * 86_400)).await?;
    ///     op.step("write", || async { Ok(println!("How is it going?")) }).await
    /// }
    /// ```
    pub fn sleep(
        &self,
        name: impl Into<StepName>,
        duration: Duration,
    ) -> impl Future<Output = Result<(), Error>> + Send {
        timers::sleep(&self.attempt, name.into(), move |now| now + millis(bounded(duration)))
    }

    /// As [`Operation::sleep`], until that time.
    pub fn sleep_until(
        &self,
        name: impl Into<StepName>,
        time: Timestamp,
    ) -> impl Future<Output = Result<(), Error>> + Send {
        timers::sleep(&self.attempt, name.into(), move |_| time.unix_millis())
    }

    /// Waits with no worker for the oldest message of one type, even one that was sent before.
    ///
    /// A message whose body does not fit the type is skipped, with an entry in the operation's log.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use forrst_server::{Error, MessageType, Operation};
    /// const APPROVED: MessageType<bool> = MessageType::new("approved");
    ///
    /// async fn deploy(op: Operation, _: ()) -> Result<bool, Error> {
    ///     let answer = op.wait_for("approval", APPROVED).timeout(Duration::from_secs(86_400)).await?;
    ///     Ok(answer.is_some_and(|answer| answer.body))
    /// }
    /// ```
    pub fn wait_for<Body>(
        &self,
        name: impl Into<StepName>,
        kind: MessageType<Body>,
    ) -> WaitFor<Body> {
        WaitFor {
            attempt: self.attempt.clone(),
            step: name.into(),
            kind: kind.name().into(),
            question: None,
            body: PhantomData,
        }
    }

    /// Runs two branches until one has its value, and saves which. A replay then runs only that one.
    /// Use this and not `tokio::select!`, which saves nothing, so that a replay may take another branch.
    ///
    /// The other is dropped: its waits take no message, and the children that it has started are
    /// cancelled. If a branch fails first, the race gives its error and saves nothing.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use forrst_server::{Error, Function, Operation, Winner};
    /// const QUOTE: Function<(), u32> = Function::new("quote", "1.0.0");
    ///
    /// async fn price(op: Operation, _: ()) -> Result<Option<u32>, Error> {
    ///     let (quote, hour) = (op.call("quote", QUOTE, &()), op.sleep("hour", Duration::from_secs(3600)));
    ///     Ok(match op.race("in time", quote, hour).await? {
    ///         Winner::First(price) => Some(price),
    ///         Winner::Second(()) => None,
    ///     })
    /// }
    /// ```
    pub fn race<First, Second>(
        &self,
        name: impl Into<StepName>,
        first: impl IntoFuture<Output = Result<First, Error>>,
        second: impl IntoFuture<Output = Result<Second, Error>>,
    ) -> impl Future<Output = Result<Winner<First, Second>, Error>> {
        let branches = vec![
            Either::Left(first.into_future().map_ok(Winner::First)),
            Either::Right(second.into_future().map_ok(Winner::Second)),
        ];
        race::run(&self.attempt, name.into(), branches).map_ok(|(_, winner)| winner)
    }

    /// As [`Operation::race`], among any number of branches. It gives the winner's index and its value.
    pub fn race_all<T>(
        &self,
        name: impl Into<StepName>,
        branches: impl IntoIterator<Item = impl IntoFuture<Output = Result<T, Error>>>,
    ) -> impl Future<Output = Result<(usize, T), Error>> {
        race::run(
            &self.attempt,
            name.into(),
            branches.into_iter().map(IntoFuture::into_future).collect(),
        )
    }

    /// Starts a child, once, and waits with no worker for its result. If the child fails or is cancelled,
    /// this gives its error, which is not retryable.
    ///
    /// A child is an operation of this service with its own attempts. It inherits the owner, priority,
    /// context, trace and labels, and is cancelled if its parent ends first.
    pub fn call<Args: Serialize, Output: DeserializeOwned + 'static>(
        &self,
        name: impl Into<StepName>,
        function: Function<Args, Output>,
        arguments: &Args,
    ) -> impl Future<Output = Result<Output, Error>> + Send {
        call(self.start(name, function, arguments))
    }

    /// Starts a child, once, and does not wait for it. See [`Operation::call`].
    pub fn start<Args: Serialize, Output>(
        &self,
        name: impl Into<StepName>,
        function: Function<Args, Output>,
        arguments: &Args,
    ) -> StartChild<Output> {
        StartChild {
            attempt: self.attempt.clone(),
            order: Order::new(name.into(), function, [arguments]),
            output: PhantomData,
        }
    }

    /// Starts a child for each item, and waits with no worker until all have ended. It is one step,
    /// however many items there are. They have to be the same in a replay. A child that fails does not fail
    /// the map, so look at each result.
    ///
    /// ```
    /// # use forrst_server::{Error, Function, Operation};
    /// # #[derive(serde::Serialize)] struct Image;
    /// const SHRINK: Function<Image, u64> = Function::new("images.shrink", "1.0.0");
    ///
    /// async fn shrink_all(op: Operation, images: Vec<Image>) -> Result<u64, Error> {
    ///     let saved = op.map("images", SHRINK, &images).concurrency(20).progress(0.0..1.0).await?;
    ///     Ok(saved.into_iter().flatten().sum())
    /// }
    /// ```
    pub fn map<Args: Serialize, Output>(
        &self,
        name: impl Into<StepName>,
        function: Function<Args, Output>,
        items: impl IntoIterator<Item = impl Borrow<Args>>,
    ) -> Map<Output> {
        let arguments = items.into_iter().map(|it| RawJson::new(it.borrow())).collect();
        let order = Order { arguments, ..Order::new(name.into(), function, [(); 0]) };
        Map { attempt: self.attempt.clone(), order, output: PhantomData }
    }

    /// Registers a call that is made if this operation fails or is cancelled, even with no handler alive.
    ///
    /// Register it before the work that it reverses. It then has to tolerate work that never happened,
    /// and a repeat. Undos run as operations of their own, newest first and one at a time, after the
    /// handler and all children have stopped.
    pub fn undo<Args: Serialize, Output>(
        &self,
        name: impl Into<StepName>,
        function: Function<Args, Output>,
        arguments: &Args,
    ) -> impl Future<Output = Result<(), Error>> + Send {
        let order = Order { tie: Tie::Undo, ..Order::new(name.into(), function, [arguments]) };
        spawn::start(&self.attempt, order).map_ok(drop)
    }

    /// Begins again under the same id, with new arguments and no steps. Use it in a loop that would
    /// otherwise pass the limit on steps: `return op.restart(&next).await`.
    ///
    /// It returns only with an error. Unread messages, labels and the log stay. The undos are
    /// forgotten, and children that are not detached are cancelled.
    pub fn restart<T>(
        &self,
        arguments: &impl Serialize,
    ) -> impl Future<Output = Result<T, Error>> + Send {
        let restart = timers::restart(&self.attempt, RawJson::new(arguments));
        async { Err(restart.await) }
    }
}

async fn call<Output: DeserializeOwned + 'static>(
    start: StartChild<Output>,
) -> Result<Output, Error> {
    start.attempt.check_may_wait(&start.order.step.name)?;
    Ok(start.await?.join().await??)
}

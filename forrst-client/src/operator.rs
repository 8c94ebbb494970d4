//! Nodes, pauses and schedules, which only an operator may see and change.

use forrst_core::{
    Context, ErrorCode, Function, RawJson, Timestamp,
    extension::Acceptance,
    operations::{
        DELETE_SCHEDULE, Deleted, NODES, NodeList, PAUSE, PauseArguments, RESUME, RUN_SCHEDULE,
        SCHEDULES, SET_SCHEDULE, ScheduleDefinition, ScheduleList, ScheduleName, ScheduleState,
        SchedulesArguments,
    },
};
use futures_util::future::BoxFuture;
use serde::{Serialize, de::DeserializeOwned};

use crate::{Client, Error, Handle, client::invocation, retry::Kind};

/// These need this project's server, and give the code `FORBIDDEN` to a caller who is no operator.
impl Client {
    /// The live nodes, and the function versions that have work and no node to run it.
    pub async fn nodes(&self) -> Result<NodeList, Error> {
        self.operate(NODES, &()).await
    }

    /// Pauses the function with this name on all nodes. It still accepts operations, but starts
    /// and resumes none. Handlers that are running go on.
    pub async fn pause(&self, function: impl Into<String>) -> Result<(), Error> {
        self.operate(PAUSE, &PauseArguments::function(function)).await.map(drop)
    }

    /// Ends the pause of the function with this name.
    pub async fn resume(&self, function: impl Into<String>) -> Result<(), Error> {
        self.operate(RESUME, &PauseArguments::function(function)).await.map(drop)
    }

    /// The schedules with their next ticks, and the functions that are paused.
    pub fn schedules(&self) -> Schedules {
        Schedules { client: self.clone(), arguments: SchedulesArguments::default() }
    }

    /// Creates a schedule, or replaces the one of that name. Its operations belong to this caller.
    /// One that the server's code or config declares gives the code `CONFLICT`.
    pub async fn set_schedule(
        &self,
        schedule: &ScheduleDefinition,
    ) -> Result<ScheduleState, Error> {
        self.operate(SET_SCHEDULE, schedule).await
    }

    /// Removes a schedule, and leaves the operations that it has started. One that the server's
    /// code or config declares gives the code `CONFLICT`.
    pub async fn delete_schedule(&self, name: impl Into<String>) -> Result<(), Error> {
        let (call, mut retrier) =
            (invocation(DELETE_SCHEDULE, &ScheduleName::new(name))?, self.retrier());
        match self.ask::<Deleted>(&call, &Context::default(), &mut retrier).await {
            // The try whose answer was lost did the deleting.
            Err(error)
                if error.code() == Some(&ErrorCode::NotFound) && retrier.take_doubt().is_some() =>
            {
                Ok(())
            }
            other => other.map(drop),
        }
    }

    /// Starts a schedule's operation now. A request that may have arrived is never repeated.
    pub async fn run_schedule(&self, name: impl Into<String>) -> Result<Handle<RawJson>, Error> {
        let (call, context) =
            (invocation(RUN_SCHEDULE, &ScheduleName::new(name))?, Context::default());
        let started: Acceptance =
            self.ask_as(Kind::Unkeyed, &call, &context, &[], &mut self.retrier()).await?;
        Ok(self.attach_raw(started.operation_id))
    }

    /// Pauses a schedule on all nodes. The ticks during a pause never run.
    pub async fn pause_schedule(&self, name: impl Into<String>) -> Result<(), Error> {
        self.operate(PAUSE, &PauseArguments::schedule(name)).await.map(drop)
    }

    /// Ends the pause of a schedule.
    pub async fn resume_schedule(&self, name: impl Into<String>) -> Result<(), Error> {
        self.operate(RESUME, &PauseArguments::schedule(name)).await.map(drop)
    }

    async fn operate<Args: Serialize, Output: DeserializeOwned>(
        &self,
        function: Function<Args, Output>,
        arguments: &Args,
    ) -> Result<Output, Error> {
        self.ask(&invocation(function, arguments)?, &Context::default(), &mut self.retrier()).await
    }
}

/// Gives the list of schedules when it is awaited.
#[derive(Debug)]
#[must_use = "nothing is sent until this is awaited"]
pub struct Schedules {
    client: Client,
    arguments: SchedulesArguments,
}

impl Schedules {
    /// How many ticks to list for each schedule: 1 by default, and at most 100.
    pub fn upcoming(mut self, ticks: u32) -> Self {
        self.arguments.upcoming = Some(ticks);
        self
    }

    /// Lists the ticks after this time, in place of the present.
    pub fn after(mut self, time: Timestamp) -> Self {
        self.arguments.after = Some(time);
        self
    }
}

impl IntoFuture for Schedules {
    type Output = Result<ScheduleList, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move { self.client.operate(SCHEDULES, &self.arguments).await })
    }
}

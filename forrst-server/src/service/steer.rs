//! What a remote caller can do with operations and schedules, from the application's own code.

use forrst_core::{
    MessageType, OperationId, RawJson,
    extension::{self, Acceptance, Cancellation, ListArguments, Maintenance, Page, Target},
    operations::{
        self, BulkArguments, BulkResult, Deleted, Inspection, LogPage, LogsArguments, NodeList,
        PauseArguments, Paused, RetryArguments, ScheduleDefinition, ScheduleList, ScheduleName,
        ScheduleState, SchedulesArguments, SearchArguments, SendArguments, Sent, ShareArguments,
        Shared, Stats, Unshared,
    },
};
use serde::Serialize;

use super::{handle::Service, local::LocalCall};

/// Each of these calls the function of the same name, as an operator. To call in a user's name, use
/// [`Service::acting_as`] or [`LocalCall::caller`].
impl Service {
    /// Puts a message into an operation's mailbox. Under an idempotency key it is safe to repeat.
    pub fn send<Body: Serialize>(
        &self,
        id: &OperationId,
        kind: MessageType<Body>,
        body: &Body,
    ) -> LocalCall<Sent> {
        let send =
            |body| self.call(operations::SEND, &SendArguments::new(id.clone(), kind.name(), body));
        RawJson::new(body).map_or_else(|why| send(RawJson::null()).refused(why), send)
    }

    /// Runs a failed or cancelled operation again under a new id, from its finished steps.
    pub fn retry(&self, id: &OperationId) -> LocalCall<Acceptance> {
        self.call(operations::RETRY, &Target::new(id.clone()))
    }

    /// As [`Service::retry`], with no steps and no messages.
    pub fn retry_fresh(&self, id: &OperationId) -> LocalCall<Acceptance> {
        let mut arguments = RetryArguments::new(id.clone());
        arguments.fresh = true;
        self.call(operations::RETRY_WITH, &arguments)
    }

    /// Cancels an operation with no grace period. Its undos still run.
    pub fn kill(&self, id: &OperationId) -> LocalCall<Cancellation> {
        self.call(operations::KILL, &Target::new(id.clone()))
    }

    /// Removes an operation that has ended.
    pub fn delete(&self, id: &OperationId) -> LocalCall<Deleted> {
        self.call(operations::DELETE, &Target::new(id.clone()))
    }

    /// A page of an operation's log.
    pub fn logs(&self, arguments: LogsArguments) -> LocalCall<LogPage> {
        self.call(operations::LOGS, &arguments)
    }

    /// A page of the caller's operations, without children and undos. The application's own are those
    /// that have no caller; [`Service::search`] finds everybody's.
    pub fn list(&self, arguments: ListArguments) -> LocalCall<Page> {
        self.call(extension::LIST, &arguments)
    }

    /// A page of the operations that meet a filter, children included.
    pub fn search(&self, arguments: impl Into<SearchArguments>) -> LocalCall<Page> {
        self.call(operations::SEARCH, &arguments.into())
    }

    /// An operation's record with its arguments, its owner and its attempts.
    pub fn inspect(&self, id: &OperationId) -> LocalCall<Inspection> {
        self.call(operations::INSPECT, &Target::new(id.clone()))
    }

    /// Cancels, retries or deletes all operations that meet a filter, and waits until that is done.
    pub fn bulk(&self, arguments: BulkArguments) -> LocalCall<BulkResult> {
        self.call(operations::BULK, &arguments)
    }

    /// Makes a token that opens one operation's plain HTTP routes to whoever has it.
    pub fn share(&self, arguments: ShareArguments) -> LocalCall<Shared> {
        self.call(operations::SHARE, &arguments)
    }

    /// Revokes all tokens of an operation.
    pub fn unshare(&self, id: &OperationId) -> LocalCall<Unshared> {
        self.call(operations::UNSHARE, &Target::new(id.clone()))
    }

    /// The live nodes, and the functions that have work and no node.
    pub fn nodes(&self) -> LocalCall<NodeList> {
        self.call(operations::NODES, &())
    }

    /// Counts the caller's operations.
    pub fn stats(&self) -> LocalCall<Stats> {
        self.call(operations::STATS, &())
    }

    /// Keeps a function's operations from starting, on all nodes.
    pub fn pause(&self, function: impl Into<String>) -> LocalCall<Paused> {
        self.call(operations::PAUSE, &PauseArguments::function(function))
    }

    /// Ends a function's pause.
    pub fn resume(&self, function: impl Into<String>) -> LocalCall<Paused> {
        self.call(operations::RESUME, &PauseArguments::function(function))
    }

    /// Keeps a schedule from ticking.
    pub fn pause_schedule(&self, name: impl Into<String>) -> LocalCall<Paused> {
        self.call(operations::PAUSE, &PauseArguments::schedule(name))
    }

    /// Ends a schedule's pause.
    pub fn resume_schedule(&self, name: impl Into<String>) -> LocalCall<Paused> {
        self.call(operations::RESUME, &PauseArguments::schedule(name))
    }

    /// Opens, changes or ends a maintenance window on all nodes.
    pub fn maintenance(&self, window: Maintenance) -> LocalCall<Maintenance> {
        self.call(operations::MAINTENANCE, &window)
    }

    /// The schedules, and the functions that are paused.
    pub fn schedules(&self, arguments: SchedulesArguments) -> LocalCall<ScheduleList> {
        self.call(operations::SCHEDULES, &arguments)
    }

    /// Creates or edits a schedule that stays until it is deleted.
    pub fn set_schedule(&self, definition: ScheduleDefinition) -> LocalCall<ScheduleState> {
        self.call(operations::SET_SCHEDULE, &definition)
    }

    /// Removes a schedule that was set at run time.
    pub fn delete_schedule(&self, name: impl Into<String>) -> LocalCall<Deleted> {
        self.call(operations::DELETE_SCHEDULE, &ScheduleName::new(name))
    }

    /// Starts a schedule's operation now.
    pub fn run_schedule(&self, name: impl Into<String>) -> LocalCall<Acceptance> {
        self.call(operations::RUN_SCHEDULE, &ScheduleName::new(name))
    }
}

//! Following one operation by polling. All clones of a handle share this state.

use std::time::Duration;

use forrst_core::{
    Context, ErrorCode, Invocation, OperationId, Record, Response, Status,
    extension::{Acceptance, STATUS, Target},
};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};

use crate::{
    Client, Error,
    client::protocol_result,
    retry::Kind,
    schedule::{Schedule, obey},
    transport::{Answer, Fault},
};

#[derive(Debug)]
pub(crate) struct Follower {
    pub(crate) client: Client,
    pub(crate) id: OperationId,
    pub(crate) context: Context,
    poll: Invocation,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    schedule: Schedule,
    /// The earliest time for the next poll.
    due: Instant,
    /// The final record, which never changes.
    end: Option<Record>,
}

impl State {
    fn plan(&mut self, hint: Option<Duration>) {
        self.due = Instant::now() + self.schedule.next(hint, fastrand::f64());
    }
}

impl Follower {
    pub(crate) fn attached(client: Client, id: OperationId, context: Context) -> Self {
        let poll = Target::new(id.clone()).call(STATUS.name());
        let state = State { schedule: Schedule::default(), due: Instant::now(), end: None };
        Self { client, id, context, poll, state: Mutex::new(state) }
    }

    pub(crate) fn accepted(
        client: Client,
        context: Context,
        acceptance: Acceptance,
        answer: Answer,
    ) -> Self {
        let mut follower = Self::attached(client, acceptance.operation_id.clone(), context);
        let hint = acceptance.retry_after.map(Duration::from).max(answer.retry_after);
        let state = follower.state.get_mut();
        state.plan(hint.max(answer.response.retry_after()));
        state.end = final_record(&acceptance, answer.response);
        follower.poll = acceptance.poll.unwrap_or(follower.poll);
        follower
    }

    /// The record, as soon as the schedule allows another look.
    pub(crate) async fn next(&self) -> Result<Record, Error> {
        loop {
            // Another clone may move the time, or see the end, while this one sleeps.
            let due = match &*self.state.lock() {
                State { end: Some(record), .. } => return Ok(record.clone()),
                State { due, .. } => *due,
            };
            if due <= Instant::now() {
                return self.read(Kind::Poll).await;
            }
            sleep_until(due).await;
        }
    }

    /// The record now.
    pub(crate) async fn read(&self, kind: Kind) -> Result<Record, Error> {
        let mut retrier = self.client.retrier();
        loop {
            let sent = self.client.send(&self.poll, &self.context, Vec::new()).await;
            let mut fault = match sent.and_then(|answer| self.take(answer)) {
                Ok(record) => return Ok(record),
                Err(fault) => fault,
            };
            if kind == Kind::Poll {
                let standing = self.state.lock().schedule.latest_hint();
                fault.retry_after = fault.retry_after.or(Some(standing));
            }
            // Kept in the state, so that a wait which begins after this one is dropped obeys it too.
            if let Some(hint) = fault.retry_after {
                self.state.lock().due = Instant::now() + obey(hint);
            }
            let pause = retrier.next(kind, fault).map_err(|error| Error::Poll {
                operation_id: self.id.clone(),
                source: Box::new(error),
            })?;
            sleep(pause).await;
        }
    }

    /// Reads the answer to a poll, and plans the next.
    fn take(&self, answer: Answer) -> Result<Record, Fault> {
        let in_data = answer.acceptance().and_then(|data| data.retry_after).map(Duration::from);
        let beside = answer.retry_after.max(in_data);
        let record = match Record::from_failure(&self.id, &answer.response.errors) {
            Some(failed) => failed,
            None => protocol_result::<Record>(&self.poll, &answer.success()?)?,
        };
        let mut state = self.state.lock();
        state.plan(record.retry_after.map(Duration::from).max(beside));
        if record.status.is_final() {
            state.end = Some(record.clone());
        }
        Ok(record)
    }
}

/// The record that the answer to a submit amounts to, if it holds the operation's outcome.
fn final_record(acceptance: &Acceptance, response: Response) -> Option<Record> {
    use ErrorCode::{Cancelled, DeadlineExceeded, IdempotencyProcessing};
    let status = match (acceptance.status, response.errors.first().map(|error| &error.code)) {
        (status @ (Status::Completed | Status::Cancelled), None) => status,
        (Status::Failed, Some(_)) => Status::Failed,
        (Status::Cancelled, _) | (_, Some(Cancelled)) => Status::Cancelled,
        // The work goes on, or it failed and only its record says why.
        (_, None | Some(DeadlineExceeded | IdempotencyProcessing)) => return None,
        (_, Some(_)) => Status::Failed,
    };
    let mut record = Record::new(acceptance.operation_id.clone(), status);
    record.progress = acceptance.progress;
    record.started_at = acceptance.started_at;
    match status {
        Status::Completed => record.result = Some(response.result),
        Status::Failed => record.errors = response.errors,
        _ => {}
    }
    Some(record)
}

#[cfg(test)]
mod tests;

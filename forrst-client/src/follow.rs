//! Following one operation by polls and long polls. All clones of a handle share this state.

use std::time::Duration;

use forrst_core::{
    Context, ErrorCode, Invocation, JsonObject, OperationId, RawJson, Record, Response, Status,
    WireDuration,
    extension::{Acceptance, Declaration, STATUS, Target},
};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};

use crate::{
    Client, Error, Replies,
    client::protocol_result,
    retry::{Kind, is_lasting},
    schedule::{FLOOR, Schedule, obey},
    transport::{Answer, Fault},
};

/// The longest that a server is asked to hold a long poll. Proxies often give up after 30 s.
const HOLD: Duration = Duration::from_secs(20);

/// What a reader waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Until {
    /// The record as it stands.
    Now,
    /// A record after this revision, if the server numbers them.
    Newer(Option<u64>),
    /// The final record.
    End,
}

#[derive(Debug)]
pub(crate) struct Follower {
    pub(crate) client: Client,
    pub(crate) id: OperationId,
    pub(crate) context: Context,
    /// What each read declares, which is how the record is to be masked.
    pub(crate) view: Vec<Declaration>,
    /// Those of the answer that accepted the operation.
    pub(crate) replies: Replies,
    poll: Invocation,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    schedule: Schedule,
    /// The earliest time for the next poll.
    due: Instant,
    /// The server's call for long polls.
    wait: Option<Invocation>,
    /// False once the server has refused that call, or if the user wants plain polls.
    may_wait: bool,
    /// The earliest time for the next long poll.
    wait_due: Instant,
    /// The final record, which never changes.
    end: Option<Record>,
}

impl State {
    fn plan(&mut self, hint: Option<Duration>) {
        self.due = Instant::now() + self.schedule.next(hint, rand::random::<f64>());
    }

    /// The server's `wait`, with the arguments for `until`.
    fn long_poll(&self, until: Until, hold: Duration) -> Option<Invocation> {
        let mut call = self.wait.clone().filter(|_| self.may_wait)?;
        let mut arguments: JsonObject = call.arguments.parse().ok()?;
        let hold = if until == Until::Now { Duration::ZERO } else { hold };
        arguments.insert("timeout".into(), serde_json::to_value(WireDuration::millis(hold)).ok()?);
        if let Until::Newer(revision) = until {
            arguments.insert("after_revision".into(), revision?.into());
        }
        call.arguments = RawJson::new(&arguments).ok()?;
        Some(call)
    }
}

impl Follower {
    pub(crate) fn attached(client: Client, id: OperationId, context: Context) -> Self {
        let poll = Target::new(id.clone()).call(STATUS.name());
        let state = State {
            schedule: Schedule::default(),
            due: Instant::now(),
            wait: None,
            may_wait: client.settings().live_updates,
            wait_due: Instant::now(),
            end: None,
        };
        let (view, replies) = Default::default();
        Self { client, id, context, view, replies, poll, state: Mutex::new(state) }
    }

    /// `at_once` says that the request asked for an acceptance, which need not hold the outcome.
    pub(crate) fn accepted(
        client: Client,
        context: Context,
        acceptance: Acceptance,
        answer: Answer,
        at_once: bool,
    ) -> Self {
        let mut follower = Self::attached(client, acceptance.operation_id.clone(), context);
        let hint = acceptance.retry_after.map(Duration::from).max(answer.retry_after);
        let hint = hint.max(answer.response.retry_after());
        let state = follower.state.get_mut();
        if hint.is_some() || !acceptance.status.is_final() {
            state.plan(hint);
        }
        // Every acceptance has a null result, even one for work that is already done.
        let is_bare = |end: &Record| at_once && end.result.as_ref().is_some_and(RawJson::is_null);
        state.end = final_record(&acceptance, answer.response).filter(|end| !is_bare(end));
        state.wait = acceptance.wait;
        follower.poll = acceptance.poll.unwrap_or(follower.poll);
        follower
    }

    /// The record, from a long poll or as soon as the schedule allows another look.
    pub(crate) async fn next(&self, until: Until) -> Result<Record, Error> {
        let hold = HOLD.min(self.client.settings().transport_timeout / 2);
        loop {
            // Another clone may move the time, or see the end, while this one sleeps.
            let (long_poll, due) = match &*self.state.lock() {
                State { end: Some(record), .. } => return Ok(record.clone()),
                state => match state.long_poll(until, hold) {
                    None => (None, state.due),
                    call => (call, state.wait_due),
                },
            };
            if due > Instant::now() {
                sleep_until(due).await;
                continue;
            }
            let Some(call) = long_poll else { return self.read(Kind::Poll).await };
            match self.long_poll(&call, until, hold).await {
                Ok(record) => return Ok(record),
                Err(fault) if is_lasting(&fault) => self.state.lock().may_wait = false,
                // A plain poll gets through a proxy that cuts held requests, so it is the retry.
                Err(fault) => return self.read_after(Some(fault), Kind::Poll).await,
            }
        }
    }

    async fn long_poll(
        &self,
        call: &Invocation,
        until: Until,
        hold: Duration,
    ) -> Result<Record, Fault> {
        let began = Instant::now();
        let record = self.look(call).await?;
        let is_news = matches!(until, Until::Newer(revision) if record.revision > revision);
        let mut state = self.state.lock();
        let due = match until {
            Until::Now => began,
            _ if is_news || began.elapsed() >= hold / 2 => began + FLOOR,
            // A server that answers early with nothing new is asked no more often than it is polled.
            _ => state.due,
        };
        state.wait_due = state.wait_due.max(due);
        Ok(record)
    }

    /// The record now.
    pub(crate) async fn read(&self, kind: Kind) -> Result<Record, Error> {
        self.read_after(None, kind).await
    }

    async fn read_after(&self, mut failed: Option<Fault>, kind: Kind) -> Result<Record, Error> {
        let mut retrier = self.client.retrier();
        loop {
            if let Some(fault) = failed {
                let pause = retrier.next(kind, self.heed(fault, kind));
                sleep(pause.map_err(|error| self.unread(error))?).await;
            }
            match self.look(&self.poll).await {
                Ok(record) => return Ok(record),
                Err(fault) => failed = Some(fault),
            }
        }
    }

    /// Keeps a fault's hint, so that a wait which begins after this one is dropped obeys it too.
    fn heed(&self, mut fault: Fault, kind: Kind) -> Fault {
        let mut state = self.state.lock();
        if kind == Kind::Poll {
            fault.retry_after = fault.retry_after.or(Some(state.schedule.latest_hint()));
        }
        if let Some(hint) = fault.retry_after {
            state.due = Instant::now() + obey(hint);
            state.wait_due = state.due;
        }
        fault
    }

    /// Makes one try at the record, and plans the next poll.
    async fn look(&self, call: &Invocation) -> Result<Record, Fault> {
        let answer = self.client.send(call, &self.context, self.view.clone()).await?;
        let in_data = answer.acceptance().and_then(|data| data.retry_after).map(Duration::from);
        let beside = answer.retry_after.max(in_data);
        let record = match Record::from_failure(&self.id, &answer.response.errors) {
            Some(failed) => failed,
            None => protocol_result::<Record>(call, &answer.success()?)?,
        };
        self.state.lock().plan(record.retry_after.map(Duration::from).max(beside));
        self.note(&record);
        Ok(record)
    }

    /// Keeps what a record says about following the operation.
    pub(crate) fn note(&self, record: &Record) {
        let mut state = self.state.lock();
        if record.status.is_final() {
            state.end = Some(record.clone());
        } else if record.wait.is_some() {
            state.wait.clone_from(&record.wait);
        }
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.state.lock().end.is_some()
    }

    /// The error for a record that could not be read.
    pub(crate) fn unread(&self, source: Error) -> Error {
        Error::Poll { operation_id: self.id.clone(), source: Box::new(source) }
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

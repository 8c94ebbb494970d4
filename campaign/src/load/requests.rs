//! What a client asks of the nodes, and what it writes to the history of their answers.

use forrst_client::{
    Bytes, Client, Error, ErrorCode, OperationId, RawJson, Record, Status,
    extension::LockOptions,
    forrst_core::operations::{SEND, SendArguments},
};
use futures_util::TryStreamExt;
use tokio::time::{sleep, timeout};

use super::Load;
use crate::{
    Result, artifact,
    history::{Entry, Event, File, View},
    node::LEASE,
    plan::{ARTIFACT, Job, NODES, NOTE, WORK},
};

impl Load {
    pub(super) async fn submit(&self, job: Job, place: usize) -> Result<OperationId> {
        let start = |client: Client| {
            let mut start = client.start(WORK, &job).idempotency_key(job.number.to_string());
            if job.callback {
                start = start.callback_url(format!("http://{}/", self.receiver.address));
            }
            if let Some(key) = job.lock {
                // An operation keeps its lock for as long as it takes, whatever this time is.
                start = start.with(LockOptions::new(key.to_string(), LEASE / 10));
            }
            start
        };
        let is_locked_out =
            |code: &ErrorCode| job.lock.is_some() && code.as_str() == "LOCK_ACQUISITION_FAILED";
        loop {
            match self.ask_from(place, start).await {
                Err(error) if error.code().is_some_and(is_locked_out) => {
                    self.log.write(&Entry::LockedOut);
                    sleep(LEASE.mul_f64(fastrand::f64() / 2.0)).await;
                }
                answer => {
                    let id = answer?.id().clone();
                    self.log.event(&id, Event::Acknowledged(job));
                    return Ok(id);
                }
            }
        }
    }

    /// Every try has the same key, whichever node it goes to.
    pub(super) async fn send(&self, id: &OperationId, body: u8) -> Result<()> {
        let message = SendArguments::new(id.clone(), NOTE.name(), RawJson::new(&body)?);
        let send = |it: Client| it.call(SEND, &message).idempotency_key(format!("{id} {body}"));
        match self.ask(send).await {
            Err(error) if error.code() != Some(&ErrorCode::Conflict) => {
                Err(self.refused(id, error))
            }
            _ => Ok(()),
        }
    }

    pub(super) async fn cancel(&self, id: &OperationId) -> Result<()> {
        let cancel = |client: Client| async move { client.attach(WORK, id).cancel().await };
        let view = View { status: Status::Cancelled, result: None, steps: None };
        match self.ask(cancel).await {
            Ok(_) => self.log.event(id, Event::Saw(view)),
            Err(error) if error.code() == Some(&ErrorCode::AsyncCannotCancel) => {}
            Err(error) => return Err(self.refused(id, error)),
        }
        Ok(())
    }

    pub(super) async fn look(&self, id: &OperationId) -> Result<Record> {
        let status = |client: Client| async move { client.attach(WORK, id).status().await };
        let record = self.ask(status).await.map_err(|error| self.refused(id, error))?;
        self.log.event(id, Event::Saw(view(&record)?));
        Ok(record)
    }

    /// Fetches the artifact of an operation that has ended, if its job makes one.
    pub(super) async fn download(&self, job: Job, id: &OperationId) -> Result<()> {
        let Some(bytes) = job.flow.and_then(|flow| flow.artifact_bytes) else { return Ok(()) };
        let download = |client: Client| async move {
            client.attach(WORK, id).download(ARTIFACT).await?.try_collect::<Vec<Bytes>>().await
        };
        let file = match self.look(id).await?.artifacts.is_empty() {
            true => File::Absent,
            false => {
                let pieces = self.ask(download).await.inspect_err(|why| eprintln!("{id}: {why}"));
                let maker = pieces.ok().and_then(|it| artifact::maker(&it.concat(), bytes));
                maker.map_or(File::Damaged, File::MadeBy)
            }
        };
        self.log.event(id, Event::Downloaded(file));
        Ok(())
    }

    fn refused(&self, id: &OperationId, error: Error) -> Box<dyn std::error::Error + Send + Sync> {
        if error.code() == Some(&ErrorCode::AsyncOperationNotFound) {
            self.log.event(id, Event::NotFound);
        }
        format!("{id}: {error}").into()
    }

    pub(super) async fn ask<T, Request>(
        &self,
        request: impl Fn(Client) -> Request,
    ) -> Result<T, Error>
    where
        Request: IntoFuture<Output = Result<T, Error>>,
    {
        self.ask_from(fastrand::usize(..NODES), request).await
    }

    /// Tries one node after another, until an answer comes that no fault explains.
    async fn ask_from<T, Request>(
        &self,
        mut place: usize,
        request: impl Fn(Client) -> Request,
    ) -> Result<T, Error>
    where
        Request: IntoFuture<Output = Result<T, Error>>,
    {
        let mut limit = LEASE * 3 / 4;
        loop {
            let client = self.nodes.lock()[place % NODES].clone();
            match client.map(|client| timeout(limit, request(client))) {
                None => sleep(LEASE / 50).await,
                Some(asked) => match asked.await {
                    Ok(Err(error)) if is_outage(&error) => sleep(LEASE / 5).await,
                    Ok(answer) => return answer,
                    // On a slow machine a fixed limit would only add to the load.
                    Err(_) => limit *= 2,
                },
            }
            place += 1;
        }
    }
}

fn is_outage(error: &Error) -> bool {
    match error {
        Error::Unreachable { .. } | Error::Transport { .. } => true,
        Error::Poll { source, .. } => is_outage(source),
        // The second is an earlier try of the same message, on a node that a fault has struck.
        _ => {
            matches!(error.code(), Some(ErrorCode::Unavailable | ErrorCode::IdempotencyProcessing))
        }
    }
}

fn view(record: &Record) -> Result<View> {
    let mut steps = Vec::new();
    for step in record.steps.iter().filter(|it| it.status == Status::Completed && it.kind.is_none())
    {
        let output = step.output.as_ref().ok_or("a saved step has no output")?;
        steps.push((step.name.parse()?, output.parse()?));
    }
    let result = record.result.as_ref().map(|result| result.parse()).transpose()?;
    Ok(View { status: record.status, result, steps: Some(steps) })
}

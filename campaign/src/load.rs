//! The clients. Each request goes to any node, and after a fault to another.

use std::{sync::Arc, time::Duration};

use forrst_client::{Client, Error, ErrorCode, OperationId, Record, Status};
use futures_util::{StreamExt, TryStreamExt, future::OptionFuture, stream};
use parking_lot::Mutex;
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

use crate::{
    Result,
    history::{Event, Log, View},
    node::LEASE,
    plan::{Job, NODES, WORK},
    receiver::Receiver,
};

/// How long a client follows one operation, or waits for one callback.
const PATIENCE: Duration = Duration::from_secs(120);

/// Spreads the jobs over the faults, whichever of the two are the faster.
#[derive(Default)]
pub(crate) struct Pace {
    /// Jobs with a lower number may start.
    pub(crate) allowed: watch::Sender<u32>,
    pub(crate) started: watch::Sender<u32>,
}

pub(crate) struct Load {
    pub(crate) log: Arc<Log>,
    pub(crate) pace: Pace,
    clients: usize,
    receiver: Arc<Receiver>,
    http: reqwest::Client,
    nodes: Mutex<[Option<Client>; NODES]>,
}

impl Load {
    pub(crate) fn new(log: Arc<Log>, receiver: Arc<Receiver>, clients: usize) -> Result<Self> {
        let http = reqwest::Client::builder().no_proxy().build()?;
        Ok(Self { log, pace: Pace::default(), clients, receiver, http, nodes: Mutex::default() })
    }

    /// Says where the node in that place listens, if it does.
    pub(crate) fn route(&self, place: usize, url: Option<&str>) -> Result<()> {
        let client = |url| Client::builder(url).http_client(self.http.clone()).max_retries(0);
        self.nodes.lock()[place] = url.map(|url| client(url).build()).transpose()?;
        Ok(())
    }

    /// Follows every job to its end, and returns each with its operation.
    pub(crate) async fn run(self: Arc<Self>, jobs: Vec<Job>) -> Result<Vec<(Job, OperationId)>> {
        let this = &*self;
        let clients = stream::iter(jobs).map(|job| async move {
            this.pace.allowed.subscribe().wait_for(|allowed| job.number < *allowed).await?;
            this.pace.started.send_modify(|started| *started += 1);
            let followed = timeout(PATIENCE, this.follow(job)).await;
            Ok((job, followed.map_err(|_| format!("{job:?} did not end in {PATIENCE:?}"))??))
        });
        clients.buffer_unordered(self.clients).try_collect().await
    }

    /// Waits for the callbacks, and reads every record once more, now that all faults are over.
    pub(crate) async fn audit(&self, operations: &[(Job, OperationId)]) -> Result<()> {
        let reads = stream::iter(operations).map(Ok);
        let reads = reads.try_for_each_concurrent(self.clients.div_ceil(8), async |(job, id)| {
            let read = async {
                if job.callback {
                    self.receiver.taken(id).await;
                }
                self.look(id).await.map(drop)
            };
            let late = |_| format!("{id} gave no callback or no record in {PATIENCE:?}");
            timeout(PATIENCE, read).await.map_err(late)?
        });
        reads.await
    }

    async fn follow(&self, job: Job) -> Result<OperationId> {
        let place = fastrand::usize(..NODES);
        let twin = OptionFuture::from(job.twin.then(|| self.submit(job, place + 1)));
        let (id, twin) = tokio::join!(self.submit(job, place), twin);
        let id = twin.transpose().and(id)?;

        let mut pause = Duration::from_millis(job.work_ms * u64::from(job.steps + 1)) + LEASE / 10;
        if let Some(delay) = job.cancel_after_ms {
            sleep(Duration::from_millis(delay)).await;
            self.cancel(&id).await?;
            pause = Duration::ZERO;
        }
        loop {
            sleep(pause.min(LEASE / 2)).await;
            if self.look(&id).await?.is_final() {
                return Ok(id);
            }
            pause += LEASE / 10;
        }
    }

    async fn submit(&self, job: Job, place: usize) -> Result<OperationId> {
        let handle = self.ask(place, |client| {
            let start = client.start(WORK, &job).idempotency_key(job.number.to_string());
            match job.callback {
                true => start.callback_url(format!("http://{}/", self.receiver.address)),
                false => start,
            }
        });
        let id = handle.await?.id().clone();
        self.log.event(&id, Event::Acknowledged(job));
        Ok(id)
    }

    async fn cancel(&self, id: &OperationId) -> Result<()> {
        let cancel = |client: Client| async move { client.attach(WORK, id).cancel().await };
        let view = View { status: Status::Cancelled, result: None, steps: None };
        match self.ask(fastrand::usize(..NODES), cancel).await {
            Ok(_) => self.log.event(id, Event::Saw(view)),
            Err(error) if error.code() == Some(&ErrorCode::AsyncCannotCancel) => {}
            Err(error) => return Err(self.refused(id, error)),
        }
        Ok(())
    }

    async fn look(&self, id: &OperationId) -> Result<Status> {
        let status = |client: Client| async move { client.attach(WORK, id).status().await };
        let record = self.ask(fastrand::usize(..NODES), status).await;
        let record = record.map_err(|error| self.refused(id, error))?;
        self.log.event(id, Event::Saw(view(&record)?));
        Ok(record.status)
    }

    fn refused(&self, id: &OperationId, error: Error) -> Box<dyn std::error::Error + Send + Sync> {
        if error.code() == Some(&ErrorCode::AsyncOperationNotFound) {
            self.log.event(id, Event::NotFound);
        }
        format!("{id}: {error}").into()
    }

    /// Tries one node after another, until an answer comes that no fault explains.
    async fn ask<T, Request>(
        &self,
        mut place: usize,
        request: impl Fn(Client) -> Request,
    ) -> Result<T, Error>
    where
        Request: IntoFuture<Output = Result<T, Error>>,
    {
        let mut limit = LEASE / 2;
        loop {
            let client = self.nodes.lock()[place % NODES].clone();
            if let Some(client) = client {
                match timeout(limit, request(client)).await {
                    Ok(Err(error)) if is_outage(&error) => sleep(LEASE / 10).await,
                    Ok(answer) => return answer,
                    // On a slow machine a fixed limit would only add to the load.
                    Err(_) => limit *= 2,
                }
            }
            place += 1;
        }
    }
}

fn is_outage(error: &Error) -> bool {
    match error {
        Error::Unreachable { .. } | Error::Transport { .. } => true,
        Error::Poll { source, .. } => is_outage(source),
        _ => error.code() == Some(&ErrorCode::Unavailable),
    }
}

fn view(record: &Record) -> Result<View> {
    let mut steps = Vec::new();
    for step in record.steps.iter().filter(|step| step.status == Status::Completed) {
        let output = step.output.as_ref().ok_or("a saved step has no output")?;
        steps.push((step.name.parse()?, output.parse()?));
    }
    let result = record.result.as_ref().map(|result| result.parse()).transpose()?;
    Ok(View { status: record.status, result, steps: Some(steps) })
}

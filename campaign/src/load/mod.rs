//! The clients. Each request goes to any node, and after a fault to another.

mod audit;
mod requests;

use std::{sync::Arc, time::Duration};

use forrst_client::{Client, OperationId};
use futures_util::{StreamExt, TryStreamExt, future::OptionFuture, stream};
use parking_lot::Mutex;
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

use crate::{
    PATIENCE, Result,
    history::Log,
    node::{LEASE, MESSAGE_WAIT},
    plan::{Job, NODES},
    receiver::Receiver,
};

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

    async fn follow(&self, job: Job) -> Result<OperationId> {
        let place = fastrand::usize(..NODES);
        let twin = OptionFuture::from(job.twin.then(|| self.submit(job, place + 1)));
        let (id, twin) = tokio::join!(self.submit(job, place), twin);
        let id = twin.transpose().and(id)?;

        tokio::try_join!(self.send_messages(job, &id), self.poll(job, &id))?;
        self.download(job, &id).await.map(|()| id)
    }

    /// Some come before their wait has begun, and some after it has timed out.
    async fn send_messages(&self, job: Job, id: &OperationId) -> Result<()> {
        for body in 0..job.flow.unwrap_or_default().messages {
            sleep(MESSAGE_WAIT.mul_f64(4.0 * fastrand::f64())).await;
            self.send(id, body).await?;
        }
        Ok(())
    }

    async fn poll(&self, job: Job, id: &OperationId) -> Result<()> {
        let mut pause = Duration::from_millis(job.work_ms * u64::from(job.steps + 1)) + LEASE / 5;
        if let Some(delay) = job.cancel_after_ms {
            sleep(Duration::from_millis(delay)).await;
            self.cancel(id).await?;
            pause = Duration::ZERO;
        }
        loop {
            sleep(pause).await;
            if self.look(id).await?.status.is_final() {
                return Ok(());
            }
            pause = LEASE.min(pause * 2 + LEASE / 10);
        }
    }
}

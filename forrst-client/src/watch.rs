//! One reader's way to an operation's news: a subscription, else long polls, else polls.

use std::sync::Arc;

use forrst_core::Record;
use futures_util::StreamExt;
use tokio::time::sleep;

use crate::{
    Error,
    follow::{Follower, Until},
    retry::{Kind, is_lasting},
    transport::{Fault, Records},
};

/// Dropping it ends its subscription.
pub(crate) struct Watch {
    follower: Arc<Follower>,
    until: Until,
    may_subscribe: bool,
    subscription: Option<Records>,
}

impl Watch {
    pub(crate) fn new(follower: Arc<Follower>, until: Until) -> Self {
        // A subscription takes no extensions.
        let may_subscribe = follower.client.settings().live_updates && follower.view.is_empty();
        Self { follower, until, may_subscribe, subscription: None }
    }

    /// The next record, which may be the same as the last.
    pub(crate) async fn next(&mut self) -> Result<Record, Error> {
        let record = match self.pushed().await? {
            Some(record) => record,
            None => self.follower.next(self.until).await?,
        };
        self.until = match self.until {
            Until::End => Until::End,
            Until::Now => Until::Newer(record.revision),
            Until::Newer(revision) => Until::Newer(revision.max(record.revision)),
        };
        Ok(record)
    }

    /// The next record of the subscription, or `None` if there is none to be had. One that breaks
    /// off is made again, and its snapshot makes up for what was missed.
    async fn pushed(&mut self) -> Result<Option<Record>, Error> {
        let mut retrier = self.follower.client.retrier();
        while self.may_subscribe && !self.follower.has_ended() {
            let mut subscription = match self.subscription.take() {
                Some(subscription) => subscription,
                None => match self.follower.client.subscribe(&self.follower.id) {
                    Some(subscription) => subscription,
                    None => break,
                },
            };
            match subscription.next().await {
                Some(Ok(record)) => {
                    self.follower.note(&record);
                    self.subscription = Some(subscription);
                    return Ok(Some(record));
                }
                Some(Err(fault)) if !is_refusal(&fault) => {
                    let pause = retrier.next(Kind::Poll, fault);
                    sleep(pause.map_err(|error| self.follower.unread(error))?).await;
                }
                _ => break,
            }
        }
        self.may_subscribe = false;
        Ok(None)
    }
}

/// Waits for the operation's final record.
pub(crate) async fn end_of(follower: Arc<Follower>) -> Result<Record, Error> {
    let mut watch = Watch::new(follower, Until::End);
    loop {
        let record = watch.next().await?;
        if record.status.is_final() {
            return Ok(record);
        }
    }
}

/// A server that is out of subscriptions still answers polls, and a poll reports any other cause.
fn is_refusal(fault: &Fault) -> bool {
    matches!(fault.error, Error::Server { .. }) || is_lasting(fault)
}

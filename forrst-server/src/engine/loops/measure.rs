//! Keeps the gauges that describe the whole store up to date.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep};

use crate::{
    engine::{
        fleet::{Schedules, Ticker},
        node::Node,
    },
    model::Error,
    store::StoreError,
};

/// The rest between two measurements.
const PERIOD: Duration = Duration::from_secs(3);

/// Counting what waits reads an index entry for each, so it takes at most this part of the time.
const DUTY: u32 = 200;

pub(crate) async fn run(node: Arc<Node>, ticker: Arc<Ticker>) {
    let queues = async {
        loop {
            if let Err(error) = measure(&node, &ticker).await {
                tracing::debug!(%error, "cannot measure the queues");
            }
            sleep(PERIOD).await;
        }
    };
    tokio::join!(queues, count_resting(&node));
}

async fn measure(node: &Node, ticker: &Ticker) -> Result<(), Error> {
    node.monitor.queues(&node.db.depths().await.map_err(StoreError::for_caller)?);
    let (lateness, broken) = Schedules(ticker).lateness().await?;
    node.monitor.fleet(&lateness, broken, ticker.roster.list().await?.unserved.len());
    Ok(())
}

/// It counts again only once an operation has changed, so a million that sleep cost an idle node nothing.
async fn count_resting(node: &Node) {
    let mut commits = node.signals.commits();
    loop {
        commits.mark_unchanged();
        let (began, counted) = (Instant::now(), node.db.resting().await);
        counted.iter().for_each(|all| node.monitor.resting(all));
        sleep((began.elapsed() * DUTY).clamp(PERIOD, 20 * PERIOD)).await;
        if counted.is_ok() {
            let _ = commits.changed().await;
        }
    }
}

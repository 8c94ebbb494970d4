//! What the tests share.

mod backend;
mod counts;
mod events;
pub(crate) mod flows;
pub(crate) mod jobs;
mod log;
#[cfg(unix)]
pub(crate) mod process;
pub(crate) mod scripted;
mod wire;

use std::time::Duration;

pub(crate) use backend::{Backend, on_each_store, on_postgres};
pub(crate) use events::Events;
pub(crate) use log::Log;
pub(crate) use wire::{Draft, Reply, request};

/// Only a test that has already failed waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// Fails the test if `future` hangs.
pub(crate) async fn soon<T>(future: impl IntoFuture<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, future).await.expect("it did not happen in time")
}

/// Asks until there is an answer, for state that gives no signal of its change.
pub(crate) async fn eventually<T>(mut ask: impl AsyncFnMut() -> Option<T>) -> T {
    soon(async {
        loop {
            if let Some(answer) = ask().await {
                return answer;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    })
    .await
}

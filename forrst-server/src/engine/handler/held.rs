//! An attempt's way to the store.

use std::sync::Arc;

use tokio::time::sleep;

use crate::{
    engine::{holds::Hold, node::Node},
    store::{Retries, StoreError},
};

/// A lease, and the node that holds it.
#[derive(Clone)]
pub(crate) struct Held {
    pub(crate) node: Arc<Node>,
    pub(crate) hold: Arc<Hold>,
}

impl Held {
    /// Tries for as long as that may help and the attempt goes on, so that an outage costs no attempt
    /// and repeats no work.
    pub(crate) async fn insist<T, Fut>(
        &self,
        mut request: impl FnMut() -> Fut,
    ) -> Result<T, StoreError>
    where
        Fut: Future<Output = Result<T, StoreError>>,
    {
        let mut retries = Retries::default();
        loop {
            let error = match request().await {
                Ok(value) => return Ok(value),
                Err(error) => error,
            };
            sleep(retries.after(&error).filter(|_| !self.hold.signal.is_cancelled()).ok_or(error)?)
                .await;
        }
    }
}

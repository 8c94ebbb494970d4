//! A running service.

use std::{fmt, sync::Arc};

use forrst_core::system::Health;

use crate::{
    engine::Engine,
    extensions::diagnostics,
    model::{Budget, Caller, Settings},
    pipeline::{Answer, CallRequest, Host, Inbound, Pipeline},
};

/// A running service. Its workers run from [`Builder::start`](crate::Builder::start) until
/// [`Service::shutdown`].
///
/// Clones share the service. Dropping the last one drops the running handlers at once, and their
/// operations go back to the queue.
#[derive(Clone)]
pub struct Service(pub(super) Arc<Pipeline>, pub(super) Option<Arc<Caller>>);

impl Service {
    /// Stops starting operations, and lets those that run finish within the drain period. The rest
    /// are signalled and handed back to the queue, with no attempt charged. Inline calls that hold
    /// an idempotency key get the same period to store their outcome. Streams and subscriptions
    /// then send their last event, and end.
    ///
    /// The service still answers afterwards, and what it accepts waits for another node or a restart.
    pub async fn shutdown(&self) {
        if let Some(engine) = self.engine() {
            engine.shut_down().await;
        }
        self.host().stopped.cancel();
    }

    /// The same service, whose methods act in the name of a caller whom the application has
    /// authenticated. They then reach only what that caller may. Requests over a socket are not affected.
    pub fn acting_as(&self, caller: Caller) -> Self {
        Self(self.0.clone(), Some(Arc::new(caller)))
    }

    /// What the `health` function reports: the store, the workers and the application's own checks.
    pub async fn health(&self) -> Health {
        diagnostics::check(self.host(), None).await
    }

    pub(crate) fn dispatch(
        &self,
        request: CallRequest,
        inbound: Inbound,
    ) -> impl Future<Output = Answer> {
        self.0.dispatch(request, inbound)
    }

    pub(crate) fn host(&self) -> &Host {
        &self.0.host
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.host().settings
    }

    pub(crate) fn budget(&self) -> &Arc<Budget> {
        &self.host().budget
    }

    pub(crate) fn engine(&self) -> Option<&Arc<Engine>> {
        self.host().engine.as_ref()
    }
}

impl fmt::Debug for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Service").field("name", &self.settings().name).finish_non_exhaustive()
    }
}

#[cfg(all(test, feature = "sqlite"))]
mod tests {
    use forrst_core::system::HealthStatus;

    use crate::{Service, Store};

    #[tokio::test]
    async fn a_loop_that_has_died_shows_in_health() {
        let service = Service::builder("test").store(Store::memory()).start().await.unwrap();
        service.engine().unwrap().keep("frail", async { panic!("as planned") });
        let workers = async || service.health().await.components.remove("workers").unwrap();
        let noticed = async {
            while workers().await.status != HealthStatus::Unhealthy {
                tokio::task::yield_now().await;
            }
        };
        tokio::time::timeout(std::time::Duration::from_secs(60), noticed).await.unwrap();
        let said = workers().await.message.unwrap();
        assert_eq!(said, "the node's frail loop has died; restart the node");
    }
}

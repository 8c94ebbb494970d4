//! A running service.

use std::{fmt, sync::Arc};

use forrst_core::{ErrorObject, system::Health};

use crate::{
    engine::Engine,
    extensions::diagnostics,
    model::{Budget, Caller, Error, Scope, Settings},
    pipeline::{Answer, CallRequest, Host, Identity, Inbound, Pipeline},
};

/// A running service. Its workers run from [`Builder::start`](crate::Builder::start) until
/// [`Service::shutdown`].
///
/// Clones share the service. Dropping the last one drops the running handlers at once, and their
/// operations go back to the queue.
#[derive(Clone)]
pub struct Service(pub(super) Arc<Pipeline>, pub(super) Option<Arc<Standing>>);

/// In whose name a service's methods act, if not in the application's own.
pub(super) struct Standing {
    identity: Identity,
    is_local: bool,
}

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
    #[must_use = "this returns a new service, and leaves the old one as it was"]
    pub fn acting_as(&self, caller: Caller) -> Self {
        self.standing_for(Identity::Caller(caller), true)
    }

    /// The caller in whose name its methods act, after [`Service::acting_as`] or [`Service::admit`].
    pub fn caller(&self) -> Option<&Caller> {
        match &self.1.as_ref()?.identity {
            Identity::Caller(caller) => Some(caller),
            _ => None,
        }
    }

    /// Whether its methods reach every tenant, and may pause functions and manage schedules.
    pub fn is_operator(&self) -> bool {
        self.scope().is_ok_and(|scope| scope.is_operator())
    }

    /// Returns once the service has [shut down](Service::shutdown). A response that never ends by itself
    /// should end then.
    pub async fn stopped(&self) {
        self.host().stopped.cancelled().await;
    }

    pub(crate) fn for_remote(&self, identity: Identity) -> Self {
        self.standing_for(identity, false)
    }

    pub(super) fn standing_for(&self, identity: Identity, is_local: bool) -> Self {
        Self(self.0.clone(), Some(Arc::new(Standing { identity, is_local })))
    }

    /// Whether its methods act for the application itself.
    pub(super) fn is_own(&self) -> bool {
        self.1.is_none()
    }

    pub(super) fn inbound(&self) -> Inbound {
        match self.1.as_deref() {
            Some(it) => Inbound { is_local: it.is_local, ..it.identity.clone().into() },
            None => Inbound { is_local: true, ..Identity::Trusted.into() },
        }
    }

    pub(crate) fn scope(&self) -> Result<Scope, Error> {
        self.inbound().scope()
    }

    pub(super) fn reach(&self) -> Result<(&Engine, Scope), ErrorObject> {
        let reach = || Ok((&**self.host().require_engine()?, self.scope()?));
        reach().map_err(Error::publish)
    }

    /// The state of the store, the workers and the application's own checks. Unlike the function `health` it
    /// ignores maintenance windows, so that a load balancer keeps the node, which tells clients when to come back.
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

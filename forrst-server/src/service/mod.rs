//! A running service: its functions, and the one dispatcher that every transport calls.

mod builder;
#[cfg(feature = "commands")]
mod command;
mod configure;
mod local;
pub(crate) mod system;

use std::{fmt, sync::Arc};

use tokio_util::sync::CancellationToken;

use self::system::HealthCheck;
pub use self::{builder::Builder, local::LocalCall};
use crate::{
    engine::Engine,
    functions::registry::Registry,
    model::{Budget, Error, Monitor, Settings},
    pipeline::access::Access,
};
pub(crate) use crate::{
    functions::registry::Entry,
    pipeline::{
        access::Identity,
        dispatch::{Answer, Inbound, Streamed},
    },
};

/// A running service. Its workers run from [`Builder::start`] until [`Service::shutdown`].
///
/// Clones share the service. Dropping the last one drops the running handlers at once, and their
/// operations go back to the queue.
#[derive(Clone)]
pub struct Service(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    settings: Arc<Settings>,
    pub(crate) registry: Registry,
    /// There is one if the service has a store.
    engine: Option<Arc<Engine>>,
    pub(crate) access: Access,
    budget: Arc<Budget>,
    pub(crate) monitor: Arc<Monitor>,
    stopped: CancellationToken,
    checks: Vec<(String, HealthCheck)>,
}

impl Drop for Shared {
    fn drop(&mut self) {
        if let Some(engine) = &self.engine {
            engine.halt();
        }
    }
}

impl Service {
    /// Begins a service with the name that `capabilities` reports.
    pub fn builder(name: impl Into<String>) -> Builder {
        Builder::new(name.into())
    }

    /// Stops starting operations, and lets those that run finish within the drain period. The rest
    /// are signalled and handed back to the queue, with no attempt charged. Inline calls that hold
    /// an idempotency key get the same period to store their outcome.
    ///
    /// The service still answers afterwards, and what it accepts waits for another node or a restart.
    pub async fn shutdown(&self) {
        if let Some(engine) = &self.0.engine {
            engine.shut_down().await;
        }
        self.0.stopped.cancel();
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.0.settings
    }

    pub(crate) fn budget(&self) -> &Arc<Budget> {
        &self.0.budget
    }

    /// Every version of every function, by name and version.
    pub(crate) fn entries(&self) -> Vec<&Entry> {
        self.0.registry.entries()
    }

    /// That version of a function, or its default one.
    #[cfg(any(feature = "jsonrpc", feature = "slop"))]
    pub(crate) fn entry(
        &self,
        name: &str,
        version: Option<&forrst_core::Version>,
    ) -> Result<&Entry, Error> {
        self.0.registry.find(name, version)
    }

    /// Returns once the service has shut down.
    #[cfg(any(feature = "jsonrpc", feature = "slop"))]
    pub(crate) async fn stopped(&self) {
        self.0.stopped.cancelled().await;
    }

    pub(crate) fn engine(&self) -> Option<&Arc<Engine>> {
        self.0.engine.as_ref()
    }
}

impl fmt::Debug for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Service").field("name", &self.settings().name).finish_non_exhaustive()
    }
}

//! What pages and reports read, beside the functions that a remote caller has too. The hidden methods
//! are for the dashboard.

use forrst_core::{ErrorObject, OperationId, extension::ListItem};

use super::handle::Service;
use crate::{
    functions::FunctionInfo,
    model::{Counts, Error, History, Period, Ticket},
};

/// Those on operations cover what [`Service::search`] would find, and take no longer in a large store.
impl Service {
    /// The name that the service was built with.
    pub fn name(&self) -> &str {
        &self.settings().name
    }

    /// Every version of the application's functions, by name and version. Only an operator is told of
    /// internal ones, and of those that other callers alone may start.
    #[doc(hidden)]
    pub fn functions(&self) -> Vec<FunctionInfo> {
        let (host, mut entries) = (self.host(), Vec::new());
        let Ok(scope) = self.scope() else { return Vec::new() };
        let seen =
            if self.is_operator() { host.registry.all() } else { host.registry.seen_by(&scope) };
        entries.extend(seen.entries().into_iter().filter(|entry| !entry.built_in));
        entries.extend(host.internal.all().entries().into_iter().filter(|_| self.is_operator()));
        entries.sort_by_key(|entry| (&entry.name, &entry.version));
        entries.into_iter().map(FunctionInfo::from).collect()
    }

    /// How many operations there are now. [`Service::stats`] counts only those of one caller.
    pub async fn counts(&self) -> Result<Counts, ErrorObject> {
        let (engine, scope) = self.reach()?;
        engine.count(scope.searched()).await.map_err(Error::publish)
    }

    /// How many operations have started and ended lately, on any node.
    #[doc(hidden)]
    pub async fn history(&self, period: Period) -> Result<History, ErrorObject> {
        let (engine, scope) = self.reach()?;
        engine.history(scope.searched(), period).await.map_err(Error::publish)
    }

    /// The five oldest operations that are due and have not started, and the five oldest that have started
    /// and now wait. Children are left out. It looks only at a few hundred of the oldest and of those next in
    /// line, so in a large backlog it may miss some.
    #[doc(hidden)]
    pub async fn oldest_waiting(&self) -> Result<Vec<ListItem>, ErrorObject> {
        let (engine, scope) = self.reach()?;
        engine.reader(&scope, &Ticket::default()).oldest_waiting().await.map_err(Error::publish)
    }

    /// An operation as a search would show it. This reads no result and no steps.
    #[doc(hidden)]
    pub async fn summary(&self, id: &OperationId) -> Result<ListItem, ErrorObject> {
        let (engine, scope) = self.reach()?;
        let found = engine.reader(&scope, &Ticket::default()).item(id).await;
        let mut item = found.map_err(Error::publish)?;
        // Without an authenticator, a caller's name is all that it takes to list their operations.
        if !scope.is_checked() && !scope.is_operator() {
            (item.caller, item.tenant) = (None, None);
        }
        Ok(item)
    }
}

//! The parts of a running service that calls, extensions and transports share.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use forrst_core::{ErrorCode, Invocation, OperationId, RawJson, Version, system::Component};
use futures_util::future::BoxFuture;
use tokio_util::sync::CancellationToken;

use super::{
    access::Access,
    action::{Action, ActionKind, Ruling},
    options::Name,
    verdict::Failure,
};
use crate::{
    engine::Engine,
    functions::{Entry, Prepared, Registry},
    model::{Budget, Error, Monitor, Owner, Scope, Settings, Ticket, guarded},
};

pub(crate) type HealthCheck = Box<dyn Fn() -> BoxFuture<'static, Component> + Send + Sync>;

pub(crate) struct Host {
    pub(crate) settings: Arc<Settings>,
    pub(crate) registry: Registry,
    /// The functions that no remote caller sees.
    pub(crate) internal: Registry,
    /// There is one if the service has a store.
    pub(crate) engine: Option<Arc<Engine>>,
    pub(crate) access: Access,
    pub(crate) budget: Arc<Budget>,
    pub(crate) monitor: Arc<Monitor>,
    /// The application's own health checks.
    pub(crate) checks: Vec<(String, HealthCheck)>,
    /// The extensions that the service has.
    pub(crate) served: Vec<Name>,
    /// Cancelled once the service has shut down.
    pub(crate) stopped: CancellationToken,
}

impl Host {
    pub(crate) fn require_engine(&self) -> Result<&Arc<Engine>, Error> {
        let message = "the service has no store, and so no operations";
        self.engine.as_ref().ok_or_else(|| Error::new(ErrorCode::ExtensionNotSupported, message))
    }

    pub(crate) fn find(
        &self,
        name: &str,
        version: Option<&Version>,
        with_internal: bool,
    ) -> Result<&Entry, Error> {
        self.registry.find(name, version).or_else(|unknown| match with_internal {
            true => self.internal.find(name, version).or(Err(unknown)),
            false => Err(unknown),
        })
    }

    /// Asks the hook on actions, and returns the scope in which to carry the action out.
    pub(crate) async fn permit(
        &self,
        scope: &Scope,
        id: &OperationId,
        kind: ActionKind,
    ) -> Result<Scope, Error> {
        let (Some(hook), Some(caller), true) =
            (&self.access.authorize_action, scope.caller(), scope.is_checked())
        else {
            return Ok(scope.clone());
        };
        let widest = match (scope, &kind) {
            (Scope::Own(owner), ActionKind::Send(_)) => Scope::Admin(owner.clone()),
            _ => scope.clone(),
        };
        let (operation, owner) =
            self.require_engine()?.reader(&widest, &Ticket::default()).whole_item(id).await?;
        let action = Action { kind, operation, is_own: owner == *scope.owner() };
        match (guarded(async { hook((caller, action)).await }).await, scope.reaches(&owner)) {
            (ruling, true) => ruling.map(|_| scope.clone()),
            (Ok(Ruling::Allow), false) => Ok(widest),
            // Any other answer would tell that the operation exists.
            (ruling, false) => {
                drop(ruling.map_err(Error::publish));
                Err(Error::not_found(id))
            }
        }
    }

    /// Checks the arguments of work for `owner`, and that `scope` may ask for it.
    pub(crate) async fn prepare(
        &self,
        entry: &Entry,
        arguments: &mut RawJson,
        scope: &Scope,
        owner: &Owner,
    ) -> Result<Prepared, Failure> {
        let prepared = check_arguments(entry, arguments, owner)?;
        self.authorize(entry, arguments, scope).await?;
        Ok(prepared)
    }

    pub(super) async fn authorize(
        &self,
        entry: &Entry,
        arguments: &RawJson,
        scope: &Scope,
    ) -> Result<(), Error> {
        let call = || Invocation::new(&entry.name, Some(entry.version.clone()), arguments.clone());
        if entry.built_in { Ok(()) } else { self.access.authorize(scope, call).await }
    }
}

pub(super) fn check_arguments(
    entry: &Entry,
    arguments: &mut RawJson,
    owner: &Owner,
) -> Result<Prepared, Failure> {
    // A `Deserialize` or a concurrency key is the application's code too.
    let prepared = catch_unwind(AssertUnwindSafe(|| entry.prepare(arguments, owner)));
    Ok(prepared.map_err(Error::panicked)??)
}

impl Drop for Host {
    fn drop(&mut self) {
        if let Some(engine) = &self.engine {
            engine.halt();
        }
    }
}

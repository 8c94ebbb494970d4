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
    functions::{Audience, Entry, Prepared, Registry},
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
    /// Whether any function names the senders of a message.
    pub(crate) has_senders: bool,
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

    /// A function that `scope` may call. Only the application's own code may call internal ones.
    pub(crate) fn find(
        &self,
        call: &Invocation,
        scope: &Scope,
        is_local: bool,
    ) -> Result<&Entry, Error> {
        let (name, version) = (&call.function, call.version.as_ref());
        self.registry.seen_by(scope).find(name, version).or_else(|unknown| match is_local {
            true => self.internal.seen_by(scope).find(name, version).or(Err(unknown)),
            false => Err(unknown),
        })
    }

    pub(crate) fn find_any(&self, name: &str, version: Option<&Version>) -> Result<&Entry, Error> {
        let found = self.registry.all().find(name, version);
        found.or_else(|unknown| self.internal.all().find(name, version).or(Err(unknown)))
    }

    /// Every version of a function, internal or not.
    pub(crate) fn versions(&self, name: &str) -> impl Iterator<Item = &Entry> {
        self.registry.all().versions(name).chain(self.internal.all().versions(name))
    }

    /// Asks the function's list of senders and the hook on actions, and returns the scope in which to carry
    /// the action out.
    pub(crate) async fn permit(
        &self,
        scope: &Scope,
        id: &OperationId,
        kind: ActionKind,
    ) -> Result<Scope, Error> {
        let is_message = matches!(kind, ActionKind::Send { .. });
        let is_judged = self.access.authorize_action.is_some() || (is_message && self.has_senders);
        let Some(caller) = scope.caller().filter(|_| is_judged && scope.is_checked()) else {
            return Ok(scope.clone());
        };
        let widest = match scope {
            Scope::Own(owner) if is_message => Scope::Admin(owner.clone()),
            _ => scope.clone(),
        };
        let (operation, owner) =
            self.require_engine()?.reader(&widest, &Ticket::default()).whole_item(id).await?;
        let action = Action { kind, operation, is_own: owner == *scope.owner() };
        let ruling = async {
            let is_named = self.names_sender(scope, &action)?;
            let ruling = match &self.access.authorize_action {
                Some(hook) => guarded(async { hook((caller, action)).await }).await?,
                None => Ruling::AsUsual,
            };
            Ok::<_, Error>(if is_named { Ruling::AllowAnySender } else { ruling })
        };
        match (ruling.await, scope.reaches(&owner)) {
            (ruling, true) => ruling.map(|_| scope.clone()),
            (Ok(Ruling::AllowAnySender), false) => Ok(widest),
            // Any other answer would tell that the operation exists.
            (ruling, false) => {
                drop(ruling.map_err(Error::publish));
                Err(Error::not_found(id))
            }
        }
    }

    /// An operation whose version has been retired is under the lists of the newest.
    fn names_sender(
        &self,
        scope: &Scope,
        Action { kind, operation, .. }: &Action,
    ) -> Result<bool, Error> {
        let (ActionKind::Send { message_type: kind }, Some(function)) = (kind, &operation.function)
        else {
            return Ok(false);
        };
        let own = self.find_any(function, operation.version.as_ref()).ok();
        let entry = own.or_else(|| self.versions(function).max_by_key(|it| &it.version));
        entry.map_or(Ok(false), |it| it.audience.names_sender(scope, kind))
    }

    /// Checks the arguments of work for `owner`, and that `scope` may ask for it.
    pub(crate) async fn prepare(
        &self,
        entry: &Entry,
        arguments: &mut RawJson,
        scope: &Scope,
        owner: &Owner,
    ) -> Result<Prepared, Failure> {
        if !entry.audience.admits(scope) && !scope.may_administer() {
            return Err(Audience::refusal(&entry.name).into());
        }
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

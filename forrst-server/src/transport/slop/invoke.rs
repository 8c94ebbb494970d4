//! Turns functions into affordances, and an invoke into a call of the dispatcher.

use std::sync::Arc;

use forrst_core::{
    Invocation, OperationId,
    extension::{self, Target},
};

use super::{
    message::{Accepted, Fault, Invoke, Outcome},
    tasks,
    tasks::Tracker,
    tree::{Affordance, Estimate, segments},
};
use crate::{
    extensions::asynchronous::Async,
    functions::Entry,
    model::Scope,
    pipeline::{Answer, CallRequest, Inbound},
    service::Service,
};

/// The default version of one of the application's functions.
fn offered<'a>(service: &'a Service, scope: &Scope, name: &str) -> Option<&'a Entry> {
    service.host().registry.seen_by(scope).find(name, None).ok().filter(|entry| !entry.built_in)
}

pub(super) fn affordances(service: &Service, scope: &Scope) -> Arc<[Affordance]> {
    let mut entries = service.host().registry.all().entries();
    entries.dedup_by(|one, other| one.name == other.name);
    let entries = entries.iter().filter_map(|entry| offered(service, scope, &entry.name));
    let affordance = |entry: &Entry| Affordance {
        action: entry.name.clone(),
        description: entry.description.clone(),
        params: Some(entry.arguments_schema().clone().into()),
        dangerous: false,
        estimate: entry.runnable.as_ref().map(|_| Estimate::Async),
    };
    entries.map(affordance).collect()
}

/// Makes calls as the caller of one connection.
#[derive(Clone)]
pub(super) struct Invoker {
    pub(super) service: Service,
    pub(super) inbound: Inbound,
    /// There is one if the service has a store.
    pub(super) tracker: Option<Tracker>,
}

impl Invoker {
    pub(super) async fn invoke(&self, id: &str, invoke: Invoke) -> Result<Outcome, Fault> {
        let path: Vec<&str> = segments(&invoke.path).collect();
        match (&path[..], &self.tracker) {
            ([], _) => {
                let scope = self.inbound.scope().ok();
                let entry = scope.and_then(|it| offered(&self.service, &it, &invoke.action));
                let entry = entry.ok_or_else(|| Fault::no_action(&invoke))?;
                let call = Invocation::new(invoke.action, None, invoke.params);
                self.call(id, call, entry.runnable.is_some()).await
            }
            ([tasks::COLLECTION, task], Some(tracker)) => {
                let function = match invoke.action.as_str() {
                    tasks::CANCEL => extension::CANCEL.name(),
                    tasks::STATUS => extension::STATUS.name(),
                    _ => return Err(Fault::no_action(&invoke)),
                };
                let task = OperationId::from(*task);
                let outcome = self.call(id, Target::new(task.clone()).call(function), false).await;
                if tracker.holds(&task) {
                    self.show(&task).await;
                }
                outcome
            }
            _ => Err(Fault::no_action(&invoke)),
        }
    }

    async fn call(&self, id: &str, call: Invocation, is_operation: bool) -> Result<Outcome, Fault> {
        let (Invocation { function, version, arguments, .. }, limits) =
            (call, &self.service.settings().limits);
        let call = Invocation::checked(function, version, arguments, limits.nesting);
        let mut request = CallRequest::new(id.into(), call.map_err(|it| vec![it])?);
        request.extensions.extend(is_operation.then(Async::preferred));
        let Answer { response, acceptance, .. } =
            self.service.dispatch(request, self.inbound.clone()).await;
        if !response.errors.is_empty() {
            return Err(response.errors.into());
        }
        match acceptance.map(|it| it.operation_id) {
            Some(task_id) => {
                self.show(&task_id).await;
                Ok(Outcome::Accepted { data: Accepted { task_id } })
            }
            None => Ok(Outcome::Ok { data: response.result }),
        }
    }

    /// Puts what an invoke did into the tree before its result is sent.
    async fn show(&self, task: &OperationId) {
        // Nobody may wait for room while they hold some.
        self.inbound.ticket.release();
        if let Some(tracker) = &self.tracker {
            // If the read fails the result still stands, and the subscription brings the change.
            let _ = tracker.refresh(task).await;
        }
    }
}

//! Turns functions into affordances, and an invoke into a call of the dispatcher.

use std::sync::Arc;

use forrst_core::{
    Invocation, OperationId, RawJson, Request,
    extension::{self, Acceptance, Extension, Target},
};

use super::{
    message::{Accepted, Code, Fault, Invoke, Outcome},
    tasks,
    tasks::Tracker,
    tree::{Affordance, Estimate, segments},
};
use crate::service::{Entry, Inbound, Service};

const PREFER_ASYNC: &str = r#"{"urn":"urn:forrst:ext:async","options":{"preferred":true}}"#;

/// The default version of one of the application's functions.
fn offered<'a>(service: &'a Service, name: &str) -> Option<&'a Entry> {
    service.entry(name, None).ok().filter(|entry| !entry.built_in)
}

pub(super) fn affordances(service: &Service) -> Arc<[Affordance]> {
    let mut entries = service.entries();
    entries.dedup_by(|one, other| one.name == other.name);
    let entries = entries.iter().filter_map(|entry| offered(service, &entry.name));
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
                let entry = offered(&self.service, &invoke.action);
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
        // Read as any other request is, so that the limit on nesting holds.
        let call = RawJson::new(&call).map_err(|it| Fault::new(Code::Internal, it.to_string()))?;
        let extensions = if is_operation { PREFER_ASYNC } else { "" };
        let parts = format!(r#"{{"call":{call},"extensions":[{extensions}]}}"#);
        let nesting = self.service.settings().limits.nesting;
        let request = Request::from_parts(id.into(), &parts, nesting).map_err(|it| vec![it])?;
        let response = self.service.dispatch(request, self.inbound.clone()).await.response;
        if !response.errors.is_empty() {
            return Err(response.errors.into());
        }
        match response.data(Extension::Async).and_then(|data| data.parse::<Acceptance>().ok()) {
            Some(Acceptance { operation_id: task_id, .. }) => {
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

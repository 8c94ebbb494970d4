//! This service as a backend. Every call goes through the dispatcher, as those of other transports do.

use std::time::Duration;

use forrst_core::{
    ErrorCode, ErrorObject, Function, Invocation, OperationId, RawJson, Record, Status,
    extension::{self, IdempotencyOptions, ListArguments, ListItem, Target},
    operations::{self, SendArguments, WaitArguments},
    system::Schemas,
};
use serde::{Serialize, de::DeserializeOwned};

use super::backend::{Backend, Called, Offered};
use crate::{
    extensions::{asynchronous::Async, idempotency::Idempotency},
    functions::Entry,
    model::{Error, Scope},
    pipeline::{Answer, CallRequest, Declared, Inbound, declare},
    service::Service,
};

#[derive(Clone)]
pub(super) struct Local {
    pub(super) service: Service,
    pub(super) inbound: Inbound,
    pub(super) scope: Scope,
}

impl Local {
    async fn dispatch(
        &self,
        call: Invocation,
        extension: Option<Declared>,
    ) -> Result<Called, ErrorObject> {
        let Invocation { function, version, arguments, .. } = call;
        let call = Invocation::checked(
            function,
            version,
            arguments,
            self.service.settings().limits.nesting,
        )?;
        let mut request = CallRequest::new(format!("mcp_{}", uuid::Uuid::now_v7().simple()), call);
        request.extensions.extend(extension);
        let Answer { response, acceptance, .. } =
            self.service.dispatch(request, self.inbound.clone()).await;
        // A model mends its arguments in one turn if it hears of all their faults.
        let joined = response.errors.into_iter().reduce(|mut all, next| {
            all.message = format!("{}; {}", all.message, next.message);
            all
        });
        match (joined, acceptance) {
            (Some(error), _) => Err(error),
            (None, Some(accepted)) => Ok(Called::Operation(accepted.operation_id)),
            (None, None) => Ok(Called::Inline(response.result)),
        }
    }

    async fn ask<Args: Serialize, Output: DeserializeOwned>(
        &self,
        function: Function<Args, Output>,
        arguments: &Args,
        extension: Option<Declared>,
    ) -> Result<Output, ErrorObject> {
        let unfit = |why: serde_json::Error| Error::from(why).publish();
        let call = Invocation::new(function.name(), None, RawJson::new(arguments).map_err(unfit)?);
        match self.dispatch(call, extension).await? {
            Called::Inline(result) => result.parse().map_err(unfit),
            Called::Operation(_) => {
                Err(ErrorObject::new(ErrorCode::InternalError, "the call was queued"))
            }
        }
    }
}

fn offered(entry: &Entry) -> Offered {
    let (mut version, mut schemas) = (entry.described.clone(), Schemas::default());
    (schemas.arguments, schemas.returns) =
        (entry.arguments_schema().clone().into(), entry.returns.clone().into());
    (version.schema, version.operation) = (Some(schemas), Some(entry.runnable.is_some()));
    Offered { name: entry.name.clone(), description: entry.description.clone(), version }
}

impl Backend for Local {
    fn name(&self) -> String {
        self.service.name().to_owned()
    }

    fn has_operations(&self) -> bool {
        self.service.engine().is_some()
    }

    async fn functions(
        &self,
        wanted: &(dyn Fn(&str) -> bool + Sync),
    ) -> Result<Vec<Offered>, ErrorObject> {
        let seen = self.service.host().registry.seen_by(&self.scope);
        let mut entries = seen.entries();
        entries.retain(|it| !it.built_in && wanted(&it.name));
        entries.dedup_by(|one, other| one.name == other.name);
        Ok(entries.iter().filter_map(|it| seen.find(&it.name, None).ok()).map(offered).collect())
    }

    async fn call(&self, call: Invocation) -> Result<Called, ErrorObject> {
        let entry = self.service.host().find(&call, &self.scope, false);
        let is_operation = entry.is_ok_and(|it| it.runnable.is_some());
        self.dispatch(call, is_operation.then(Async::preferred)).await
    }

    /// The function `status` would answer a failed operation with an error.
    async fn status(&self, id: &OperationId) -> Result<Record, ErrorObject> {
        self.next(&Record::new(id.clone(), Status::Pending), Duration::ZERO).await
    }

    async fn next(&self, known: &Record, patience: Duration) -> Result<Record, ErrorObject> {
        let mut arguments = WaitArguments::new(known.operation_id.clone());
        (arguments.timeout, arguments.after_revision) = (Some(patience.into()), known.revision);
        self.ask(operations::WAIT, &arguments, None).await
    }

    async fn list(&self, statuses: &[Status], count: usize) -> Result<Vec<ListItem>, ErrorObject> {
        let mut arguments = ListArguments::default();
        (arguments.status, arguments.limit) =
            (statuses.iter().copied().collect(), Some(count as u64));
        Ok(self.ask(extension::LIST, &arguments, None).await?.operations)
    }

    async fn send(&self, message: SendArguments, key: Option<String>) -> Result<(), ErrorObject> {
        let key = key.map(|key| declare::<Idempotency>(IdempotencyOptions::new(key)));
        self.ask(operations::SEND, &message, key).await.map(drop)
    }

    async fn cancel(&self, id: &OperationId) -> Result<(), ErrorObject> {
        self.ask(extension::CANCEL, &Target::new(id.clone()), None).await.map(drop)
    }

    async fn artifact(&self, id: &OperationId, name: &str) -> Result<Vec<u8>, ErrorObject> {
        let engine = self.service.host().require_engine().map_err(Error::publish)?;
        let download = engine.download(id, name, &self.scope).await.map_err(Error::publish)?;
        let size = super::resources::readable(download.artifact())?;
        self.service.budget().check_request(size).map_err(Error::publish)?;
        download.bytes().await
    }

    fn may_send(&self, function: &str, kind: &str) -> bool {
        let mut versions = self.service.host().versions(function);
        versions.all(|it| {
            !self.scope.is_checked() || it.audience.names_sender(&self.scope, kind).is_ok()
        })
    }
}

//! What an application's own pages need in order to serve a visitor.

use std::fmt;

use axum::response::Response as HttpResponse;
use forrst_core::{ErrorObject, OperationId, Record};
use http::request::Parts;

use super::{
    access::{Visitor, seal},
    files,
};
use crate::{
    engine::Detail,
    extensions::actions::Actor,
    model::{Caller, Error, Ticket},
    pipeline::Identity,
    service::Service,
    transport::http::share_of,
};

impl Service {
    /// The same service, whose methods reach only what the sender of an HTTP request may.
    ///
    /// It asks the authenticator, unless a layer of the application has put a [`Caller`] into the
    /// request's extensions. As for any remote caller, internal functions cannot be called through it.
    pub async fn admit(&self, head: &Parts) -> Result<Self, ErrorObject> {
        let identity = match head.extensions.get::<Caller>() {
            Some(caller) => Identity::Caller(caller.clone()),
            None => self.host().access.identify(head.clone()).await,
        };
        let admitted = self.for_remote(identity);
        admitted.scope().map_err(Error::publish)?;
        Ok(admitted)
    }

    /// The operation that a token from [`Service::share`] opens.
    #[doc(hidden)]
    pub async fn open_shared(&self, token: &str) -> Result<SharedOperation, ErrorObject> {
        let pass = async { self.host().require_engine()?.pass(token).await };
        let pass = pass.await.map_err(Error::publish)?;
        let (id, visitor) = (pass.id.to_wire(), Visitor::with(pass));
        Ok(SharedOperation { service: self.clone(), id, visitor })
    }

    /// Answers a request for an artifact as the plain route does: as an attachment, with ranges and an ETag.
    pub async fn serve_artifact(
        &self,
        head: &Parts,
        id: &OperationId,
        name: &str,
    ) -> Result<HttpResponse, ErrorObject> {
        let scope = self.scope().map_err(Error::publish)?;
        serve(self, head, (id, name), Visitor { scope, pass: None }).await.map_err(Error::publish)
    }
}

async fn serve(
    service: &Service,
    head: &Parts,
    (id, name): (&OperationId, &str),
    visitor: Visitor,
) -> Result<HttpResponse, Error> {
    let share = share_of(service, &head.extensions);
    share.room().await;
    let download = service.host().require_engine()?.download(id, name, &visitor.scope).await?;
    Ok(seal(head, Ok(files::respond(service, &head.headers, download, visitor, share)?)))
}

/// All that the holder of a shared token may see and do. It comes from [`Service::open_shared`], which
/// checks the token, so get a new one for each request.
#[derive(Clone)]
pub struct SharedOperation {
    service: Service,
    id: OperationId,
    visitor: Visitor,
}

impl SharedOperation {
    /// Whether the token allows a cancel.
    pub fn may_cancel(&self) -> bool {
        self.visitor.check_may_cancel().is_ok()
    }

    /// The operation's record.
    pub async fn status(&self) -> Result<Record, ErrorObject> {
        let read = async {
            let (engine, ticket) = (self.service.host().require_engine()?, Ticket::default());
            engine.reader(&self.visitor.scope, &ticket).record(&self.id, Detail::Whole).await
        };
        read.await.map_err(Error::publish)
    }

    /// Cancels the operation, if the token allows that.
    pub async fn cancel(&self) -> Result<(), ErrorObject> {
        self.visitor.check_may_cancel().map_err(Error::publish)?;
        let actor = Actor { host: self.service.host(), scope: &self.visitor.scope };
        actor.cancel(&self.id, false).await.map(drop).map_err(Error::publish)
    }

    /// As [`Service::serve_artifact`]. The download breaks off if the token ends.
    pub async fn serve_artifact(
        &self,
        head: &Parts,
        name: &str,
    ) -> Result<HttpResponse, ErrorObject> {
        let visitor = self.visitor.clone();
        serve(&self.service, head, (&self.id, name), visitor).await.map_err(Error::publish)
    }
}

impl fmt::Debug for SharedOperation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SharedOperation").field("id", &self.id).finish_non_exhaustive()
    }
}

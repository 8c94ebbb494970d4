//! The routes under `/forrst/operations/ID`.

use axum::{
    Router,
    extract::{Path, State, rejection::PathRejection},
    response::Response as HttpResponse,
    routing::{get, post},
};
use forrst_core::{ErrorCode, OperationId, reserved};
use http::{HeaderValue, header, request::Parts};
use serde::Serialize;

use super::{
    access::{Visitor, seal},
    events, files,
};
use crate::{
    engine::Detail,
    extensions::actions::Actor,
    model::{Error, Share},
    service::Service,
    transport::{
        guard,
        http::{counted, share_of},
    },
};

pub(crate) fn router<S: Clone + Send + Sync + 'static>(service: &Service) -> Router<S> {
    Router::new()
        .route("/forrst/operations/{id}", get(record))
        .route("/forrst/operations/{id}/events", get(follow))
        .route("/forrst/operations/{id}/artifacts/{name}", get(download))
        .route("/forrst/operations/{id}/cancel", post(cancel))
        .with_state(service.clone())
}

/// By name, since a router that this one is nested in may have parameters of its own.
#[derive(serde::Deserialize)]
struct Named {
    id: OperationId,
    #[serde(default)]
    name: String,
}

type Target = Result<Path<Named>, PathRejection>;

async fn admit(
    service: &Service,
    head: &Parts,
    target: Target,
) -> Result<(Named, Visitor, Share), Error> {
    let Path(named) =
        target.map_err(|_| Error::new(ErrorCode::NotFound, "the path is not valid UTF-8"))?;
    let visitor = Visitor::admit(service, head, &named.id).await?;
    let share = share_of(service, &head.extensions);
    share.room().await;
    Ok((named, visitor, share))
}

fn json(share: &Share, value: &impl Serialize) -> Result<HttpResponse, Error> {
    let mut response =
        HttpResponse::new(counted(share, reserved::unmasked(serde_json::to_vec(value)?)).into());
    response
        .headers_mut()
        .insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    Ok(response)
}

async fn record(State(service): State<Service>, target: Target, head: Parts) -> HttpResponse {
    let answer = async {
        let (Named { id, .. }, visitor, share) = admit(&service, &head, target).await?;
        let (engine, ticket) = (service.host().require_engine()?, share.ticket());
        let record = engine.reader(&visitor.scope, &ticket).record(&id, Detail::Whole).await?;
        service.budget().check_answer(&record)?;
        json(&share, &record)
    };
    seal(&head, answer.await)
}

async fn follow(State(service): State<Service>, target: Target, head: Parts) -> HttpResponse {
    let answer = async {
        let (Named { id, .. }, visitor, share) = admit(&service, &head, target).await?;
        events::respond(&service, &head.headers, id, visitor, share).await
    };
    seal(&head, answer.await)
}

async fn download(State(service): State<Service>, target: Target, head: Parts) -> HttpResponse {
    let answer = async {
        let (Named { id, name }, visitor, share) = admit(&service, &head, target).await?;
        let download =
            service.host().require_engine()?.download(&id, &name, &visitor.scope).await?;
        files::respond(&service, &head.headers, download, visitor, share)
    };
    seal(&head, answer.await)
}

async fn cancel(State(service): State<Service>, target: Target, head: Parts) -> HttpResponse {
    let answer = async {
        let (Named { id, .. }, visitor, share) = admit(&service, &head, target).await?;
        visitor.check_may_cancel()?;
        // Any web page can post a form here, with its visitor's cookies.
        if visitor.pass.is_none() {
            let own = guard::check_origin(&head.uri, &head.headers, &service.settings().origins);
            own.map_err(|why| Error::new(ErrorCode::Forbidden, why))?;
        }
        json(
            &share,
            &Actor { host: service.host(), scope: &visitor.scope }.cancel(&id, false).await?,
        )
    };
    seal(&head, answer.await)
}

//! The Forrst endpoint.

use axum::{
    extract::{Request as HttpRequest, State},
    response::Response as HttpResponse,
    routing::{MethodRouter, any},
};
use forrst_core::Response;
use tokio::time::Instant;

use super::{
    answer::{DURATION, counted, encode, respond},
    head::{inbound, share_of},
    post::read_post,
    sse,
};
use crate::{
    model::{Share, Ticket},
    pipeline::{Answer, Inbound},
    service::Service,
    transport::document,
};

pub(crate) fn endpoint<S: Clone + Send + Sync + 'static>(service: &Service) -> MethodRouter<S> {
    any(serve).with_state(service.clone())
}

async fn serve(State(service): State<Service>, request: HttpRequest) -> HttpResponse {
    let (began, share) = (Instant::now(), share_of(&service, request.extensions()));
    let ticket = share.ticket();
    let mut answer =
        answer(&service, request, &share, ticket.clone()).await.unwrap_or_else(|it| *it);
    let mut response = if let Some(streamed) = answer.stream.take() {
        let head = Response::success(answer.response.id.clone(), Default::default());
        // The stream reads the outcome again when its client is ready for it.
        answer.response.result = Default::default();
        drop(ticket);
        sse::respond(
            respond(Answer { rate: answer.rate, ..head.into() }),
            Box::pin(sse::body(&service, answer.response, *streamed, share)).await,
        )
    } else {
        let mut response = encode(&answer);
        if let Err(error) = share.check_unsent(response.body().len()) {
            response = encode(&Response::failure(answer.response.id, vec![error.publish()]).into());
        }
        response.map(|body| counted(&share, body).into())
    };
    response.headers_mut().insert(DURATION, (began.elapsed().as_millis() as u64).into());
    response
}

async fn answer(
    service: &Service,
    request: HttpRequest,
    share: &Share,
    ticket: Ticket,
) -> Result<Answer, Box<Answer>> {
    let ((head, body), limits) = (request.into_parts(), &service.settings().limits);
    let (body, _held) = read_post(service, &head, body).await?;
    let request = document::read(&body, limits).map_err(|refusal| Box::new((*refusal).into()))?;
    drop(body);
    let inbound = Inbound { streams: true, ticket, ..inbound(service, head).await };
    share.room().await;
    Ok(service.dispatch(request.into(), inbound).await)
}

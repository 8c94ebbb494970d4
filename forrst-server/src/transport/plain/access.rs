//! Who is asking on a plain route, and the form of each answer there.

use std::future::pending;

use axum::response::Response as HttpResponse;
use forrst_core::{ErrorCode, OperationId, Response};
use http::{HeaderValue, header, request::Parts};

use crate::{
    engine::Pass,
    model::{Error, Scope},
    service::Service,
    transport::http::{inbound, respond},
};

#[derive(Clone)]
pub(super) struct Visitor {
    pub(super) scope: Scope,
    /// The shared token that it came with, in place of the usual authentication.
    pub(super) pass: Option<Pass>,
}

/// The shared token of a request. One in the query is never given to the authenticator.
pub(super) fn shared_token(head: &Parts) -> Option<String> {
    let query = url::form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes());
    let in_query =
        query.filter(|(name, _)| name == "token").map(|(_, token)| token.into_owned()).next();
    let bearer =
        head.headers.get(header::AUTHORIZATION).and_then(|it| it.to_str().ok()?.split_once(' '));
    let bearer = bearer
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, token)| token.trim());
    in_query.or(bearer.filter(|token| Pass::looks_like_one(token)).map(str::to_owned))
}

impl Visitor {
    pub(super) async fn admit(
        service: &Service,
        head: &Parts,
        id: &OperationId,
    ) -> Result<Self, Error> {
        let Some(token) = shared_token(head) else {
            return Ok(Self { scope: inbound(service, head.clone()).await.scope()?, pass: None });
        };
        let pass = service.host().require_engine()?.pass(&token).await?;
        if pass.id.to_wire() != *id {
            return Err(Error::not_found(id));
        }
        Ok(Self::with(pass))
    }

    /// It reaches whatever it names, so it must be let name only the operation of its `pass`.
    pub(super) fn with(pass: Pass) -> Self {
        Self { scope: Scope::Open(Default::default()), pass: Some(pass) }
    }

    pub(super) fn check_may_cancel(&self) -> Result<(), Error> {
        match self.pass.as_ref().is_none_or(|pass| pass.may_cancel) {
            true => Ok(()),
            false => Err(Error::new(ErrorCode::Forbidden, "the token does not allow a cancel")),
        }
    }

    /// Returns when a stream to it has to end.
    pub(super) async fn expelled(self) {
        match self.pass {
            Some(pass) => pass.ended().await,
            None => pending().await,
        }
    }
}

/// The response, or an error's envelope. What a token opens must stay out of caches and referrers.
pub(super) fn seal(head: &Parts, answer: Result<HttpResponse, Error>) -> HttpResponse {
    let mut response = answer
        .unwrap_or_else(|error| respond(Response::failure(None, vec![error.publish()]).into()));
    let headers = response.headers_mut();
    for (name, value) in [
        (header::CACHE_CONTROL, "no-store"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'"),
    ] {
        headers.insert(name, HeaderValue::from_static(value));
    }
    // A page that has a token needs no cookie, so any page may use one.
    if shared_token(head).is_some() {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
    }
    response
}

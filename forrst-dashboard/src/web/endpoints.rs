//! The kinds of route, each with the checks that come before its handler.

use std::sync::Arc;

use axum::{
    body::Body,
    extract::State,
    response::{Redirect, Response},
    routing::{MethodRouter, get, post},
};
use forrst_server::{ErrorCode, ErrorObject};
use futures_util::future::BoxFuture;
use http::{Method, StatusCode, request::Parts};

use super::{
    live::{self, Source},
    request::{Request, Visit},
    response::Answer,
    site::Site,
};
use crate::{
    forms::{self, Fields},
    view::{Page, Problem},
};

type Route = MethodRouter<Arc<Site>>;
pub(super) type Outcome<'a, T> = BoxFuture<'a, Result<T, Problem>>;

/// A page for an admitted visitor. A request for events gets its changes.
pub(crate) fn page(render: fn(&Visit) -> Outcome<'_, Page>) -> Route {
    get(async move |State(site), head: Parts| {
        let request = Request::new(site, head);
        match request.admit().await {
            Ok(visit) if live::is_asked_for(&request) => {
                live::respond(request, Source::Visit(Box::new(visit), render))
            }
            Ok(visit) => finish(&visit, render(&visit).await.map(Answer::Page)),
            Err(error) => refuse(&request, error),
        }
    })
}

/// As [`page`], for one that checks by itself who may see it.
pub(crate) fn public_page(render: fn(&Request) -> Outcome<'_, Page>) -> Route {
    get(async move |State(site), head: Parts| {
        let request = Request::new(site, head);
        if live::is_asked_for(&request) {
            return live::respond(request, Source::Public(render));
        }
        request.respond(render(&request).await.unwrap_or_else(Problem::bare_page).into(), None)
    })
}

/// Anything else that an admitted visitor reads.
pub(crate) fn resource(read: fn(&Visit) -> Outcome<'_, Answer>) -> Route {
    get(async move |State(site), head: Parts| {
        let request = Request::new(site, head);
        match request.admit().await {
            Ok(visit) => finish(&visit, read(&visit).await),
            Err(error) => refuse(&request, error),
        }
    })
}

/// A form that an admitted visitor has sent from one of our pages.
pub(crate) fn action(act: for<'a> fn(&'a Visit, &'a Fields) -> Outcome<'a, Answer>) -> Route {
    let take = async move |State(site), head: Parts, body: Body| {
        let request = Request::new(site, head);
        match request.admit().await {
            Ok(visit) => {
                finish(&visit, async { act(&visit, &request.form(body).await?).await }.await)
            }
            Err(error) => refuse(&request, error),
        }
    };
    post(take).get(async || Redirect::to("./"))
}

/// A form from one of our pages, whose sender need not be known.
pub(crate) fn door(act: for<'a> fn((&'a Request, &'a Fields)) -> Outcome<'a, Answer>) -> Route {
    let take = async move |State(site), head: Parts, body: Body| {
        let request = Request::new(site, head);
        let answer = async { act((&request, &request.form(body).await?)).await }.await;
        request.respond(answer.unwrap_or_else(|problem| problem.bare_page().into()), None)
    };
    post(take).get(async || Redirect::to("./"))
}

fn finish(visit: &Visit, answer: Result<Answer, Problem>) -> Response {
    visit.respond(answer.unwrap_or_else(|problem| problem.page().into()), Some(visit.visitor()))
}

fn refuse(request: &Request, error: ErrorObject) -> Response {
    let is_unknown = error.code == ErrorCode::Unauthorized;
    if live::is_asked_for(request) && is_unknown {
        return live::dismiss();
    }
    let page = match (&request.site.sign_in, request.head.method == Method::GET) {
        (Some(_), true) if is_unknown && request.root().is_empty() => {
            forms::sign_in::page(&request.stamp, &request.address(), None)
        }
        (Some(_), false) if is_unknown => {
            let why = "Your session has ended, so nothing was done. Sign in and try again.";
            forms::sign_in::page(&request.stamp, "./", Some(why)).status(StatusCode::UNAUTHORIZED)
        }
        _ => Problem::from(error).bare_page(),
    };
    request.respond(page.into(), None)
}

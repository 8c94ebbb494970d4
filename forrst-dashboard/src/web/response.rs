//! The forms that an answer takes.

use axum::response::{Html, IntoResponse, Redirect, Response};
use http::{HeaderValue, header};

use super::{assets, cookies, request::Request};
use crate::view::{
    Link, Page,
    layout::{self, Frame, Visitor},
};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

/// What an action, or a request for anything but a page, ends in.
pub(crate) enum Answer {
    Page(Page),
    Other(Response),
}

impl From<Page> for Answer {
    fn from(page: Page) -> Self {
        Self::Page(page)
    }
}

pub(crate) fn go_to(link: Link) -> Answer {
    Answer::Other(Redirect::to(&link.to_string()).into_response())
}

impl Request {
    /// A page for a visitor, or without one, a page that has no menu.
    pub(crate) fn respond(&self, answer: Answer, visitor: Option<Visitor>) -> Response {
        let page = match answer {
            Answer::Page(page) => page,
            Answer::Other(response) => return response,
        };
        let (root, status) = (self.root(), page.status);
        let frame = Frame {
            service: self.service_name(),
            root: &root,
            version: assets::version(),
            visitor,
            notice: crate::view::Notice::among(&self.query),
        };
        let mut response =
            (status, Html(layout::document(&frame, page).into_string())).into_response();
        let cookie = cookies::write(cookies::BROWSER, &self.stamp.secret, false);
        if let Some(cookie) = cookie.filter(|_| self.is_new_browser && root.is_empty()) {
            response.headers_mut().append(header::SET_COOKIE, cookie);
        }
        response
    }
}

/// Adds what keeps a response out of caches, frames and other sites' hands, where it does not say otherwise.
pub(crate) async fn seal(mut response: Response) -> Response {
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::X_FRAME_OPTIONS, "DENY"),
        // No path or token leaves in a referrer. With `no-referrer`, forms would have no `Origin` either.
        (header::REFERRER_POLICY, "strict-origin"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

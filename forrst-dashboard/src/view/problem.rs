//! Why a page cannot be shown or an action was not taken, and what to do next.

use forrst_core::{ErrorCode, ErrorObject};
use http::StatusCode;
use maud::{Markup, html};

use super::{page::Page, words::sentence};

pub(crate) struct Problem {
    pub(crate) status: StatusCode,
    title: &'static str,
    pub(crate) text: String,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, title: &'static str, text: impl Into<String>) -> Self {
        Self { status, title, text: text.into() }
    }

    /// Something that the visitor has typed cannot be used.
    pub(crate) fn unfit(text: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "That cannot be used", text)
    }

    /// Whether asking again may be all that it takes.
    pub(crate) fn will_pass(&self) -> bool {
        matches!(self.status, StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS)
    }

    /// For the top of the form that has caused it.
    pub(crate) fn alert(&self) -> Markup {
        html! { p.alert role="alert" { strong { (self.title) "." } " " (self.text) } }
    }

    pub(crate) fn page(self) -> Page {
        self.page_with(html! {
            p.buttons { a.button href="./" { "Go to the overview" } a.button href="operations" { "Search operations" } }
        })
    }

    /// For somebody who may not be able to open any other page.
    pub(crate) fn bare_page(self) -> Page {
        self.page_with(html! {})
    }

    fn page_with(self, links: Markup) -> Page {
        let body = html! { section.card.narrow { h1 { (self.title) } p { (self.text) } (links) } };
        Page::new(self.title, body).status(self.status)
    }
}

impl From<ErrorObject> for Problem {
    fn from(error: ErrorObject) -> Self {
        let status = StatusCode::from_u16(error.code.http_status()).ok();
        let status = status.unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let (title, advice) = match error.code {
            ErrorCode::AsyncOperationNotFound => (
                "No such operation",
                " It may have expired or been deleted, or it belongs to somebody else.",
            ),
            ErrorCode::Unauthorized => ("Sign in first", " Then load this page again."),
            ErrorCode::Forbidden => {
                ("You may not do that", " Ask whoever runs this service for access.")
            }
            ErrorCode::Unavailable | ErrorCode::RateLimited => {
                ("The service cannot answer just now", " Try again in a moment.")
            }
            _ if status == StatusCode::NOT_FOUND => ("Not found", ""),
            _ if status.is_client_error() => ("That was refused", ""),
            _ => ("That has failed", " The server's log may say more."),
        };
        Self::new(status, title, format!("{}{advice}", sentence(&error.message)))
    }
}

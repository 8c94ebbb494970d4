//! A request, and the visit that it is once its sender is known.

use std::{ops::Deref, sync::Arc};

use axum::body::Body;
use forrst_server::{ErrorCode, ErrorObject, Service, SharedOperation};
use http::{StatusCode, header, request::Parts};

use super::{cookies, forgery, site::Site};
use crate::{
    forms::{Fields, Stamp},
    view::{Problem, layout::Visitor},
};

/// The most bytes of a form, as it is sent.
const FORM_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub(crate) struct Request {
    pub(crate) site: Arc<Site>,
    pub(crate) head: Parts,
    pub(crate) query: Fields,
    /// What goes into each form of the answer.
    pub(crate) stamp: Stamp,
    /// Whether the stamp's secret has yet to be given to the browser.
    pub(super) is_new_browser: bool,
}

impl Request {
    pub(crate) fn new(site: Arc<Site>, head: Parts) -> Self {
        let is_sound = |it: &&str| it.len() == 32 && it.bytes().all(|it| it.is_ascii_hexdigit());
        let secret = cookies::read(&head.headers, cookies::BROWSER).filter(is_sound);
        let (is_new_browser, stamp) = (secret.is_none(), Stamp::new(secret));
        let query = Fields::parse(head.uri.query().unwrap_or_default().as_bytes());
        Self { site, head, query, stamp, is_new_browser }
    }

    /// Its own address, relative to the dashboard's folder.
    pub(crate) fn address(&self) -> String {
        let name = self.head.uri.path().rsplit('/').next().unwrap_or_default();
        let query = self.head.uri.query().map(|it| format!("?{it}")).unwrap_or_default();
        format!("./{name}{query}")
    }

    /// What leads from its address to the dashboard's folder.
    pub(super) fn root(&self) -> String {
        let inside = self.head.uri.path().split_once("/forrst/ui/").unwrap_or_default().1;
        "../".repeat(inside.matches('/').count())
    }

    pub(crate) fn is_https(&self) -> bool {
        let origin = self.head.headers.get(header::ORIGIN);
        origin.is_some_and(|it| it.as_bytes().starts_with(b"https://"))
    }

    pub(crate) fn service_name(&self) -> &str {
        self.site.service.name()
    }

    pub(super) async fn admit(&self) -> Result<Visit, ErrorObject> {
        let session = cookies::read(&self.head.headers, cookies::SESSION);
        let caller = self.site.sign_in.as_ref().zip(session).and_then(|(it, id)| it.caller(id));
        let (mut head, is_signed_in) = (self.head.clone(), caller.is_some());
        caller.map(|caller| head.extensions.insert(caller));
        let service = self.site.service.admit(&head).await?;
        Ok(Visit { request: self.clone(), service, is_signed_in })
    }

    pub(crate) async fn open_shared(&self, token: &str) -> Result<SharedOperation, Problem> {
        self.site.service.open_shared(token).await.map_err(|error| match error.code {
            ErrorCode::Unauthorized => Problem::new(
                StatusCode::NOT_FOUND,
                "This link does not work any more",
                "It has expired, was revoked or is incomplete. Ask whoever sent it for a new one.",
            ),
            _ => error.into(),
        })
    }

    /// The form that it has sent, if a page of ours has made that.
    pub(super) async fn form(&self, body: Body) -> Result<Fields, Problem> {
        let refused = |why: &str| Problem::new(StatusCode::FORBIDDEN, "Nothing was done", why);
        forgery::check_origin(&self.head).map_err(refused)?;
        let too_large = || {
            let why = "A form may have up to 1 MiB, and has to arrive whole.";
            Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "Nothing was done", why)
        };
        let form =
            Fields::parse(&axum::body::to_bytes(body, FORM_BYTES).await.map_err(|_| too_large())?);
        match !self.is_new_browser && forgery::repeats(&self.stamp.secret, form.text(Stamp::SECRET))
        {
            true => Ok(form),
            false => Err(refused(
                "This form is out of date, or the browser keeps no cookies. Go back, reload the page and try again.",
            )),
        }
    }
}

/// A request whose sender has been admitted.
pub(crate) struct Visit {
    request: Request,
    /// It reaches what the visitor may.
    pub(crate) service: Service,
    is_signed_in: bool,
}

impl Visit {
    /// The names of this node's functions that run as operations.
    pub(crate) fn function_names(&self) -> Vec<String> {
        let operations = self.service.functions().into_iter().filter(|it| it.policy.is_some());
        let mut names = Vec::from_iter(operations.map(|it| it.name));
        names.dedup();
        names
    }

    pub(super) fn visitor(&self) -> Visitor {
        Visitor {
            caller: self.service.caller().cloned(),
            is_operator: self.service.is_operator(),
            sign_out: self.is_signed_in.then(|| self.stamp.clone()),
        }
    }
}

impl Deref for Visit {
    type Target = Request;

    fn deref(&self) -> &Request {
        &self.request
    }
}

//! The server's plain HTTP routes, which lie under its Forrst endpoint.

use std::time::SystemTime;

use bytes::Bytes;
use forrst_core::Response;
use http::{HeaderMap, HeaderName, StatusCode};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::time::timeout;
use url::Url;

use super::{
    Answer, Endpoint, Fault,
    endpoint::{Credentials, foreign, refuses_credentials},
    http::{broken, read, retry_after},
};
use crate::{Error, schedule::FOREVER};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Every address is made from the client's own URL. One from the server could lack a proxy's
/// prefix, or lead the credentials to another origin.
pub(crate) struct Plain<'a> {
    pub(super) endpoint: &'a Endpoint,
    pub(super) client: &'a reqwest::Client,
    /// The Forrst endpoint.
    pub(super) base: Url,
}

/// A successful response whose body has not been read.
#[derive(Debug)]
pub(crate) struct Body(reqwest::Response);

impl Body {
    pub(crate) fn is_partial(&self) -> bool {
        self.0.status() == StatusCode::PARTIAL_CONTENT
    }

    pub(crate) fn header(&self, name: HeaderName) -> Option<&str> {
        self.0.headers().get(name)?.to_str().ok()
    }
}

impl Plain<'_> {
    /// `ENDPOINT/operations`, with these parts below it.
    pub(crate) fn url(&self, parts: &[&str]) -> Result<Url, Error> {
        let mut path = format!("{}/operations", self.base.path().trim_end_matches('/'));
        for part in parts {
            if matches!(*part, "" | "." | "..") {
                return Err(Error::invalid(format!("{part:?} names no operation and no artifact")));
            }
            path.push('/');
            path.extend(utf8_percent_encode(part, RESERVED));
        }
        let mut url = self.base.clone();
        url.set_path(&path);
        url.set_fragment(None);
        Ok(url)
    }

    pub(crate) async fn get(&self, parts: &[&str], headers: HeaderMap) -> Result<Body, Fault> {
        let url = self.url(parts)?;
        let get = |credentials| self.once(&url, &headers, credentials);
        let is_refusal = |reply: &Result<_, _>| reply.as_ref().is_err_and(refuses_credentials);
        match self.endpoint.authorized(None, get, is_refusal).await? {
            Ok(body) => Ok(body),
            Err(refusal) => Err(refusal
                .success()
                .err()
                .unwrap_or_else(|| Error::protocol("it refused a download with no error").into())),
        }
    }

    async fn once(
        &self,
        url: &Url,
        headers: &HeaderMap,
        credentials: Credentials,
    ) -> Result<Result<Body, Answer>, Fault> {
        // A file may take any time, as long as it keeps coming.
        let get = self.client.get(url.clone()).timeout(FOREVER);
        let get = get.headers(self.endpoint.headers(&credentials)).headers(headers.clone());
        let reply =
            self.in_time(get.send()).await?.map_err(|it| broken(self.endpoint, it, None))?;
        let status = reply.status();
        if status.is_success() {
            return Ok(Ok(Body(reply)));
        }
        let retry_after = retry_after(reply.headers(), SystemTime::now());
        let error = match Response::parse(&self.whole(Body(reply)).await?) {
            Ok(response) => return Ok(Err(Answer { response, retry_after })),
            Err(_) if status == StatusCode::NOT_FOUND => {
                let message = format!(
                    "the answer for {}{} is HTTP {status}; check the URL, and that the server \
                     has the plain routes and no proxy hides them",
                    url.origin().ascii_serialization(),
                    url.path(),
                );
                Error::Transport { status: Some(status.as_u16()), message, source: None }
            }
            Err(why) => foreign(status, &why.message),
        };
        Err(Fault { retry_after, ..error.into() })
    }

    pub(crate) async fn whole(&self, body: Body) -> Result<Vec<u8>, Error> {
        self.in_time(read(self.endpoint, body.0)).await?
    }

    /// The next piece of a body that has to go on.
    pub(crate) async fn more(&self, body: &mut Body) -> Result<Bytes, Error> {
        match self.in_time(body.0.chunk()).await? {
            Ok(Some(chunk)) => Ok(chunk),
            Ok(None) => Err(self.endpoint.broken(None, "the file ended early".into())),
            Err(error) => Err(broken(self.endpoint, error, None)),
        }
    }

    async fn in_time<T>(&self, work: impl Future<Output = T>) -> Result<T, Error> {
        let outcome = timeout(self.endpoint.options.timeout, work).await;
        outcome.map_err(|late| self.endpoint.late(None, late.into()))
    }
}

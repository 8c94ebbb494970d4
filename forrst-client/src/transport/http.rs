//! Forrst over HTTP.

use std::{
    collections::BTreeMap,
    fmt,
    time::{Duration, SystemTime},
};

use forrst_core::{
    RawJson, Request, Response,
    extension::{Extension, Trace},
    read_retry_after,
};
use futures_util::future::BoxFuture;
use http::{HeaderMap, HeaderValue, StatusCode, header};

use super::{
    Answer, Endpoint, Fault, Plain, Transport,
    endpoint::{Credentials, POOL_IDLE, foreign, is_loopback, refuses_credentials},
    enveloped,
};
use crate::{
    Error,
    error::{BoxError, root_cause},
};

const JSON: HeaderValue = HeaderValue::from_static("application/json");

/// The one function that answers with a bare document.
const DISCOVER: &str = "urn:cline:forrst:ext:discovery:fn:describe";

pub(crate) struct Http {
    endpoint: Endpoint,
    client: reqwest::Client,
}

impl Http {
    pub(crate) fn new(endpoint: Endpoint, client: Option<reqwest::Client>) -> Result<Self, Error> {
        let client = client.map_or_else(|| default_client(&endpoint, true), Ok)?;
        Ok(Self { endpoint, client })
    }

    async fn post(&self, request: &Request, credentials: Credentials) -> Result<Answer, Fault> {
        let body = serde_json::to_vec(request)
            .map_err(|error| Error::invalid(format!("the request is not JSON: {error}")))?;
        let post =
            self.client.post(self.endpoint.url.clone()).timeout(self.endpoint.options.timeout);
        let post = post.header(header::CONTENT_TYPE, JSON).header(header::ACCEPT, JSON);
        // Proxies and servers of other makes read the headers. The user's own replace these.
        let post = trace_of(request)
            .iter()
            .flat_map(Trace::headers)
            .fold(post, |post, (name, value)| post.header(name, value));
        let post = post
            .headers(self.endpoint.headers(&credentials))
            .body(forrst_core::reserved::unmasked(body));
        let reply = post.send().await.map_err(|error| broken(&self.endpoint, error, None))?;

        let status = reply.status();
        let retry_after = retry_after(reply.headers(), SystemTime::now());
        let response =
            read(&self.endpoint, reply).await.and_then(|body| parse(&body, status, request));
        match response {
            Ok(response) => Ok(Answer { response, retry_after }),
            Err(error) => Err(Fault { retry_after, ..error.into() }),
        }
    }
}

impl Transport for Http {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Answer, Fault>> {
        let post = move |credentials| self.post(request, credentials);
        Box::pin(self.endpoint.authorized(None, post, refuses_credentials))
    }

    fn plain(&self) -> Result<Plain<'_>, Error> {
        Ok(Plain {
            endpoint: &self.endpoint,
            client: &self.client,
            base: self.endpoint.url.clone(),
        })
    }
}

impl fmt::Debug for Http {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Http").field(&self.endpoint).finish()
    }
}

/// The whole body, within the bound on a response.
pub(super) async fn read(
    endpoint: &Endpoint,
    mut reply: reqwest::Response,
) -> Result<Vec<u8>, Error> {
    let (status, limit) = (Some(reply.status().as_u16()), endpoint.options.max_response_bytes);
    if reply.content_length().is_some_and(|length| length > limit as u64) {
        return Err(Error::TooLarge { status, limit });
    }
    let mut body = Vec::new();
    while let Some(chunk) = reply.chunk().await.map_err(|error| broken(endpoint, error, status))? {
        if chunk.len() > limit - body.len() {
            return Err(Error::TooLarge { status, limit });
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

pub(super) fn broken(endpoint: &Endpoint, error: reqwest::Error, status: Option<u16>) -> Error {
    let (unreached, late) = (error.is_connect(), error.is_timeout());
    let source: BoxError = error.without_url().into();
    match (unreached, late) {
        (true, _) => endpoint.unreachable(source),
        (_, true) => endpoint.late(status, source),
        _ => endpoint.broken(status, source),
    }
}

fn trace_of(request: &Request) -> Option<Trace> {
    let mut declared = request.extensions.iter();
    let tracing = declared.find(|it| Extension::of(&it.urn) == Some(Extension::Tracing))?;
    tracing.options.as_ref()?.parse().ok()
}

/// With `may_proxy`, it obeys `HTTP_PROXY` and its kin.
pub(super) fn default_client(
    endpoint: &Endpoint,
    may_proxy: bool,
) -> Result<reqwest::Client, Error> {
    let roots = &endpoint.options.roots;
    let builder = || {
        let builder = reqwest::Client::builder()
            // Another crate of the build may have made native-tls the default.
            .tls_backend_rustls()
            .tls_certs_merge(roots.iter().flat_map(|root| reqwest::Certificate::from_der(root)))
            .pool_idle_timeout(POOL_IDLE)
            .default_headers(Endpoint::own_headers())
            // A redirect would carry the arguments and custom credentials to another server.
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(endpoint.connect_timeout());
        // reqwest would send even these to the proxy of `HTTP_PROXY`, whose loopback is another.
        if !may_proxy || is_loopback(&endpoint.url) { builder.no_proxy() } else { builder }
    };
    let client = builder().build().or_else(|error| match endpoint.url.scheme() {
        // A slim container has no root certificates, and plain HTTP needs none.
        "http" | "ws" => builder().tls_certs_only([]).build(),
        _ => Err(error),
    });
    client.map_err(|error| {
        Error::invalid(format!("could not set up the HTTP client: {}", root_cause(&error.into())))
    })
}

fn parse(body: &[u8], status: StatusCode, request: &Request) -> Result<Response, Error> {
    let response = Response::parse(body).or_else(|why| {
        let bare = request.call.function == DISCOVER && status.is_success();
        bare.then(|| discovered(body)).flatten().ok_or_else(|| foreign(status, &why.message))
    })?;
    check_id(response, request)
}

pub(super) fn check_id(response: Response, request: &Request) -> Result<Response, Error> {
    let request_id = &request.id;
    match &response.id {
        // Servers make up an id for an error that precedes parsing, but a result must be ours.
        Some(id) if id != request_id && response.errors.is_empty() => {
            Err(Error::protocol(format!("it answered request {request_id} under the id {id}")))
        }
        _ => Ok(response),
    }
}

fn discovered(body: &[u8]) -> Option<Response> {
    let text = str::from_utf8(body).ok()?;
    let document: RawJson = text.trim_start_matches('\u{feff}').parse().ok()?;
    document.parse::<BTreeMap<String, RawJson>>().ok()?.get("discovery")?;
    enveloped(&document)
}

pub(super) fn retry_after(headers: &HeaderMap, now: SystemTime) -> Option<Duration> {
    read_retry_after(|name| headers.get(name)?.to_str().ok(), now)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(headers: &[(&'static str, &str)]) -> Option<u64> {
        let pair = |(name, value): &(&str, &str)| (name.parse().unwrap(), value.parse().unwrap());
        let now = httpdate::parse_http_date("Mon, 15 Jan 2024 10:00:00 GMT").unwrap();
        retry_after(&headers.iter().map(pair).collect(), now).map(|delay| delay.as_secs())
    }

    #[test]
    fn retry_after_is_read_as_seconds_or_as_a_date() {
        assert_eq!(seconds(&[("retry-after", "7")]), Some(7));
        assert_eq!(seconds(&[("retry-after", "99999999999999999999999")]), Some(u64::MAX));
        assert_eq!(seconds(&[("retry-after", "Mon, 15 Jan 2024 10:00:30 GMT")]), Some(30));
        assert_eq!(seconds(&[("retry-after", "Monday, 15-Jan-24 10:00:30 GMT")]), Some(30));
        assert_eq!(seconds(&[("retry-after", "Mon Jan 15 10:00:30 2024")]), Some(30));
        assert_eq!(seconds(&[("retry-after", "Mon Feb  5 10:00:00 2024")]), Some(21 * 86_400));
        assert_eq!(seconds(&[("retry-after", "Mon, 15 Jan 2024 09:00:00 GMT")]), Some(0));
        for nonsense in ["", "soon", "-1"] {
            assert_eq!(seconds(&[("retry-after", nonsense)]), None);
        }
    }

    #[test]
    fn a_retry_date_counts_from_the_servers_clock() {
        let due = ("retry-after", "Mon, 15 Jan 2024 11:00:05 GMT");
        assert_eq!(seconds(&[due, ("date", "Mon, 15 Jan 2024 11:00:00 GMT")]), Some(5));
    }
}

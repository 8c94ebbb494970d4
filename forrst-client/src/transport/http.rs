//! Forrst over HTTP.

use std::{
    fmt,
    sync::Arc,
    time::{Duration, SystemTime},
};

use forrst_core::{Request, Response, extension::Extension};
use futures_util::future::BoxFuture;
use http::{HeaderMap, HeaderValue, StatusCode, header};
use url::Url;

use super::{Answer, Auth, Fault, Transport};
use crate::{
    Error,
    error::{BoxError, root_cause},
};

const JSON: HeaderValue = HeaderValue::from_static("application/json");
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct HttpSettings {
    pub(crate) client: Option<reqwest::Client>,
    pub(crate) headers: HeaderMap,
    pub(crate) auth: Option<Auth>,
    pub(crate) timeout: Duration,
    pub(crate) max_response_size: usize,
}

pub(crate) struct Http {
    url: Url,
    client: reqwest::Client,
    settings: HttpSettings,
}

impl Http {
    pub(crate) fn new(url: &str, mut settings: HttpSettings) -> Result<Self, Error> {
        // The text is left out of the message, because it may hold a password.
        let invalid = |why: &dyn fmt::Display| {
            let example = "http://127.0.0.1:8080/forrst";
            Error::invalid(format!("the server's URL is invalid ({why}); write it as {example}"))
        };
        let url = Url::parse(url).map_err(|error| invalid(&error))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err(invalid(&"it starts with neither http:// nor https://"));
        }
        let client = match settings.client.take() {
            Some(client) => client,
            None => default_client(&url, settings.timeout)?,
        };
        Ok(Self { url, client, settings })
    }

    /// The URL without the parts that may be secret.
    fn shown_url(&self) -> String {
        format!("{}{}", self.url.origin().ascii_serialization(), self.url.path())
    }

    async fn exchange(&self, request: &Request) -> Result<Answer, Fault> {
        let Some(auth) = &self.settings.auth else { return self.post(request, None).await };
        let credentials = self.credentials(auth, None).await?;
        let answer = self.post(request, Some(&credentials)).await;
        if !refuses_credentials(&answer) {
            return answer;
        }
        let fresh = self.credentials(auth, Some(&credentials)).await?;
        self.post(request, Some(&fresh)).await
    }

    async fn credentials(
        &self,
        auth: &Auth,
        refused: Option<&Arc<HeaderMap>>,
    ) -> Result<Arc<HeaderMap>, Error> {
        let headers = tokio::time::timeout(self.settings.timeout, auth.headers(refused)).await;
        let late = |_| Err("the auth hook took longer than the transport timeout".into());
        headers.unwrap_or_else(late).map_err(|source| Error::Auth { source })
    }

    async fn post(&self, request: &Request, auth: Option<&HeaderMap>) -> Result<Answer, Fault> {
        let body = serde_json::to_vec(request)
            .map_err(|error| Error::invalid(format!("the request is not JSON: {error}")))?;
        let post = self.client.post(self.url.clone()).timeout(self.settings.timeout);
        let post = post.header(header::CONTENT_TYPE, JSON).header(header::ACCEPT, JSON);
        let post = post.headers(self.settings.headers.clone());
        let post = post.headers(auth.cloned().unwrap_or_default()).body(body);
        let reply = post.send().await.map_err(|error| self.broken(error, None))?;

        let status = reply.status();
        let retry_after = retry_after(reply.headers(), SystemTime::now());
        let response = self.read(reply).await.and_then(|body| parse(&body, status, &request.id));
        match response {
            Ok(response) => Ok(Answer { response, retry_after }),
            Err(error) => Err(Fault { retry_after, ..error.into() }),
        }
    }

    async fn read(&self, mut reply: reqwest::Response) -> Result<Vec<u8>, Error> {
        let (status, limit) = (Some(reply.status().as_u16()), self.settings.max_response_size);
        if reply.content_length().is_some_and(|length| length > limit as u64) {
            return Err(Error::TooLarge { status, limit });
        }
        let mut body = Vec::new();
        while let Some(chunk) = reply.chunk().await.map_err(|error| self.broken(error, status))? {
            if chunk.len() > limit - body.len() {
                return Err(Error::TooLarge { status, limit });
            }
            body.extend_from_slice(&chunk);
        }
        Ok(body)
    }

    fn broken(&self, error: reqwest::Error, status: Option<u16>) -> Error {
        let (url, unreached, late) = (self.shown_url(), error.is_connect(), error.is_timeout());
        let source: BoxError = error.without_url().into();
        if unreached {
            return Error::Unreachable { url, source };
        }
        let message = if late {
            format!(
                "{url} did not answer within the transport timeout of {:?}",
                self.settings.timeout
            )
        } else {
            format!("the exchange with {url} broke off: {}", root_cause(&source))
        };
        Error::Transport { status, message, source: Some(source) }
    }
}

impl Transport for Http {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Answer, Fault>> {
        Box::pin(self.exchange(request))
    }
}

impl fmt::Debug for Http {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Http").field("url", &self.shown_url()).finish_non_exhaustive()
    }
}

fn default_client(url: &Url, timeout: Duration) -> Result<reqwest::Client, Error> {
    let builder = || {
        reqwest::Client::builder()
            .user_agent(concat!("forrst-client/", env!("CARGO_PKG_VERSION")))
            // A redirect would carry the arguments and custom credentials to another server.
            .redirect(reqwest::redirect::Policy::none())
            // Only a timeout of the connect itself proves that nothing was sent, so it comes first.
            .connect_timeout(CONNECT_TIMEOUT.min(timeout - timeout / 4))
    };
    let client = builder().build().or_else(|error| match url.scheme() {
        // A slim container has no root certificates, and plain HTTP needs none.
        "http" => builder().tls_certs_only([]).build(),
        _ => Err(error),
    });
    client.map_err(|error| {
        Error::invalid(format!("could not set up the HTTP client: {}", root_cause(&error.into())))
    })
}

fn parse(body: &[u8], status: StatusCode, request_id: &str) -> Result<Response, Error> {
    let response = Response::parse(body).map_err(|why| {
        let detail = match status.as_u16() {
            200..=299 => format!(" ({}); check the URL", why.message),
            300..=399 => "; redirects are not followed, so use the final URL".to_owned(),
            401 | 403 => "; check the credentials".to_owned(),
            404 | 405 => "; check the URL's path".to_owned(),
            _ => String::new(),
        };
        let message = format!("the answer is HTTP {status} and no Forrst response{detail}");
        Error::Transport { status: Some(status.as_u16()), message, source: None }
    })?;
    match &response.id {
        // Servers make up an id for an error that precedes parsing, but a result must be ours.
        Some(id) if id != request_id && response.errors.is_empty() => {
            Err(Error::protocol(format!("it answered request {request_id} under the id {id}")))
        }
        _ => Ok(response),
    }
}

fn refuses_credentials(answer: &Result<Answer, Fault>) -> bool {
    match answer {
        // With async data it is an operation's own failure, and a second send would run it again.
        Ok(Answer { response, .. }) => {
            response.http_status() == 401 && response.data(Extension::Async).is_none()
        }
        Err(fault) => fault.error.http_status() == Some(401),
    }
}

/// Reads `Retry-After`. A date counts from the response's own `Date`, as the clocks may differ.
fn retry_after(headers: &HeaderMap, now: SystemTime) -> Option<Duration> {
    let text = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let value = text(header::RETRY_AFTER).filter(|value| !value.is_empty())?;
    if value.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(Duration::from_secs(value.parse().unwrap_or(u64::MAX)));
    }
    let sent = text(header::DATE).and_then(|date| httpdate::parse_http_date(date).ok());
    let due = httpdate::parse_http_date(value).ok()?;
    Some(due.duration_since(sent.unwrap_or(now)).unwrap_or_default())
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

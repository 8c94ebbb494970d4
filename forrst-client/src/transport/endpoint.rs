//! What all transports share: the server's URL, the credentials and the bounds on an exchange.

use std::{fmt, net::IpAddr, path::PathBuf, sync::Arc, time::Duration};

use base64::{Engine, engine::general_purpose::STANDARD};
use forrst_core::extension::Extension;
use http::{HeaderMap, HeaderValue, StatusCode, header};
use percent_encoding::percent_decode_str;
use url::{Host, Url};

use super::{Answer, Auth, Fault, tls::Root};
use crate::{
    Error,
    error::{BoxError, root_cause},
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const USER_AGENT: &str = concat!("forrst-client/", env!("CARGO_PKG_VERSION"));

/// Our server and most load balancers close an idle connection after 60 s, and hyper would keep
/// it for 90. A request that meets the close may have run, for all that the client can tell.
pub(super) const POOL_IDLE: Duration = Duration::from_secs(30);

/// The headers from one run of the auth hook, if there is a hook.
pub(super) type Credentials = Option<Arc<HeaderMap>>;

pub(crate) struct Options {
    pub(crate) headers: HeaderMap,
    pub(crate) auth: Option<Auth>,
    /// Trusted beside the system's.
    pub(crate) roots: Vec<Root>,
    pub(crate) timeout: Duration,
    pub(crate) max_response_bytes: usize,
}

pub(crate) struct Endpoint {
    pub(super) url: Url,
    pub(super) options: Options,
}

impl Endpoint {
    pub(crate) fn new(url: &str, mut options: Options) -> Result<Self, Error> {
        // The text is left out of the message, because it may hold a password.
        let invalid = |why: &dyn fmt::Display| {
            let example = "http://127.0.0.1:8080/forrst";
            Error::invalid(format!("the server's URL is invalid ({why}); write it as {example}"))
        };
        let mut url = Url::parse(url).map_err(|error| invalid(&error))?;
        if !matches!(url.scheme(), "http" | "https" | "ws" | "wss" | "unix") {
            return Err(invalid(
                &"it starts with none of http://, https://, ws://, wss:// and unix:",
            ));
        }
        if let Some(login) = take_login(&mut url) {
            options.headers.entry(header::AUTHORIZATION).or_insert(login);
        }
        Ok(Self { url, options })
    }

    pub(crate) fn is_socket(&self) -> bool {
        matches!(self.url.scheme(), "ws" | "wss")
    }

    /// The file that a `unix:` URL names.
    pub(crate) fn socket_file(&self) -> Result<Option<PathBuf>, Error> {
        if self.url.scheme() != "unix" {
            return Ok(None);
        }
        let is_path_alone =
            !self.url.has_host() && self.url.query().or(self.url.fragment()).is_none();
        let path = percent_decode_str(self.url.path()).decode_utf8().ok();
        let why = "write a socket's URL as unix:/run/forrst.sock or unix:forrst.sock, with any ? # and % escaped";
        let path =
            path.filter(|it| is_path_alone && !it.is_empty()).ok_or_else(|| Error::invalid(why))?;
        Ok(Some(PathBuf::from(&*path)))
    }

    /// The URL without the parts that may be secret.
    fn shown_url(&self) -> String {
        if self.url.scheme() == "unix" {
            return format!("unix:{}", self.url.path());
        }
        format!("{}{}", self.url.origin().ascii_serialization(), self.url.path())
    }

    /// Only a timeout of the connect itself proves that nothing was sent, so it comes first.
    pub(super) fn connect_timeout(&self) -> Duration {
        CONNECT_TIMEOUT.min(self.options.timeout - self.options.timeout / 4)
    }

    /// The client's name, for an HTTP client that has none of its own.
    pub(super) fn own_headers() -> HeaderMap {
        HeaderMap::from_iter([(header::USER_AGENT, HeaderValue::from_static(USER_AGENT))])
    }

    /// The fixed headers, with the credentials on top.
    pub(super) fn headers(&self, credentials: &Credentials) -> HeaderMap {
        let mut headers = self.options.headers.clone();
        headers.extend(credentials.as_deref().cloned().unwrap_or_default());
        headers
    }

    /// Makes an attempt, and one more with new credentials if they are refused. `stale` ones are
    /// not tried.
    pub(super) async fn authorized<T, Fut: Future<Output = Result<T, Fault>>>(
        &self,
        stale: Credentials,
        attempt: impl Fn(Credentials) -> Fut,
        is_refusal: fn(&T) -> bool,
    ) -> Result<T, Fault> {
        let Some(auth) = &self.options.auth else { return attempt(None).await };
        let credentials = self.credentials(auth, stale.as_ref()).await?;
        match attempt(Some(credentials.clone())).await {
            Ok(outcome) if is_refusal(&outcome) => {}
            Err(fault) if fault.error.http_status() == Some(401) => {}
            outcome => return outcome,
        }
        attempt(Some(self.credentials(auth, Some(&credentials)).await?)).await
    }

    async fn credentials(
        &self,
        auth: &Auth,
        refused: Option<&Arc<HeaderMap>>,
    ) -> Result<Arc<HeaderMap>, Error> {
        let headers = tokio::time::timeout(self.options.timeout, auth.headers(refused)).await;
        let late = |_| Err("the auth hook took longer than the transport timeout".into());
        headers.unwrap_or_else(late).map_err(|source| Error::Auth { source })
    }

    pub(super) fn unreachable(&self, source: BoxError) -> Error {
        Error::Unreachable { url: self.shown_url(), source }
    }

    pub(super) fn late(&self, status: Option<u16>, source: BoxError) -> Error {
        let (url, timeout) = (self.shown_url(), forrst_core::spoken(self.options.timeout));
        let message = format!("{url} did not answer within the transport timeout of {timeout}");
        Error::Transport { status, message, source: Some(source) }
    }

    pub(super) fn broken(&self, status: Option<u16>, source: BoxError) -> Error {
        let (url, cause) = (self.shown_url(), root_cause(&source));
        let message = format!("the exchange with {url} broke off: {cause}");
        Error::Transport { status, message, source: Some(source) }
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint").field("url", &self.shown_url()).finish_non_exhaustive()
    }
}

/// Moves a URL's user and password into a header, since jsonrpsee would send them undecoded.
fn take_login(url: &mut Url) -> Option<HeaderValue> {
    let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
    let login = Vec::from_iter(percent_decode_str(Some(&login).filter(|it| *it != ":")?));
    url.set_username("").and(url.set_password(None)).ok()?;
    let mut value = HeaderValue::try_from(format!("Basic {}", STANDARD.encode(login))).ok()?;
    value.set_sensitive(true);
    Some(value)
}

/// Whether `url` can only mean this machine.
pub(super) fn is_loopback(url: &Url) -> bool {
    let own = |address: IpAddr| address.is_loopback() || address.is_unspecified();
    url.host().is_some_and(|host| match host {
        Host::Domain(name) => name.trim_end_matches('.').rsplit('.').next() == Some("localhost"),
        Host::Ipv4(address) => own(address.into()),
        Host::Ipv6(address) => own(address.to_canonical()),
    })
}

/// The error for an HTTP answer in another protocol. `why` says what is wrong with its body.
pub(super) fn foreign(status: StatusCode, why: &str) -> Error {
    let detail = match status.as_u16() {
        200..=299 => format!(" ({why}); check the URL"),
        300..=399 => "; redirects are not followed, so use the final URL".to_owned(),
        401 | 403 => "; check the credentials".to_owned(),
        404 | 405 => "; check the URL's path".to_owned(),
        _ => String::new(),
    };
    let message = format!("the answer is HTTP {status} and no Forrst response{detail}");
    Error::Transport { status: Some(status.as_u16()), message, source: None }
}

pub(super) fn refuses_credentials(Answer { response, .. }: &Answer) -> bool {
    // With async data it is an operation's own failure, and a second send would run it again.
    response.http_status() == 401 && response.data(Extension::Async).is_none()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_of_this_machine_is_kept_from_a_proxy() {
        let own = |host| is_loopback(&format!("http://{host}:8080/").parse().unwrap());
        let names =
            "localhost LOCALHOST. app.localhost 127.1 0.0.0.0 [::] [::1] [::ffff:127.0.0.1]";
        assert!(names.split(' ').all(own));
        assert!(!"localhost.example mylocalhost 192.0.2.1 [2001:db8::1]".split(' ').any(own));
    }
}

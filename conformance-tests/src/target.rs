//! The server under test, and what the runner knows about it.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use http::{HeaderMap, HeaderName, HeaderValue};
use parking_lot::Mutex;
use serde_json::Value;
use url::Url;

use crate::{
    Profile, SetupError,
    exchange::Wire,
    extension::{SPELLINGS, name_of},
    forms::items,
    pace::Pace,
    probe::Probe,
    receiver::Receiver,
};

#[derive(Clone)]
pub(crate) struct Target {
    pub(crate) url: Url,
    pub(crate) http: reqwest::Client,
    /// With the test service's functions filled in, if the server has it and none was given.
    pub(crate) profile: Profile,
    first_headers: HeaderMap,
    second_headers: HeaderMap,
    /// The result of `capabilities`, or null.
    pub(crate) capabilities: Value,
    /// What came of declaring each extension.
    pub(crate) probes: BTreeMap<&'static str, Probe>,
    pub(crate) has_ping: bool,
    pub(crate) has_test_service: bool,
    /// Open only if the profile asks for it.
    pub(crate) receiver: Option<Arc<Receiver>>,
    pub(crate) pace: Arc<Pace>,
    /// Every exchange of the run.
    pub(crate) transcript: Arc<Mutex<Vec<Arc<Wire>>>>,
}

impl Target {
    pub(crate) fn new(url: &str, profile: Profile, timeout: Duration) -> Result<Self, SetupError> {
        let url = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url =
            url.ok_or_else(|| SetupError::new("the URL must begin with http:// or https://"))?;
        // Each request gets its own connection, so that one that a server drops fails no other case.
        let mut http = reqwest::Client::builder()
            .redirect(reqwest::redirect::Policy::none())
            .pool_max_idle_per_host(0)
            .connect_timeout(Duration::from_secs(10))
            .user_agent(concat!("forrst-conformance/", env!("CARGO_PKG_VERSION")));
        if matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")) {
            http = http.no_proxy();
            if url.scheme() == "http" {
                http = http.tls_certs_only([]);
            }
        }
        Ok(Self {
            url,
            http: http.build().map_err(SetupError::new)?,
            first_headers: headers(&profile.headers)?,
            second_headers: headers(profile.second_headers.as_ref().unwrap_or(&profile.headers))?,
            profile,
            capabilities: Value::Null,
            probes: BTreeMap::new(),
            has_ping: true,
            has_test_service: false,
            receiver: None,
            pace: Arc::new(Pace::new(timeout)),
            transcript: Arc::default(),
        })
    }

    pub(crate) fn headers(&self, second: bool) -> &HeaderMap {
        if second { &self.second_headers } else { &self.first_headers }
    }

    /// The strings in a list of `capabilities`, whose items may be objects with such a `member`.
    pub(crate) fn listed<'a>(
        &'a self,
        list: &str,
        member: &'a str,
    ) -> impl Iterator<Item = &'a str> {
        let items = items(&self.capabilities[list]).iter();
        items.filter_map(move |item| item.as_str().or(item[member].as_str()))
    }

    /// The URNs of the server's extensions: first those that it has answered to, then those it lists.
    fn urns(&self) -> impl Iterator<Item = &str> {
        let taken = self.probes.values().filter_map(|it| it.taken.as_deref());
        taken.chain(self.listed("extensions", "urn"))
    }

    pub(crate) fn has(&self, extension: &str) -> bool {
        self.urns().any(|urn| name_of(urn) == Some(extension))
    }

    /// The extension's URN as the server takes it, or else spelled like its others.
    pub(crate) fn urn(&self, extension: &str) -> String {
        let own = self.urns().find(|urn| name_of(urn) == Some(extension));
        own.map(str::to_owned).unwrap_or_else(|| {
            let used = SPELLINGS.into_iter().find(|it| self.urns().any(|urn| urn.starts_with(it)));
            format!("{}{extension}", used.unwrap_or(SPELLINGS[0]))
        })
    }
}

fn headers(given: &BTreeMap<String, String>) -> Result<HeaderMap, SetupError> {
    let header = |(name, value): (&String, &String)| {
        let parsed = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok());
        parsed.ok_or_else(|| {
            SetupError::new(format!("the header {name:?} has a name or value that HTTP forbids"))
        })
    };
    given.iter().map(header).collect()
}

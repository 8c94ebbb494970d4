//! The server under test, and what the runner finds out about it before the first case.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use forrst_core::{extension::Spelling, system::CAPABILITIES};
use http::{HeaderMap, HeaderName, HeaderValue};
use serde_json::{Value, json};
use url::Url;

use crate::{
    Profile, SetupError, Subject,
    case::Check,
    receiver::Receiver,
    session::{PING, Session, unique},
};

pub(crate) const SPELLINGS: [&str; 2] = ["urn:forrst:ext:", "urn:cline:forrst:ext:"];

#[derive(Clone)]
pub(crate) struct Target {
    pub(crate) url: Url,
    pub(crate) http: reqwest::Client,
    /// With the test service's functions filled in, if the server has it and none was given.
    pub(crate) profile: Profile,
    first_headers: HeaderMap,
    second_headers: HeaderMap,
    /// The start of an extension's URN, as this server takes it.
    pub(crate) spelling: &'static str,
    /// The names of the extensions that it has.
    pub(crate) extensions: BTreeSet<String>,
    /// The result of `capabilities`, or null.
    pub(crate) capabilities: Value,
    pub(crate) has_test_service: bool,
    /// Open only if the profile asks for it.
    pub(crate) receiver: Option<Arc<Receiver>>,
}

/// The name in an extension's URN of either spelling.
pub(crate) fn name_of(urn: &str) -> Option<&str> {
    Spelling::split(urn).map(|(_, name)| name)
}

impl Target {
    pub(crate) fn new(url: &str, profile: Profile) -> Result<Self, SetupError> {
        let url = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url =
            url.ok_or_else(|| SetupError::new("the URL must begin with http:// or https://"))?;
        // Each request gets its own connection, so that one that a server drops fails no other case.
        let http = reqwest::Client::builder()
            .redirect(reqwest::redirect::Policy::none())
            .pool_max_idle_per_host(0)
            .connect_timeout(Duration::from_secs(10))
            .user_agent(concat!("forrst-conformance/", env!("CARGO_PKG_VERSION")));
        let is_local = matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"));
        Ok(Self {
            url,
            http: if is_local { http.no_proxy() } else { http }.build().map_err(SetupError::new)?,
            first_headers: headers(&profile.headers)?,
            second_headers: headers(profile.second_headers.as_ref().unwrap_or(&profile.headers))?,
            profile,
            spelling: SPELLINGS[0],
            extensions: BTreeSet::new(),
            capabilities: Value::Null,
            has_test_service: false,
            receiver: None,
        })
    }

    pub(crate) fn urn(&self, extension: &str) -> String {
        format!("{}{extension}", self.spelling)
    }

    pub(crate) fn headers(&self, second: bool) -> &HeaderMap {
        if second { &self.second_headers } else { &self.first_headers }
    }

    /// Takes in what the server says of itself.
    pub(crate) fn learn(&mut self, capabilities: Value) {
        let urns: Vec<&str> = items(&capabilities["extensions"], "urn").collect();
        self.extensions = urns.iter().filter_map(|urn| name_of(urn)).map(str::to_owned).collect();
        let listed = |prefix: &&str| urns.iter().any(|urn| urn.starts_with(prefix));
        self.spelling = SPELLINGS.into_iter().find(listed).unwrap_or(SPELLINGS[0]);
        self.has_test_service =
            items(&capabilities["functions"], "name").any(|it| it == "conformance.work");
        self.capabilities = capabilities;

        // A run that was given a function calls no other.
        self.has_test_service &= self.profile.function.is_none();
        if self.has_test_service {
            let (profile, work) =
                (&mut self.profile, |arguments| Subject::new("conformance.work", arguments));
            let fail = json!({"code": "CONFORMANCE_FAILURE", "message": "as it was asked to"});
            profile.function = Some(work(json!({"duration_ms": 2000, "output": {"answer": 42}})));
            profile.other_arguments = Some(json!({"duration_ms": 2000, "output": "another"}));
            profile.failing = Some(work(json!({"duration_ms": 200, "fail": fail})));
            if profile.headers.is_empty()
                && profile.context.is_empty()
                && profile.second_headers.is_none()
            {
                profile.context.insert("caller".into(), unique("conformance").into());
                profile
                    .second_context
                    .get_or_insert_default()
                    .insert("caller".into(), unique("second").into());
            }
        }
    }

    /// Finds out by trying which spelling the server takes, and which extensions it has but does not list.
    pub(crate) async fn probe(&mut self, patience: Duration) {
        let listed = self.spelling;
        for spelling in [listed].into_iter().chain(SPELLINGS.into_iter().filter(|it| *it != listed))
        {
            let session = Session::new(Arc::new(Self { spelling, ..self.clone() }));
            let found = tokio::time::timeout(patience, answered_extensions(&session)).await;
            session.tidy().await;
            if let Some(found) = found.ok().filter(|found| !found.is_empty()) {
                self.spelling = spelling;
                return self.extensions.extend(found);
            }
        }
    }
}

pub(crate) async fn capabilities(session: &Session) -> Check<Value> {
    let answer = session.call(CAPABILITIES.name(), json!({})).send().await?;
    Ok(answer.json["result"].clone())
}

/// The extensions whose data comes back when they are declared.
async fn answered_extensions(session: &Session) -> Vec<String> {
    let (ping, accept) = (|| session.call(PING, json!({})), json!({"preferred": true}));
    let mut probes = vec![
        ("deadline", ping().with("deadline", json!({"value": 30, "unit": "second"}))),
        (
            "tracing",
            ping().with("tracing", json!({"trace_id": unique("tr"), "span_id": unique("sp")})),
        ),
    ];
    if let Ok(work) = session.work() {
        let work = work.with("async", accept);
        let unlisted = |name| !session.target.extensions.contains(name);
        let others = [
            ("idempotency", json!({"key": unique("key")})),
            ("priority", json!({"level": "normal"})),
        ];
        probes.extend(
            others
                .into_iter()
                .filter(|it| unlisted(it.0))
                .map(|it| (it.0, work.clone().with(it.0, it.1))),
        );
        probes.push(("async", work));
    }
    let answers = probes.iter().map(|(name, draft)| async {
        draft
            .send()
            .await
            .ok()
            .filter(|answer| answer.data(name).is_object())
            .map(|_| (*name).to_owned())
    });
    futures_util::future::join_all(answers).await.into_iter().flatten().collect()
}

/// The strings of a list whose items are strings, or objects with such a `member`.
fn items<'a>(list: &'a Value, member: &'a str) -> impl Iterator<Item = &'a str> {
    list.as_array()
        .into_iter()
        .flatten()
        .filter_map(move |item| item.as_str().or(item[member].as_str()))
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

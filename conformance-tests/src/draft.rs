//! A request that can still be changed, and how it is sent.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use http::{HeaderMap, HeaderName, HeaderValue, Method, header::CONTENT_TYPE};
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::{
    Finding,
    case::{Check, skip},
    exchange::{Exchange, Wire, excerpt, show_headers},
    pace::delay_asked,
    session::{Session, unique},
};

pub(crate) const MAX_RESPONSE_BYTES: usize = 16 << 20;
/// How long a change may take to show on every node.
const SETTLING: Duration = Duration::from_secs(8);

#[derive(Clone)]
pub(crate) struct Draft<'a> {
    pub(crate) session: &'a Session,
    pub(crate) document: Value,
    pub(crate) body: Body,
    pub(crate) method: Method,
    pub(crate) headers: HeaderMap,
    pub(crate) as_second: bool,
    /// Whether the answer may take as long as a long-running function does.
    pub(crate) is_slow: bool,
}

/// What is sent.
#[derive(Clone)]
pub(crate) enum Body {
    Document,
    /// The document with the members of each object in the opposite order, and white space.
    Reordered,
    Bytes(Vec<u8>),
}

impl<'a> Draft<'a> {
    pub(crate) fn new(session: &'a Session, document: Value) -> Self {
        let headers =
            HeaderMap::from_iter([(CONTENT_TYPE, HeaderValue::from_static("application/json"))]);
        let (body, method) = (Body::Document, Method::POST);
        Self { session, document, body, method, headers, as_second: false, is_slow: false }
    }

    /// Declares the extension with that name, in the spelling that the server takes.
    pub(crate) fn with(self, extension: &str, options: Value) -> Self {
        let urn = self.session.target.urn(extension);
        self.declaring(&urn, options)
    }

    pub(crate) fn declaring(self, urn: &str, options: Value) -> Self {
        let declaration = json!({"urn": urn, "options": options});
        self.edit(|document| match &mut document["extensions"] {
            Value::Array(declared) => declared.push(declaration),
            none => *none = json!([declaration]),
        })
    }

    /// Asks for an acceptance, if the server has the async extension.
    pub(crate) fn preferring_async(self) -> Self {
        match self.session.target.has("async") {
            true => self.with("async", json!({"preferred": true})),
            false => self,
        }
    }

    pub(crate) fn edit(mut self, change: impl FnOnce(&mut Value)) -> Self {
        change(&mut self.document);
        self
    }

    /// Replaces the member at the JSON Pointer `path`, or leaves it out.
    pub(crate) fn changed(self, path: &str, value: Option<Value>) -> Self {
        let (parent, name) = path.rsplit_once('/').unwrap_or_default();
        self.edit(|document| {
            if let Some(Value::Object(members)) = document.pointer_mut(parent) {
                match value {
                    Some(value) => members.insert(name.to_owned(), value),
                    None => members.remove(name),
                };
            }
        })
    }

    pub(crate) fn at_version(self, version: Option<&str>) -> Self {
        self.changed("/call/version", version.map(Value::from))
    }

    pub(crate) fn reordered(self) -> Self {
        Self { body: Body::Reordered, ..self }
    }

    pub(crate) fn header(mut self, name: &'static str, value: &'static str) -> Self {
        self.headers.insert(HeaderName::from_static(name), HeaderValue::from_static(value));
        self
    }

    /// Sends it as the second caller, or skips the case if there is none.
    pub(crate) fn by_second_caller(mut self) -> Check<Self> {
        let target = &self.session.target;
        let context = target.profile.second_context.as_ref();
        if target.headers(true) == target.headers(false)
            && context.is_none_or(|it| *it == target.profile.context)
        {
            return skip("the profile has no second_headers or second_context of another caller");
        }
        self.as_second = true;
        Ok(self.edit(|document| {
            context.into_iter().for_each(|it| document["context"] = it.clone().into());
        }))
    }

    /// Claims that name as `context.caller`. A server that authenticates its callers takes no notice.
    pub(crate) fn by_caller(self, name: &str) -> Self {
        self.edit(|document| document["context"]["caller"] = name.into())
    }

    /// Sends it until the answer `is_it`, for a change that takes a moment to show. Gives the last answer.
    pub(crate) async fn send_until(&self, is_it: impl Fn(&Wire) -> bool) -> Check<Exchange<'a>> {
        let (mut draft, began) = (self.clone(), Instant::now());
        loop {
            let answer = draft.send().await?;
            if is_it(&answer) || began.elapsed() > SETTLING {
                return Ok(answer);
            }
            self.session.clock.stopped_for(sleep(Duration::from_millis(200))).await;
            draft.document["id"] = unique("req").into();
        }
    }

    /// Sends it, and again for as long as the server limits it. Fails the case if no response comes.
    pub(crate) async fn send(&self) -> Check<Exchange<'a>> {
        let (session, mut draft) = (self.session, self.clone());
        let function = self.document["call"]["function"].as_str().unwrap_or_default();
        let pace = &session.target.pace;
        loop {
            let answer = match self.is_slow {
                true => session.patiently(draft.send_once()).await?,
                false => draft.send_once().await?,
            };
            let Some(delay) = delay_asked(&answer) else {
                pace.note_served(function);
                return Ok(answer);
            };
            if !pace.note_limited(function, delay) {
                return Err(session.unanswered(format!(
                    "an answer other than RATE_LIMITED within {:?}; raise --timeout, or lower --parallel",
                    pace.patience()
                )));
            }
            // Cases that were limited together should not all come back together.
            session.clock.stopped_for(sleep(delay.mul_f64(1.0 + fastrand::f64() / 2.0))).await;
            // An id that a case has chosen is kept.
            if draft.document["id"].as_str().is_some_and(|id| id.starts_with("req_")) {
                draft.document["id"] = unique("req").into();
            }
        }
    }

    /// Sends it, and takes `RATE_LIMITED` for an answer.
    pub(crate) async fn send_once(&self) -> Check<Exchange<'a>> {
        let (session, began) = (self.session, Instant::now());
        let body = match &self.body {
            Body::Document => self.document.to_string().into_bytes(),
            Body::Reordered => reordered(&self.document).into_bytes(),
            Body::Bytes(bytes) => bytes.clone(),
        };
        let shown = format!("{}\n{}\n{}", self.method, show_headers(&self.headers), excerpt(&body));
        session.note_request(&shown);

        let mut headers = session.target.headers(self.as_second).clone();
        headers.extend(self.headers.clone());
        let request = session.target.http.request(self.method.clone(), session.target.url.clone());
        let request_bytes = body.len();
        let (status, headers, body) =
            receive(request.headers(headers).body(body)).await.map_err(|why| {
                Finding::unanswered(format!("an HTTP response, but: {why}"), shown.clone())
            })?;
        let wire = Arc::new(Wire {
            request: self.document.clone(),
            request_bytes,
            as_second: self.as_second,
            shown,
            status,
            headers,
            json: serde_json::from_slice(&body).unwrap_or(Value::Null),
            body: excerpt(&body),
            elapsed: began.elapsed(),
        });
        session.note_response(&wire);
        Ok(Exchange { session, wire })
    }
}

fn reordered(value: &Value) -> String {
    let (open, parts, close): (_, Vec<String>, _) = match value {
        Value::Object(members) => {
            let member = |(name, it)| format!("{} :\t{}", json!(name), reordered(it));
            ('{', members.iter().rev().map(member).collect(), '}')
        }
        Value::Array(items) => ('[', items.iter().map(reordered).collect(), ']'),
        _ => return value.to_string(),
    };
    format!("\n {open} {} {close}\r\n", parts.join(" , "))
}

async fn receive(request: reqwest::RequestBuilder) -> Result<(u16, HeaderMap, Vec<u8>), String> {
    let describe = |error: reqwest::Error| {
        let error: &dyn std::error::Error = &error.without_url();
        std::iter::successors(Some(error), |error| error.source())
            .last()
            .unwrap_or(error)
            .to_string()
    };
    let (mut response, mut body) = (request.send().await.map_err(describe)?, Vec::new());
    while let Some(chunk) = response.chunk().await.map_err(describe)? {
        body.extend(chunk);
        if body.len() > MAX_RESPONSE_BYTES {
            return Err(format!("the body is over {MAX_RESPONSE_BYTES} bytes"));
        }
    }
    Ok((response.status().as_u16(), response.headers().clone(), body))
}

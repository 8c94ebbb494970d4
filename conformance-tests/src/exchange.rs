//! One request and its response, as they were on the wire.

use std::time::{Duration, Instant};

use http::{HeaderMap, HeaderName, HeaderValue, Method, header::CONTENT_TYPE};
use serde_json::{Value, json};

use crate::{
    Finding,
    case::{Check, Stop},
    session::Session,
};

const MAX_RESPONSE_BYTES: usize = 16 << 20;

/// A request that can still be changed.
#[derive(Clone)]
pub(crate) struct Draft<'a> {
    pub(crate) session: &'a Session,
    pub(crate) document: Value,
    /// Sent in place of the document.
    pub(crate) bytes: Option<Vec<u8>>,
    pub(crate) method: Method,
    pub(crate) headers: HeaderMap,
    pub(crate) as_second: bool,
}

impl<'a> Draft<'a> {
    pub(crate) fn new(session: &'a Session, document: Value) -> Self {
        let headers =
            HeaderMap::from_iter([(CONTENT_TYPE, HeaderValue::from_static("application/json"))]);
        Self { session, document, bytes: None, method: Method::POST, headers, as_second: false }
    }

    /// Declares the extension with that name, in the spelling that the server takes.
    pub(crate) fn with(self, extension: &str, options: Value) -> Self {
        let declaration = json!({"urn": self.session.target.urn(extension), "options": options});
        self.edit(|document| match &mut document["extensions"] {
            Value::Array(declared) => declared.push(declaration),
            none => *none = json!([declaration]),
        })
    }

    pub(crate) fn edit(mut self, change: impl FnOnce(&mut Value)) -> Self {
        change(&mut self.document);
        self
    }

    pub(crate) fn header(mut self, name: &'static str, value: &'static str) -> Self {
        self.headers.insert(HeaderName::from_static(name), HeaderValue::from_static(value));
        self
    }

    /// Sends it as the second caller, or skips the case if there is none.
    pub(crate) fn by_second_caller(mut self) -> Check<Self> {
        let profile = &self.session.target.profile;
        if profile.second_headers.is_none() && profile.second_context.is_none() {
            return crate::case::skip("the profile names no second caller");
        }
        self.as_second = true;
        Ok(self.edit(|document| {
            profile.second_context.iter().for_each(|it| document["context"] = it.clone().into());
        }))
    }

    /// Fails the case if no HTTP response comes.
    pub(crate) async fn send(&self) -> Check<Exchange<'a>> {
        let (session, began) = (self.session, Instant::now());
        let body = self.bytes.clone().unwrap_or_else(|| self.document.to_string().into_bytes());
        let own = self.headers.iter().map(|(name, value)| format!("{name}: {}\n", text(value)));
        let shown = format!("{}\n{}\n{}", self.method, own.collect::<String>(), excerpt(&body));
        session.note_request(&shown);

        let mut headers = session.target.headers(self.as_second).clone();
        headers.extend(self.headers.clone());
        let request = session.target.http.request(self.method.clone(), session.target.url.clone());
        let (status, headers, body) =
            receive(request.headers(headers).body(body)).await.map_err(|why| {
                Stop::Broken(Box::new(Finding::unanswered(
                    format!("an HTTP response, but: {why}"),
                    shown.clone(),
                )))
            })?;
        let json = serde_json::from_slice(&body).unwrap_or(Value::Null);
        let (request, elapsed) = (self.document.clone(), began.elapsed());
        let exchange = Exchange { session, request, shown, status, headers, body, json, elapsed };
        session.note_response(&exchange, self.as_second);
        Ok(exchange)
    }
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

pub(crate) struct Exchange<'a> {
    pub(crate) session: &'a Session,
    /// The document that was sent.
    pub(crate) request: Value,
    pub(crate) shown: String,
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) body: Vec<u8>,
    /// The body, or null if it is not JSON.
    pub(crate) json: Value,
    pub(crate) elapsed: Duration,
}

impl Exchange<'_> {
    /// Ends the case unless `holds`. `expected` completes the sentence "expected …".
    pub(crate) fn require(
        &self,
        requirement: &'static str,
        holds: bool,
        expected: impl Into<String>,
    ) -> Check {
        self.demand(requirement, holds.then_some(()), expected)
    }

    /// As [`Exchange::require`], for a value that has to be there.
    pub(crate) fn demand<T>(
        &self,
        requirement: &'static str,
        value: Option<T>,
        expected: impl Into<String>,
    ) -> Check<T> {
        self.session.note_check(requirement);
        value.ok_or_else(|| {
            let finding =
                Finding::broken(requirement, expected.into(), self.shown.clone(), self.show());
            Stop::Broken(Box::new(finding))
        })
    }

    /// Ends the case unless the response has an error with that code.
    pub(crate) fn require_error(&self, requirement: &'static str, code: &str) -> Check<&Value> {
        let found = self.errors().iter().find(|error| error["code"] == code);
        self.demand(requirement, found, format!("an error with the code {code}"))
    }

    /// Ends the case unless the response is a success, and returns its result.
    pub(crate) fn require_result(&self, requirement: &'static str) -> Check<&Value> {
        let result = self.json.get("result").filter(|_| self.errors().is_empty());
        self.demand(requirement, result, "a result and no errors")
    }

    pub(crate) fn errors(&self) -> &[Value] {
        match (&self.json["errors"], &self.json["error"]) {
            (Value::Array(errors), _) => errors,
            // One page of the published text allows this form for a single error.
            (_, error @ Value::Object(_)) => std::slice::from_ref(error),
            _ => &[],
        }
    }

    pub(crate) fn has_error(&self, code: &str) -> bool {
        self.errors().iter().any(|error| error["code"] == code)
    }

    /// The data of the extension with that name in either spelling, or null.
    pub(crate) fn data(&self, extension: &str) -> &Value {
        let mut replies = self.json["extensions"].as_array().into_iter().flatten();
        let named = |reply: &&Value| {
            reply["urn"].as_str().and_then(crate::target::name_of) == Some(extension)
        };
        replies.find(named).map_or(&Value::Null, |reply| &reply["data"])
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub(crate) fn show(&self) -> String {
        format!("HTTP {}\n{}\n{}", self.status, show_headers(&self.headers), excerpt(&self.body))
    }
}

/// A line for each header that holds no credentials.
pub(crate) fn show_headers(headers: &HeaderMap) -> String {
    let hidden = [http::header::SET_COOKIE, http::header::AUTHORIZATION];
    let shown = headers.iter().filter(|(name, _)| !hidden.contains(name));
    shown.map(|(name, value)| format!("{name}: {}\n", text(value))).collect()
}

fn text(value: &HeaderValue) -> String {
    excerpt(value.as_bytes())
}

pub(crate) fn excerpt(bytes: &[u8]) -> String {
    const SHOWN: usize = 2000;
    match bytes.split_at_checked(SHOWN) {
        Some((start, rest)) if !rest.is_empty() => {
            format!("{}… ({} more bytes)", String::from_utf8_lossy(start), rest.len())
        }
        _ => String::from_utf8_lossy(bytes).into_owned(),
    }
}

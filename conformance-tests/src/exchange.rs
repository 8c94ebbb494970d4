//! One request and its response, as they were on the wire.

use std::{ops::Deref, sync::Arc, time::Duration};

use http::HeaderMap;
use serde_json::Value;

use crate::{
    Finding, Subject,
    case::Check,
    extension::name_of,
    forms::{duration, is_expected, items},
    session::Session,
    shape::{Shape, shape},
};

pub(crate) struct Wire {
    /// The document that was sent, or null if the body was none.
    pub(crate) request: Value,
    pub(crate) request_bytes: usize,
    pub(crate) as_second: bool,
    /// The request, as a report shows it.
    pub(crate) shown: String,
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    /// The start of the response's body.
    pub(crate) body: String,
    /// The body, or null if it is not JSON.
    pub(crate) json: Value,
    pub(crate) elapsed: Duration,
}

impl Wire {
    pub(crate) fn function(&self) -> &str {
        self.request["call"]["function"].as_str().unwrap_or_default()
    }

    /// The options with which the request declared that extension, or null.
    pub(crate) fn options(&self, extension: &str) -> &Value {
        entry(&self.request, extension).map_or(&Value::Null, |it| &it["options"])
    }

    pub(crate) fn errors(&self) -> &[Value] {
        match (&self.json["errors"], &self.json["error"]) {
            (Value::Array(errors), _) => errors,
            // One page of the published text allows this form for a single error.
            (_, error @ Value::Object(_)) => std::slice::from_ref(error),
            _ => &[],
        }
    }

    pub(crate) fn error(&self, code: &str) -> Option<&Value> {
        self.errors().iter().find(|error| error["code"] == code)
    }

    pub(crate) fn has_error(&self, code: &str) -> bool {
        self.error(code).is_some()
    }

    /// The result, if the response is a success.
    pub(crate) fn result(&self) -> Option<&Value> {
        self.json.get("result").filter(|_| self.errors().is_empty())
    }

    /// The data of the extension with that name in either spelling, or null.
    pub(crate) fn data(&self, extension: &str) -> &Value {
        entry(&self.json, extension).map_or(&Value::Null, |it| &it["data"])
    }

    /// That data, to be judged.
    pub(crate) fn data_of(&self, extension: &str) -> Shape<'_> {
        shape("the extension's data", self.data(extension))
    }

    /// The result, to be judged.
    pub(crate) fn returned(&self) -> Shape<'_> {
        shape("the result", &self.json["result"])
    }

    /// The details of the first error, to be judged.
    pub(crate) fn details(&self) -> Shape<'_> {
        shape(
            "the error's details",
            self.errors().first().map_or(&Value::Null, |it| &it["details"]),
        )
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub(crate) fn show(&self) -> String {
        format!("HTTP {}\n{}\n{}", self.status, show_headers(&self.headers), self.body)
    }
}

/// An extension's entry in a request or a response.
pub(crate) fn entry<'a>(document: &'a Value, extension: &str) -> Option<&'a Value> {
    let named = |it: &&Value| it["urn"].as_str().and_then(name_of) == Some(extension);
    items(&document["extensions"]).iter().find(named)
}

/// An exchange in the hands of the case that judges it.
#[derive(Clone)]
pub(crate) struct Exchange<'a> {
    pub(crate) session: &'a Session,
    pub(crate) wire: Arc<Wire>,
}

impl Deref for Exchange<'_> {
    type Target = Wire;

    fn deref(&self) -> &Wire {
        &self.wire
    }
}

impl Exchange<'_> {
    fn finding(&self, requirement: &'static str, expected: String) -> Finding {
        Finding::broken(requirement, expected, self.shown.clone(), self.show())
    }

    /// As [`Session::judge`]. `expected` completes the sentence "expected …".
    pub(crate) fn require(
        &self,
        requirement: &'static str,
        holds: bool,
        expected: impl Into<String>,
    ) -> Check {
        self.session.judge(requirement, holds, || self.finding(requirement, expected.into()))
    }

    pub(crate) fn require_fit(&self, requirement: &'static str, shape: Shape<'_>) -> Check {
        self.require(requirement, shape.amiss.is_none(), shape.amiss.unwrap_or_default())
    }

    /// Requires a success with that result.
    pub(crate) fn require_value(&self, requirement: &'static str, expected: Value) -> Check {
        let holds = self.result().is_some_and(|it| is_expected(&expected, it));
        self.require(requirement, holds, format!("the result {expected} and no errors"))
    }

    /// Requires that the header `Retry-After` has the duration `asked`.
    pub(crate) fn require_retry_after(&self, requirement: &'static str, asked: &Value) -> Check {
        let header = self.header("retry-after").and_then(|it| it.trim().parse::<u32>().ok());
        let both = header.zip(duration(asked));
        let holds =
            both.is_some_and(|(it, asked)| (f64::from(it) - asked.as_secs_f64()).abs() < 1.0);
        self.require(requirement, holds, "the retry_after in Retry-After, in whole seconds")
    }

    /// Ends the case unless the value is there, whatever the requirement's level.
    pub(crate) fn demand<T>(
        &self,
        requirement: &'static str,
        value: Option<T>,
        expected: impl Into<String>,
    ) -> Check<T> {
        self.session.note_check(requirement);
        value.ok_or_else(|| self.finding(requirement, expected.into()).into())
    }

    /// Ends the case unless the response has an error with that code.
    pub(crate) fn require_error(&self, requirement: &'static str, code: &str) -> Check<&Value> {
        self.demand(requirement, self.error(code), format!("an error with the code {code}"))
    }

    /// Ends the case unless the response is a success, and returns its result.
    pub(crate) fn require_result(&self, requirement: &'static str) -> Check<&Value> {
        self.demand(requirement, self.result(), "a result and no errors")
    }

    /// Requires that `actual` is the result that the profile gives for `subject`, if it gives one.
    pub(crate) fn require_result_of(
        &self,
        requirement: &'static str,
        subject: &Subject,
        actual: &Value,
    ) -> Check {
        self.session.expected(requirement, subject).map_or(Ok(()), |expected| {
            self.require(
                requirement,
                is_expected(expected, actual),
                format!("the result {expected}"),
            )
        })
    }
}

/// A line for each header that holds no credentials.
pub(crate) fn show_headers(headers: &HeaderMap) -> String {
    let hidden = [http::header::SET_COOKIE, http::header::AUTHORIZATION];
    let shown = headers.iter().filter(|(name, _)| !hidden.contains(name));
    shown.map(|(name, value)| format!("{name}: {}\n", excerpt(value.as_bytes()))).collect()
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

//! What one case has to work with, and what it has done so far.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use forrst_core::{WireDuration, extension};
use futures_util::future::join_all;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use crate::{
    Subject,
    case::{Check, skip},
    exchange::{Draft, Exchange},
    target::Target,
};

pub(crate) const STATUS: &str = extension::STATUS.name();
pub(crate) const CANCEL: &str = extension::CANCEL.name();
pub(crate) const LIST: &str = extension::LIST.name();
pub(crate) const PING: &str = forrst_core::system::PING.name();

pub(crate) struct Session {
    pub(crate) target: Arc<Target>,
    pub(crate) trail: Mutex<Trail>,
}

#[derive(Default)]
pub(crate) struct Trail {
    pub(crate) checked: BTreeSet<&'static str>,
    pub(crate) last_request: String,
    /// The answer to the last request, if it has come.
    pub(crate) last_response: Option<String>,
    /// The operations that this case has started and not seen end, and whether as the second caller.
    unfinished: BTreeMap<String, bool>,
}

/// An operation that a case has started.
pub(crate) struct Started<'a> {
    pub(crate) id: String,
    pub(crate) acceptance: Exchange<'a>,
}

impl<'a> Started<'a> {
    /// The operation that `acceptance` announces, or a skip if it is a direct answer.
    pub(crate) fn by(acceptance: Exchange<'a>) -> Check<Self> {
        let data = acceptance.data("async");
        let id = data["operation_id"].as_str().filter(|id| !id.is_empty());
        let succeeded = acceptance.json.get("result").is_some() && acceptance.errors().is_empty();
        if id.is_none() && succeeded && (data.is_null() || data["status"] == "completed") {
            return skip(
                "the server answered directly, as it may; give a function that takes longer",
            );
        }
        let id = acceptance.demand("ASYNC-001", id, "async data with an operation_id")?.to_owned();
        Ok(Self { id, acceptance })
    }
}

/// Text that no other run has used.
pub(crate) fn unique(prefix: &str) -> String {
    format!("{prefix}_{:032x}", fastrand::u128(..))
}

impl Session {
    pub(crate) fn new(target: Arc<Target>) -> Self {
        Self { target, trail: Mutex::default() }
    }

    /// A valid request with a fresh id. The protocol's own functions get their version.
    pub(crate) fn call(&self, function: &str, arguments: Value) -> Draft<'_> {
        let mut document = json!({
            "protocol": {"name": "forrst", "version": "0.1.0"},
            "id": unique("req"),
            "call": {"function": function, "arguments": arguments},
        });
        if function.starts_with("urn:cline:forrst:") {
            document["call"]["version"] = "1.0.0".into();
        }
        if !self.target.profile.context.is_empty() {
            document["context"] = self.target.profile.context.clone().into();
        }
        Draft::new(self, document)
    }

    /// A request whose body is exactly `bytes`.
    pub(crate) fn raw(&self, bytes: impl Into<Vec<u8>>) -> Draft<'_> {
        Draft { bytes: Some(bytes.into()), ..Draft::new(self, Value::Null) }
    }

    /// A call of the test service's function `conformance.NAME`, or a skip.
    pub(crate) fn test_call(&self, name: &str, arguments: Value) -> Check<Draft<'_>> {
        match self.target.has_test_service {
            true => Ok(self.call(&format!("conformance.{name}"), arguments)),
            false => skip("the server does not have the test service"),
        }
    }

    /// A call of the long-running function, with no extension, or a skip.
    pub(crate) fn work(&self) -> Check<Draft<'_>> {
        self.subject(self.target.profile.function.as_ref(), "no long-running function was given")
    }

    /// As [`Session::work`], with the second set of arguments.
    pub(crate) fn other_work(&self) -> Check<Draft<'_>> {
        let Some(other) = self.target.profile.other_arguments.clone() else {
            return skip("the profile has no other_arguments");
        };
        Ok(self.work()?.edit(|document| document["call"]["arguments"] = other))
    }

    /// A call of the function that fails, with no extension, or a skip.
    pub(crate) fn failing_work(&self) -> Check<Draft<'_>> {
        self.subject(self.target.profile.failing.as_ref(), "the profile has no failing function")
    }

    fn subject(&self, subject: Option<&Subject>, otherwise: &str) -> Check<Draft<'_>> {
        let Some(Subject { name, version, arguments }) = subject else { return skip(otherwise) };
        let draft = self.call(name, arguments.clone());
        Ok(draft.edit(|document| {
            version.iter().for_each(|it| document["call"]["version"] = it.as_str().into())
        }))
    }

    /// Skips the case unless the server has the extension with that name.
    pub(crate) fn needs(&self, extension: &str) -> Check {
        match self.target.extensions.contains(extension) {
            true => Ok(()),
            false => skip(format!("the server does not have the {extension} extension")),
        }
    }

    /// Sends `draft` with the async extension preferred, and expects an acceptance.
    pub(crate) async fn start<'a>(&self, draft: Draft<'a>) -> Check<Started<'a>> {
        Started::by(draft.with("async", json!({"preferred": true})).send().await?)
    }

    pub(crate) async fn status(&self, id: &str) -> Check<Exchange<'_>> {
        self.call(STATUS, json!({"operation_id": id})).send().await
    }

    /// Polls until the operation is final, and returns the last answer. `each` sees every answer.
    pub(crate) async fn follow(
        &self,
        started: &Started<'_>,
        mut each: impl FnMut(&Exchange<'_>) -> Check + Send,
    ) -> Check<Exchange<'_>> {
        let hint = |value: &Value| {
            serde_json::from_value::<WireDuration>(value["retry_after"].clone()).ok()
        };
        let mut delay = hint(started.acceptance.data("async"));
        loop {
            // A hint is followed only so far, or a server that asks for a minute could not be checked.
            let (least, most) = (Duration::from_millis(200), Duration::from_secs(1));
            sleep(delay.map_or(least, Into::into).clamp(least, most)).await;
            let answer = self.status(&started.id).await?;
            let status =
                answer.demand("ASYNC-002", status_in(&answer), "the operation's status")?;
            let ended = !matches!(status, "pending" | "processing");
            each(&answer)?;
            if ended {
                return Ok(answer);
            }
            delay = hint(&answer.json["result"]).or(delay);
        }
    }

    pub(crate) fn note_check(&self, requirement: &'static str) {
        self.trail.lock().checked.insert(requirement);
    }

    pub(crate) fn note_request(&self, shown: &str) {
        let mut trail = self.trail.lock();
        (trail.last_request, trail.last_response) = (shown.to_owned(), None);
    }

    pub(crate) fn note_response(&self, exchange: &Exchange<'_>, as_second: bool) {
        let (mut trail, call) = (self.trail.lock(), &exchange.request["call"]);
        trail.last_response = Some(exchange.show());
        let function = call["function"].as_str().unwrap_or_default();
        if function == STATUS || function == CANCEL {
            if status_in(exchange).is_some_and(|status| !matches!(status, "pending" | "processing"))
            {
                trail
                    .unfinished
                    .remove(call["arguments"]["operation_id"].as_str().unwrap_or_default());
            }
        } else if let Some(id) = exchange.data("async")["operation_id"].as_str() {
            trail.unfinished.insert(id.to_owned(), as_second);
        }
    }

    /// Cancels what the case has started and left running.
    pub(crate) async fn tidy(&self) {
        let unfinished = std::mem::take(&mut self.trail.lock().unfinished);
        let cancels = unfinished.into_iter().map(|(id, as_second)| async move {
            let cancel = self.call(CANCEL, json!({"operation_id": id}));
            if as_second { cancel.by_second_caller()? } else { cancel }.send().await.map(drop)
        });
        let _ = timeout(Duration::from_secs(2), join_all(cancels)).await;
    }
}

/// The status that an answer of `status` gives, in either of the forms for a failure.
pub(crate) fn status_in<'a>(answer: &'a Exchange<'_>) -> Option<&'a str> {
    answer.json["result"]["status"]
        .as_str()
        .or(answer.has_error("ASYNC_OPERATION_FAILED").then_some("failed"))
}

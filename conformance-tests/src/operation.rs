//! Starting operations, following them, and cleaning up after them.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use forrst_core::extension;
use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::{
    case::{Check, lacks},
    draft::Draft,
    exchange::{Exchange, Wire},
    forms::duration,
    session::Session,
};

pub(crate) const STATUS: &str = extension::STATUS.name();
pub(crate) const CANCEL: &str = extension::CANCEL.name();
pub(crate) const LIST: &str = extension::LIST.name();

impl Wire {
    /// The id in the async data.
    pub(crate) fn operation_id(&self) -> Option<&str> {
        self.data("async")["operation_id"].as_str().filter(|id| !id.is_empty())
    }

    /// Whether the response announces an operation in place of its outcome.
    pub(crate) fn is_acceptance(&self) -> bool {
        let data = self.data("async");
        self.errors().is_empty() && !data.is_null() && data["status"] != "completed"
    }

    /// The status that an answer of `status` gives, in either of the forms for a failure.
    pub(crate) fn record_status(&self) -> Option<&str> {
        let failed = self.has_error("ASYNC_OPERATION_FAILED").then_some("failed");
        self.json["result"]["status"].as_str().or(failed)
    }

    /// The function's result in an answer of `status`, under either name.
    pub(crate) fn record_result(&self) -> Option<&Value> {
        let record = &self.json["result"];
        let result = record.get("result");
        result.filter(|it| !it.is_null()).or(record.get("output")).or(result)
    }
}

/// An operation that a case has started.
pub(crate) struct Started<'a> {
    pub(crate) id: String,
    pub(crate) acceptance: Exchange<'a>,
}

impl<'a> Started<'a> {
    /// The operation that `acceptance` announces.
    pub(crate) fn by(acceptance: Exchange<'a>) -> Check<Self> {
        if acceptance.result().is_some() && !acceptance.is_acceptance() {
            return lacks(
                "async",
                "the server answered directly and did not accept the call: it has to read the async \
                 URN and the option preferred, and the function has to take a second or more",
            );
        }
        let expected = match acceptance.errors() {
            [] => "async data with an operation_id",
            _ => {
                "an acceptance; are the function, its arguments and the headers those of a valid call?"
            }
        };
        let id = acceptance.demand("ASYNC-001", acceptance.operation_id(), expected)?.to_owned();
        Ok(Self { id, acceptance })
    }
}

impl Session {
    /// Sends `draft` with the async extension preferred, and expects an acceptance.
    pub(crate) async fn start<'a>(&self, draft: Draft<'a>) -> Check<Started<'a>> {
        self.needs("async")?;
        Started::by(draft.preferring_async().send().await?)
    }

    /// Starts the long-running function.
    pub(crate) async fn start_work(&self) -> Check<Started<'_>> {
        self.needs("async")?;
        self.start(self.work()?).await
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
        let mut delay = duration(&started.acceptance.data("async")["retry_after"]);
        self.patiently(async {
            loop {
                // A hint is followed only so far, or a server that asks for a minute could not be checked.
                let (least, most) = (Duration::from_millis(200), Duration::from_secs(1));
                sleep(delay.unwrap_or(least).clamp(least, most)).await;
                let answer = self.status(&started.id).await?;
                let status =
                    answer.demand("ASYNC-002", answer.record_status(), "the operation's status")?;
                let ended = !matches!(status, "pending" | "processing");
                each(&answer)?;
                if ended {
                    return Ok(answer);
                }
                delay = duration(&answer.json["result"]["retry_after"]).or(delay);
            }
        })
        .await
    }

    /// Follows an operation to its end, which has to be `completed`.
    pub(crate) async fn complete(&self, started: &Started<'_>) -> Check<Exchange<'_>> {
        let last = self.follow(started, |_| Ok(())).await?;
        let completed = last.record_status() == Some("completed");
        last.require("ASYNC-012", completed, "the status completed").map(|()| last)
    }

    /// Runs a call that `requirement` says succeeds, as an operation if it is one. Returns the result
    /// and the answer that has it.
    pub(crate) async fn outcome<'a>(
        &'a self,
        requirement: &'static str,
        draft: Draft<'a>,
    ) -> Check<(Value, Exchange<'a>)> {
        let mut answer = draft.clone().preferring_async().send().await?;
        if answer.has_error("EXTENSION_NOT_APPLICABLE") {
            answer = draft.send().await?;
        }
        if !answer.is_acceptance() {
            return Ok((answer.require_result(requirement)?.clone(), answer));
        }
        let last = self.complete(&Started::by(answer)?).await?;
        Ok((last.record_result().cloned().unwrap_or_default(), last))
    }

    /// Cancels what the case has started and not seen end.
    pub(crate) async fn tidy(&self) {
        let unfinished = unfinished(&self.trail.lock().exchanges);
        let cancels = unfinished.into_iter().map(|(id, as_second)| async move {
            let cancel = self.call(CANCEL, json!({"operation_id": id}));
            if as_second { cancel.by_second_caller()? } else { cancel }.send().await.map(drop)
        });
        self.clock.within(Duration::from_secs(5), join_all(cancels)).await;
    }
}

/// The operations that may still run, and whether the second caller started them.
fn unfinished(exchanges: &[Arc<Wire>]) -> BTreeMap<String, bool> {
    let mut unfinished = BTreeMap::new();
    for wire in exchanges {
        if [STATUS, CANCEL].contains(&wire.function()) {
            let ended =
                wire.record_status().is_some_and(|it| !matches!(it, "pending" | "processing"));
            if ended || wire.has_error("ASYNC_CANNOT_CANCEL") {
                let id = &wire.request["call"]["arguments"]["operation_id"];
                unfinished.remove(id.as_str().unwrap_or_default());
            }
        } else {
            // A server that stops waiting may name the work that goes on.
            let left = wire.error("DEADLINE_EXCEEDED").map(|it| &it["details"]["operation_id"]);
            let id = wire.operation_id().or(left.and_then(Value::as_str));
            unfinished.extend(id.map(|id| (id.to_owned(), wire.as_second)));
        }
    }
    unfinished
}

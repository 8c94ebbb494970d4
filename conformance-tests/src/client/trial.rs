//! What one case has to work with, and what it has found.

use std::time::Duration;

use forrst_core::system::CAPABILITIES;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{
    adapter::Adapter,
    script::{FUNCTION, OPERATION, Script, Seen, merged},
};
use crate::{
    Finding, Level,
    case::{Check, Stop, skip},
    exchange::excerpt,
    forms::is_expected,
    selection::Listed,
    session::Trail,
    shape::shape,
};

pub(super) struct Case {
    pub(super) listed: Listed,
    pub(super) run: for<'a> fn(&'a Trial) -> BoxFuture<'a, Check>,
}

/// Lists cases: `"area/name": ["CLIENT-001"] => an_async_fn_of_a_trial,`.
macro_rules! cases {
    ($($name:literal: [$($requirement:literal),+] => $run:path),* $(,)?) => {
        pub(super) const CASES: &[$crate::client::trial::Case] = &[$($crate::client::trial::Case {
            listed: $crate::selection::Listed { name: $name, requirements: &[$($requirement),+] },
            run: |trial| Box::pin($run(trial)),
        }),*];
    };
}
pub(super) use cases;

pub(super) struct Trial {
    pub(super) adapter: Adapter,
    pub(super) timeout: Duration,
    pub(super) trail: Mutex<Trail>,
}

impl Trial {
    /// Has the client do `action` against `script`. `more` is added to its task.
    pub(super) async fn play(
        &self,
        action: &str,
        more: Value,
        script: Script,
    ) -> Check<Played<'_>> {
        let stage = script
            .play()
            .await
            .map_err(|why| Stop::Skip(format!("cannot listen on loopback: {why}")))?;
        let task = match action {
            "call" | "start" => json!({"function": FUNCTION, "arguments": {"year": 2024}}),
            "resume" | "cancel" => json!({"operation_id": OPERATION}),
            _ => json!({}),
        };
        let task = merged(merged(task, json!({"action": action, "url": stage.url})), more);
        let report =
            match tokio::time::timeout(self.timeout, self.adapter.perform(task.clone())).await {
                Ok(Ok(report)) => report,
                Ok(Err(why)) => Err(format!("it cannot be started: {why}")),
                Err(_) => Err(format!("it has not ended within {:?}", self.timeout)),
            };
        let mut requests = stage.seen.lock().clone();
        requests.retain(|it| it.function() != CAPABILITIES.name());
        match report {
            Ok(report) if report["unsupported"] == true => {
                skip(format!("the adapter has no action {action}"))
            }
            Ok(report) => Ok(Played { trial: self, task, report, requests }),
            Err(instead) => Err(Finding::unreported(shown(&task, &requests), instead).into()),
        }
    }
}

fn shown(task: &Value, requests: &[Seen]) -> String {
    let line = |it: &Seen| {
        let time = (it.at - requests[0].at).as_millis();
        format!("\n{time:>6} ms  {}", excerpt(it.json.to_string().as_bytes()))
    };
    format!("The task: {task}{}", String::from_iter(requests.iter().take(12).map(line)))
}

/// What a client has done with one task.
pub(super) struct Played<'a> {
    trial: &'a Trial,
    task: Value,
    pub(super) report: Value,
    /// Without those of `capabilities`, which a client may ask for at any time.
    pub(super) requests: Vec<Seen>,
}

impl Played<'_> {
    pub(super) fn submits(&self) -> Vec<&Seen> {
        self.requests.iter().filter(|it| it.function() == FUNCTION).collect()
    }

    /// The time from each request to the next.
    pub(super) fn gaps(&self) -> Vec<Duration> {
        self.requests.windows(2).map(|pair| pair[1].at - pair[0].at).collect()
    }

    /// Unless `holds`, ends the case for a MUST, and goes on after a SHOULD. `expected` completes "expected …".
    pub(super) fn require(
        &self,
        requirement: &'static str,
        holds: bool,
        expected: impl Into<String>,
    ) -> Check {
        self.trial.trail.lock().checked.insert(requirement);
        if holds {
            return Ok(());
        }
        let report =
            format!("The adapter's report: {}", excerpt(self.report.to_string().as_bytes()));
        let finding = Finding::broken(
            requirement,
            expected.into(),
            shown(&self.task, &self.requests),
            report,
        );
        if finding.level == Level::Must {
            return Err(finding.into());
        }
        self.trial.trail.lock().note(finding);
        Ok(())
    }

    pub(super) fn require_result(&self, requirement: &'static str, expected: Value) -> Check {
        let holds = self.report.get("result").is_some_and(|it| is_expected(&expected, it));
        self.require(requirement, holds, format!("the result {expected}"))
    }

    /// `expected` has the members that the reported error has to have.
    pub(super) fn require_error(&self, requirement: &'static str, expected: Value) -> Check {
        let amiss = shape("the reported error", &self.report["error"]).is(expected).amiss;
        self.require(requirement, amiss.is_none(), amiss.unwrap_or_default())
    }

    /// Requires that the request after the one at `place`, if there is one, has waited that many milliseconds.
    pub(super) fn require_pause(
        &self,
        requirement: &'static str,
        place: usize,
        least: u128,
    ) -> Check {
        // Timers are not exact.
        let gap = self.gaps().get(place).map_or(least, Duration::as_millis);
        self.require(
            requirement,
            gap + 5 >= least,
            format!("{least} ms after request {}, and not {gap}", place + 1),
        )
    }
}

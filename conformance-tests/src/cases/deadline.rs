//! The deadline extension.

use std::time::Duration;

use serde_json::{Value, json};

use super::extensions::send_with;
use crate::{
    case::{Check, cases, skip},
    draft::Draft,
    exchange::Exchange,
    extension::days_from_now,
    forms::{duration, is_duration},
    operation::Started,
    session::{Session, unique},
};

cases! {
    "deadline/units": ["DEADLINE-001", "DEADLINE-009"] => units,
    "deadline/data": ["DEADLINE-002", "DEADLINE-003"] => data,
    "deadline/passed": ["DEADLINE-004"] => passed,
    "deadline/exceeded": ["DEADLINE-005"] => exceeded,
    "deadline/prompt" Alone: ["DEADLINE-005", "DEADLINE-006"] => prompt,
    "deadline/abandoned": ["DEADLINE-005", "DEADLINE-007"] => abandoned,
    "deadline/accepted": ["DEADLINE-010"] => accepted,
}

const NAME: &str = "deadline";
pub(super) const EXCEEDED: &str = "DEADLINE_EXCEEDED";
const HURRY: Duration = Duration::from_millis(100);

fn after(time: Duration) -> Value {
    json!({"value": time.as_millis() as u64, "unit": "millisecond"})
}

/// Sends a call that outlasts its deadline, and expects the error.
async fn send_hurried(draft: Draft<'_>) -> Check<Exchange<'_>> {
    let answer = send_with(draft, NAME, after(HURRY)).await?;
    if answer.is_acceptance() {
        return skip("the server met the deadline with an acceptance");
    }
    if answer.errors().is_empty() && answer.elapsed < HURRY {
        return skip(
            "the function ended within the deadline; give one that takes a second or more",
        );
    }
    answer.require_error("DEADLINE-005", EXCEEDED)?;
    Ok(answer)
}

async fn units(session: &Session) -> Check {
    session.needs(NAME)?;
    let relative = [(600_000, "millisecond"), (600, "second"), (10, "minute"), (1, "hour")];
    let relative = relative.map(|(value, unit)| json!({"value": value, "unit": unit}));
    for options in relative.into_iter().chain([days_from_now(1)]) {
        let answer = send_with(session.quick()?, NAME, options.clone()).await?;
        answer.require_result("DEADLINE-001")?;
        let (data, seconds) = (answer.data(NAME), |it| duration(it).map(|it| it.as_secs_f64()));
        let times = [&options, &data["elapsed"], &data["remaining"]].map(seconds);
        if let [Some(allowed), Some(elapsed), Some(remaining)] = times {
            let adds_up = ((elapsed + remaining) / allowed - 1.0).abs() < 0.02;
            let expected = format!("elapsed and remaining to add up to {allowed} seconds");
            answer.require("DEADLINE-009", adds_up, expected)?;
            let used = data["utilization"].as_f64();
            let fits = used.is_none_or(|it| (it - elapsed / allowed).abs() < 0.02);
            answer.require("DEADLINE-009", fits, "the elapsed part of the time as utilization")?;
        }
    }
    Ok(())
}

async fn data(session: &Session) -> Check {
    session.needs(NAME)?;
    let options = json!({"value": 450, "unit": "second"});
    let answer = send_with(session.quick()?, NAME, options.clone()).await?;
    let data = answer.data(NAME);
    answer.require(
        "DEADLINE-002",
        data["specified"] == options,
        format!("{options} as specified"),
    )?;
    let timed = is_duration(&data["elapsed"]) && is_duration(&data["remaining"]);
    answer.require("DEADLINE-002", timed, "durations as elapsed and remaining")?;
    let fraction = data["utilization"].as_f64().is_some_and(|it| (0.0..=1.0).contains(&it));
    answer.require("DEADLINE-003", fraction, "a utilization from 0 to 1")
}

async fn passed(session: &Session) -> Check {
    session.needs(NAME)?;
    let work = session.work().ok().map(Draft::preferring_async);
    for draft in [session.quick()?].into_iter().chain(work) {
        send_with(draft, NAME, days_from_now(-1)).await?.require_error("DEADLINE-004", EXCEEDED)?;
    }
    Ok(())
}

async fn exceeded(session: &Session) -> Check {
    session.needs(NAME)?;
    send_hurried(session.work()?).await.map(drop)
}

async fn prompt(session: &Session) -> Check {
    session.needs(NAME)?;
    let counter = session.test_call("count", json!({"name": unique("counter"), "delay_ms": 5000}));
    let (slow, least) = match counter {
        Ok(counter) => (counter, Duration::from_secs(5)),
        Err(_) => (session.work()?, Duration::from_secs(1)),
    };
    let travel = session.transcript().iter().map(|it| it.elapsed).min().unwrap_or_default();
    // One late answer may be a busy machine's.
    let mut answer = send_hurried(slow.clone()).await?;
    for _ in 0..2 {
        if answer.elapsed >= least + travel {
            answer = send_hurried(slow.clone()).await?;
        }
    }
    let expected = format!(
        "the error before the function's {least:?} were over, not after {:?}",
        answer.elapsed
    );
    answer.require("DEADLINE-006", answer.elapsed < least + travel, expected)
}

async fn abandoned(session: &Session) -> Check {
    session.needs(NAME)?;
    let name = unique("counter");
    let count =
        |delay_ms: u32| session.test_call("count", json!({"name": name, "delay_ms": delay_ms}));
    send_hurried(count(2000)?).await?;
    // This call outlasts the first, which would have counted by then had it gone on.
    let next = count(2500)?.send().await?;
    let expected = "the count 1, since the call before was abandoned";
    next.require("DEADLINE-007", next.json["result"] == 1, expected)
}

async fn accepted(session: &Session) -> Check {
    session.needs(NAME)?;
    session.needs("async")?;
    for _ in 0..3 {
        let work = session.work()?.preferring_async();
        let answer = send_with(work, NAME, after(Duration::from_millis(800))).await?;
        if !answer.has_error(EXCEEDED) {
            let last = session.follow(&Started::by(answer)?, |_| Ok(())).await?;
            let completed = last.record_status() == Some("completed");
            return last.require("DEADLINE-010", completed, "the status completed");
        }
    }
    skip("the server did not accept a call within the deadline")
}

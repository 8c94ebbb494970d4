//! The deadline extension.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize, Serializer};

use crate::{TimeUnit, Timestamp, WireDuration, members::deserialize_from_members};

/// The options of the deadline extension.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
#[non_exhaustive]
pub enum DeadlineOptions {
    /// A time from the request's arrival.
    After(WireDuration),
    /// A point in time.
    At(
        #[serde(serialize_with = "absolute")]
        #[schemars(with = "Absolute")]
        Timestamp,
    ),
}

#[derive(Serialize, JsonSchema)]
struct Absolute {
    value: Timestamp,
    #[schemars(extend("const" = "iso8601"))]
    unit: &'static str,
}

fn absolute<S: Serializer>(time: &Timestamp, output: S) -> Result<S::Ok, S::Error> {
    Absolute { value: *time, unit: "iso8601" }.serialize(output)
}

deserialize_from_members!(DeadlineOptions, |members| {
    if let Some(timeout) = members.optional("timeout")? {
        return Ok(Self::After(timeout));
    }
    if let Some(deadline) = members.optional("deadline")? {
        return Ok(Self::At(deadline));
    }
    let unit: String = members.required(&["unit"])?;
    if unit == "iso8601" {
        return members.required(&["value"]).map(Self::At);
    }
    let value: f64 = members.required(&["value"])?;
    let unit: TimeUnit = members.required(&["unit"])?;
    let duration = WireDuration::deserialize(serde_json::json!({"value": value, "unit": unit}));
    duration.map(Self::After).map_err(|error| format!("value: {error}"))
});

impl DeadlineOptions {
    /// The time allowed to a request that arrived at `now`.
    #[doc(hidden)]
    pub fn budget(self, now: Timestamp) -> Duration {
        match self {
            Self::After(duration) => duration.to_std(),
            Self::At(end) => end.saturating_duration_since(now),
        }
    }
}

/// The data of the deadline extension.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DeadlineData {
    /// The deadline that was asked for.
    pub specified: DeadlineOptions,
    /// The time used.
    pub elapsed: WireDuration,
    /// The time left.
    pub remaining: WireDuration,
    /// The part of the time that was used, from 0 to 1.
    pub utilization: f64,
}

impl DeadlineData {
    /// The data for a call that used `elapsed` of its `budget`.
    pub fn new(specified: DeadlineOptions, budget: Duration, elapsed: Duration) -> Self {
        let used = if elapsed < budget { elapsed.div_duration_f64(budget) } else { 1.0 };
        Self {
            specified,
            elapsed: WireDuration::millis(elapsed),
            remaining: WireDuration::millis(budget.saturating_sub(elapsed)),
            utilization: (used * 1e3).round() / 1e3,
        }
    }
}

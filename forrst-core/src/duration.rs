//! Durations as the protocol writes them.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

/// A duration for a message, such as `1h 30m` or `250ms`.
pub fn spoken(duration: Duration) -> String {
    let millis = i64::try_from(duration.as_millis()).unwrap_or(i64::MAX);
    format!("{:#}", jiff::SignedDuration::from_millis(millis))
}

/// The unit of a [`WireDuration`]. Plurals are read too.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TimeUnit {
    /// A thousandth of a second.
    #[serde(alias = "milliseconds")]
    Millisecond,
    /// A second.
    #[serde(alias = "seconds")]
    Second,
    /// 60 seconds.
    #[serde(alias = "minutes")]
    Minute,
    /// 60 minutes.
    #[serde(alias = "hours")]
    Hour,
    /// 24 hours.
    #[serde(alias = "days")]
    Day,
}

impl TimeUnit {
    fn millis(self) -> f64 {
        match self {
            Self::Millisecond => 1.0,
            Self::Second => 1e3,
            Self::Minute => 6e4,
            Self::Hour => 3.6e6,
            Self::Day => 8.64e7,
        }
    }
}

/// A duration in the form `{"value": 5, "unit": "second"}`. A bare number is read as seconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, JsonSchema)]
#[schemars(rename = "Duration")]
pub struct WireDuration {
    #[serde(serialize_with = "whole_if_possible")]
    #[schemars(range(min = 0))]
    value: f64,
    unit: TimeUnit,
}

impl WireDuration {
    /// `value` times `unit`.
    pub const fn new(value: u64, unit: TimeUnit) -> Self {
        Self { value: value as f64, unit }
    }

    /// A number of seconds.
    pub const fn seconds(value: u64) -> Self {
        Self::new(value, TimeUnit::Second)
    }

    /// The whole milliseconds of `duration`.
    pub const fn millis(duration: Duration) -> Self {
        Self { value: duration.as_millis() as f64, unit: TimeUnit::Millisecond }
    }

    /// `duration` rounded up to whole seconds, and at least one.
    #[doc(hidden)]
    pub fn whole_seconds(duration: Duration) -> Self {
        Self { value: duration.as_secs_f64().ceil().max(1.0), unit: TimeUnit::Second }
    }

    /// The length of time. One too long to represent becomes [`Duration::MAX`].
    pub fn to_std(self) -> Duration {
        let millis = self.value * self.unit.millis();
        if millis.fract() == 0.0 && millis < u64::MAX as f64 {
            return Duration::from_millis(millis as u64);
        }
        Duration::try_from_secs_f64(millis / 1e3).unwrap_or(Duration::MAX)
    }
}

impl From<Duration> for WireDuration {
    /// Seconds if they are whole, else milliseconds.
    fn from(duration: Duration) -> Self {
        match duration.subsec_nanos() {
            0 => Self::seconds(duration.as_secs()),
            _ => Self::millis(duration),
        }
    }
}

impl From<WireDuration> for Duration {
    fn from(duration: WireDuration) -> Self {
        duration.to_std()
    }
}

pub(crate) fn whole_if_possible<S: Serializer>(value: &f64, output: S) -> Result<S::Ok, S::Error> {
    if value.fract() == 0.0 && *value < u64::MAX as f64 {
        output.serialize_u64(*value as u64)
    } else {
        output.serialize_f64(*value)
    }
}

impl<'de> Deserialize<'de> for WireDuration {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let form = serde_json::Value::deserialize(input)?;
        let (value, unit) = match form.as_f64() {
            Some(seconds) => (Some(seconds), Some(TimeUnit::Second)),
            None => (form["value"].as_f64(), TimeUnit::deserialize(&form["unit"]).ok()),
        };
        match (value, unit) {
            (Some(value), Some(unit)) if value >= 0.0 => Ok(Self { value, unit }),
            (Some(_), Some(_)) => Err(D::Error::custom("a duration cannot be negative")),
            _ => Err(D::Error::custom(
                "expected {\"value\": NUMBER, \"unit\": UNIT}, where the unit is millisecond, \
                 second, minute, hour or day",
            )),
        }
    }
}

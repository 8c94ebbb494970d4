//! The parameters of statements.

/// A null has a type too, because PostgreSQL wants one.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Value<'a> {
    Int(Option<i64>),
    Text(Option<&'a str>),
    Blob(Option<&'a [u8]>),
}

pub(crate) type Param<'a> = (&'static str, Value<'a>);

/// `params![id: &id, limit: 5]` names the values for `:id` and `:limit`.
macro_rules! params {
    ($($name:ident: $value:expr),* $(,)?) => {
        [$((stringify!($name), $crate::store::sql::Value::from($value))),*]
    };
}
use std::{borrow::Cow, time::Duration};

use forrst_core::{RawJson, Status, Timestamp, extension::Priority};
pub(crate) use params;
use serde::Serialize;

use super::error::{Result, StoreError};
use crate::model::{HoldId, IdempotencyKey, OpId, Outcome, Phase, Slot, StepKind, Tie, Token};

macro_rules! values {
    ($($type:ty => $variant:ident($convert:expr),)*) => {$(
        impl<'a> From<$type> for Value<'a> {
            fn from(value: $type) -> Self {
                Some(value).into()
            }
        }

        impl<'a> From<Option<$type>> for Value<'a> {
            fn from(value: Option<$type>) -> Self {
                Self::$variant(value.map($convert))
            }
        }
    )*};
}

values! {
    i64 => Int(|number| number),
    u32 => Int(i64::from),
    bool => Int(i64::from),
    usize => Int(|number| i64::try_from(number).unwrap_or(i64::MAX)),
    Duration => Int(millis),
    Timestamp => Int(Timestamp::unix_millis),
    HoldId => Int(|id| id.0),
    Slot => Int(|slot| slot.0),
    Tie => Text(Tie::as_str),
    StepKind => Text(StepKind::as_str),
    Token => Int(|token| token.0),
    Priority => Int(|level| LEVELS.iter().position(|it| *it == level).unwrap_or_default() as i64),
    Phase => Text(Phase::as_str),
    Status => Text(Status::as_str),
    &'a str => Text(|text| text),
    &'a String => Text(String::as_str),
    &'a RawJson => Text(RawJson::as_str),
    &'a [u8] => Blob(|bytes| bytes),
    &'a OpId => Blob(|id| &id.0[..]),
    &'a IdempotencyKey => Blob(|key| &key.0[..]),
}

/// The levels in the order of the queue. The stored number is the place here.
pub(crate) const LEVELS: [Priority; 5] =
    [Priority::Critical, Priority::High, Priority::Normal, Priority::Low, Priority::Bulk];

/// Milliseconds, cut to a thousand years so that adding them to a time cannot overflow.
pub(crate) fn millis(duration: Duration) -> i64 {
    duration.as_millis().min(1000 * 365 * 86_400_000) as i64
}

/// The parameter of a `{numbers}`.
pub(crate) fn numbers(all: impl IntoIterator<Item = i64>) -> String {
    format!("[{}]", Vec::from_iter(all.into_iter().map(|it| it.to_string())).join(","))
}

pub(crate) fn to_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|error| StoreError::Rejected(error.to_string()))
}

/// The value of an `outcome` column.
pub(crate) fn outcome_text(outcome: &Outcome) -> Result<Option<Cow<'_, str>>> {
    Ok(match outcome {
        Outcome::Completed(result) => Some(result.as_str().into()),
        Outcome::Failed(errors) => Some(to_json(errors)?.into()),
        Outcome::Cancelled => None,
    })
}

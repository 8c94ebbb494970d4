//! The results of statements, and the types that they are read as.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use forrst_core::{
    CallbackStatus, ErrorObject, Labels, RawJson, Status, Timestamp, Version, WaitReason, Waiting,
    extension::{Priority, QuotaPeriod},
    operations::{LogEntry, ScheduleDefinition},
};
use serde::de::{DeserializeOwned, IntoDeserializer};

use super::{
    error::{Result, StoreError},
    value::LEVELS,
};
use crate::model::{
    Brood, Family, HoldId, IdempotencyKey, Lease, LogEnd, Mask, OpId, Origin, Outcome, Owner,
    Phase, Profile, Progress, Reading, Slot, StepKind, Tie, Token,
};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Cell {
    Null,
    Int(i64),
    Text(String),
    Blob(Vec<u8>),
}

/// The cells of a row that have not been read yet.
pub(crate) type Cells = std::vec::IntoIter<Cell>;

/// The name of what cannot be read.
pub(crate) type Damaged = &'static str;

/// A type that is read from the next cells of a row.
pub(crate) trait Decode: Sized {
    fn decode(cells: &mut Cells) -> Result<Self, Damaged>;
}

pub(crate) fn decode_all<T: Decode>(rows: Vec<Cells>) -> Result<Vec<T>> {
    let damaged = |name| StoreError::Corrupt(format!("cannot read the {name} of a row"));
    rows.into_iter().map(|mut cells| T::decode(&mut cells).map_err(damaged)).collect()
}

/// Declares a struct, its decoder, and its `COLUMNS` for a statement to select. A field is read from
/// the column of its name, or from the SQL after its `=`.
macro_rules! columns {
    ($(#[$meta:meta])* $vis:vis struct $name:ident {
        $($(#[$doc:meta])* $field:ident: $type:ty $(= $sql:expr)?,)+
    }) => {
        $(#[$meta])*
        $vis struct $name {
            $($(#[$doc])* $vis $field: $type,)+
        }

        impl $name {
            $vis const COLUMNS: &str =
                concat!($(", ", columns!(@sql $field $($sql)?),)+ " ").split_at(1).1;
        }

        impl $crate::store::sql::Decode for $name {
            fn decode(cells: &mut $crate::store::sql::Cells) -> Result<Self, &'static str> {
                use $crate::store::sql::Decode;
                Ok(Self { $($field: Decode::decode(cells).or(Err(stringify!($field)))?,)+ })
            }
        }
    };
    (@sql $field:ident) => { stringify!($field) };
    (@sql $field:ident $sql:expr) => { $sql };
}
pub(crate) use columns;

/// A column if it has at most `:room` bytes, and otherwise null. Its size is known without reading it.
macro_rules! within_room {
    ($column:expr) => {
        concat!("CASE WHEN octet_length(", $column, ") <= :room THEN ", $column, " END")
    };
}
pub(crate) use within_room;

macro_rules! cells {
    ($($variant:ident($value:ident) as $($type:ty),+ => $convert:expr;)*) => {$($(
        impl Decode for $type {
            fn decode(cells: &mut Cells) -> Result<Self, Damaged> {
                match cells.next() { Some(Cell::$variant($value)) => $convert, _ => None }.ok_or("value")
            }
        }
    )+)*};
}

cells! {
    Int(number) as i64 => Some(number);
    Int(number) as u32, u64, usize => number.try_into().ok();
    Int(number) as bool => Some(number != 0);
    Int(number) as HoldId => Some(HoldId(number));
    Int(number) as Slot => Some(Slot(number));
    Int(number) as Token => Some(Token(number));
    Int(number) as Timestamp => Some(Self::from_unix_millis(number));
    // A clock that is set back can reverse the time between two of its readings.
    Int(number) as Duration => Some(Self::from_millis(number.try_into().unwrap_or(0)));
    Int(number) as Priority => Some(LEVELS.get(number as usize).copied().unwrap_or_default());
    Text(text) as String => Some(text);
    Text(text) as Arc<str> => Some(text.into());
    Text(text) as RawJson => Self::from_string(text).ok();
    Text(text) as Version => text.parse().ok();
    Text(text) as Status, Phase, CallbackStatus, StepKind, Tie, WaitReason, QuotaPeriod => word(text);
    Text(text) as Origin, Progress, ErrorObject, LogEntry, Vec<(String, String)>, Labels, Waiting, Family,
        Brood, Mask, Profile, ScheduleDefinition => {
        forrst_core::reserved::from_str(&text).ok()
    };
    Blob(bytes) as Bytes => Some(bytes.into());
    Blob(bytes) as OpId => bytes.try_into().ok().map(OpId);
    Blob(bytes) as IdempotencyKey => Some(IdempotencyKey(bytes));
}

fn word<T: DeserializeOwned>(text: String) -> Option<T> {
    T::deserialize(IntoDeserializer::<serde::de::value::Error>::into_deserializer(text)).ok()
}

/// A row whose cells do not matter.
impl Decode for () {
    fn decode(_: &mut Cells) -> Result<Self, Damaged> {
        Ok(())
    }
}

/// One cell, which may be null.
impl<T: Decode> Decode for Option<T> {
    fn decode(cells: &mut Cells) -> Result<Self, Damaged> {
        if let [Cell::Null, ..] = cells.as_slice() {
            cells.next();
            return Ok(None);
        }
        T::decode(cells).map(Some)
    }
}

/// One cell, or the rest of a row, whose damage must not fail the statement.
impl<T: Decode> Decode for Result<T, Damaged> {
    fn decode(cells: &mut Cells) -> Result<Self, Damaged> {
        Ok(T::decode(cells))
    }
}

/// One cell that its row is still of use without. Null and damage give the default.
#[derive(Debug, Clone)]
pub(crate) struct OrDefault<T>(pub(crate) T);

impl<T: Decode + Default> Decode for OrDefault<T> {
    fn decode(cells: &mut Cells) -> Result<Self, Damaged> {
        Ok(Self(T::decode(cells).unwrap_or_default()))
    }
}

impl<A: Decode, B: Decode> Decode for (A, B) {
    fn decode(cells: &mut Cells) -> Result<Self, Damaged> {
        Ok((A::decode(cells)?, B::decode(cells)?))
    }
}

/// From `tenant, owner`.
impl Decode for Owner {
    fn decode(cells: &mut Cells) -> Result<Self, Damaged> {
        Decode::decode(cells).map(|(tenant, id)| Self { tenant, id })
    }
}

/// From `id, token`.
impl Decode for Lease {
    fn decode(cells: &mut Cells) -> Result<Self, Damaged> {
        Decode::decode(cells).map(|(id, token)| Self { id, token })
    }
}

/// From `used, ends_at`.
impl Decode for Reading {
    fn decode(cells: &mut Cells) -> Result<Self, Damaged> {
        Decode::decode(cells).map(|(used, ends_at)| Self { used, ends_at })
    }
}

/// From `log_seq, log_bytes`.
impl Decode for LogEnd {
    fn decode(cells: &mut Cells) -> Result<Self, Damaged> {
        Decode::decode(cells).map(|(seq, bytes)| Self { seq, bytes })
    }
}

/// From `status, outcome`. A damaged outcome reads as a failure, and one that is left out as `None`.
#[derive(Debug)]
pub(crate) struct State {
    pub(crate) status: Status,
    pub(crate) outcome: Option<Outcome>,
}

impl Decode for State {
    fn decode(cells: &mut Cells) -> Result<Self, Damaged> {
        let (status, text) = <(Status, Result<Option<RawJson>, Damaged>)>::decode(cells)?;
        let damaged = || Outcome::damaged("outcome");
        let outcome = match (status, text) {
            (Status::Cancelled, _) => Some(Outcome::Cancelled),
            (Status::Pending | Status::Processing, _) | (_, Ok(None)) => None,
            (Status::Completed, Ok(Some(text))) => Some(Outcome::Completed(text)),
            (Status::Failed, Ok(Some(text))) => {
                Some(text.parse().map_or_else(|_| damaged(), Outcome::Failed))
            }
            (_, Err(_)) => Some(damaged()),
        };
        Ok(Self { status: outcome.as_ref().map_or(status, Outcome::status), outcome })
    }
}

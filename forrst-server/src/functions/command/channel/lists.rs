//! Counts the lists of a line before it is read, since a small item takes many times its size in memory.

use forrst_core::ErrorCode;
use serde::{Deserialize, de::IgnoredAny};

use crate::model::{Error, Limits};

/// The most types of message that one wait may name.
const TYPES: usize = 100;
/// A shorter map is left to the engine, which knows whether it has been started under another limit.
const ITEMS: usize = 1_000_000;

#[derive(Deserialize)]
#[serde(expecting = "an object")]
pub(super) struct Lists {
    #[serde(default, alias = "wait")]
    map: Members,
}

/// These vectors have a length, and take no memory.
#[derive(Default, Deserialize)]
#[serde(default, expecting = "an object")]
struct Members {
    items: Vec<IgnoredAny>,
    types: Vec<IgnoredAny>,
}

impl Lists {
    pub(super) fn check(&self, limits: &Limits) -> Result<(), Error> {
        let (Members { items, types }, limit) = (&self.map, limits.descendants);
        if types.len() > TYPES {
            let why = format!("a wait can name at most {TYPES} types of message");
            return Err(mistake(why).with_detail("limit", TYPES));
        }
        if items.len() > limit.max(ITEMS) {
            let why = format!("a map passes the limit of {limit} children under one operation");
            return Err(mistake(why).with_detail("limit", limit));
        }
        Ok(())
    }
}

/// A request that no later attempt would get right.
pub(super) fn mistake(why: impl Into<String>) -> Error {
    Error::new(ErrorCode::InternalError, why).permanent()
}

//! What the handler of an inline function tells the extensions, beside its result.

use std::{
    collections::BTreeMap,
    sync::{Mutex, MutexGuard, PoisonError},
};

use forrst_core::Timestamp;

use super::meter::{Meter, Meters};

/// The standard mutex lets an application hold a call across `catch_unwind`.
#[derive(Default)]
pub(crate) struct Notes {
    pub(crate) meters: Option<Meters>,
    noted: Mutex<Noted>,
}

#[derive(Default)]
pub(crate) struct Noted {
    pub(crate) etag: Option<String>,
    pub(crate) last_modified: Option<Timestamp>,
    /// By the name of the quota.
    pub(crate) usage: BTreeMap<String, (Meter, i64)>,
}

impl Notes {
    pub(crate) fn new(meters: Option<&Meters>) -> Self {
        Self { meters: meters.cloned(), noted: Mutex::default() }
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Noted> {
        self.noted.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

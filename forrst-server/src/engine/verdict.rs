//! What came of asking the engine for work.

use forrst_core::Timestamp;

use super::reader::Sighting;
use crate::model::{Outcome, Refusal};

/// What is known of the work that holds a key, be it an operation or an inline call.
pub(crate) struct Earlier {
    pub(crate) has_same_arguments: bool,
    pub(crate) digest: String,
    pub(crate) request_id: String,
    pub(crate) ended_at: Option<Timestamp>,
    /// When its key expires, or would if it ended now. A running inline call's is not stored.
    pub(crate) expires_at: Option<Timestamp>,
    pub(crate) outcome: Option<Outcome>,
    pub(crate) operation: Option<Sighting>,
}

/// What came of asking for work, perhaps under a key.
pub(crate) enum Keyed<T> {
    Taken(T),
    /// Other work holds the key. Without that, it has let go of it a moment ago.
    Held(Option<Box<Earlier>>),
    /// The deadline passed, and the key is free.
    Late,
    /// Its stakes were not granted, and the key is free.
    Refused(Refusal),
}

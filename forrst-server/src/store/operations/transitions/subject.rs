//! What all transitions share.

use std::sync::Arc;

use serde::Serialize;

use crate::{
    model::{Lease, Phase},
    store::sql::{Result, to_json},
};

/// Makes a change of the record known: to a client by its revision, and to other nodes by the feed.
pub(crate) const REVISE: &str = " revision = revision + 1, changed_tx = :tx ";

/// True only while the operation stands as a [`Subject`] has it.
pub(super) const FENCE: &str = " {each} WHERE id = :id AND token = :token AND phase = :phase";

/// An operation, and where it has to stand for a transition to take it.
pub(crate) struct Subject {
    pub(crate) lease: Lease,
    pub(crate) phase: Phase,
    pub(crate) function: Arc<str>,
    /// Whether others may be waiting for it under a concurrency limit.
    pub(crate) makes_room: bool,
    pub(crate) may_have_callback: bool,
    /// Whether it may have a parent, children or undos.
    pub(crate) may_have_family: bool,
}

impl Subject {
    /// One of which no more is known than its row has said.
    pub(crate) fn found(lease: Lease, phase: Phase, function: Arc<str>) -> Self {
        Self {
            lease,
            phase,
            function,
            makes_room: true,
            may_have_callback: true,
            may_have_family: true,
        }
    }
}

/// The ones among `all` of which `changed` says so.
pub(super) fn done<'a, T>(all: &'a [T], changed: &'a [bool]) -> impl Iterator<Item = &'a T> {
    all.iter().zip(changed).filter_map(|(it, changed)| changed.then_some(it))
}

pub(super) fn json(value: Option<&impl Serialize>) -> Result<Option<String>> {
    value.map(to_json).transpose()
}

//! What all transitions share.

use std::sync::Arc;

use forrst_core::Status;
use serde::Serialize;

use crate::{
    model::{Lease, Owner, Phase},
    store::sql::{Cells, Damaged, Decode, Result, to_json},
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
    pub(crate) status: Status,
    /// A worker that could not read the operation does not know it.
    pub(crate) owner: Option<Owner>,
    /// Whether others may be waiting for it under a concurrency limit.
    pub(crate) makes_room: bool,
    pub(crate) may_have_callback: bool,
    pub(crate) may_have_usage: bool,
    /// Whether it may have a parent, children or undos.
    pub(crate) may_have_family: bool,
}

impl Subject {
    /// What a statement selects for one of which no more is known than its row says.
    pub(crate) const COLUMNS: &str = " id, token, phase, function, status, tenant, owner ";

    /// One of which no more is known than this.
    pub(crate) fn found(
        (lease, phase): (Lease, Phase),
        function: Arc<str>,
        status: Status,
        owner: Option<Owner>,
    ) -> Self {
        let (makes_room, may_have_callback, may_have_family) = (true, true, true);
        Self {
            lease,
            phase,
            function,
            status,
            owner,
            makes_room,
            may_have_callback,
            may_have_usage: true,
            may_have_family,
        }
    }
}

impl Decode for Subject {
    fn decode(cells: &mut Cells) -> Result<Self, Damaged> {
        let ((place, function), (status, owner)) = Decode::decode(cells)?;
        Ok(Self::found(place, function, status, Some(owner)))
    }
}

/// The ones among `all` of which `changed` says so.
pub(super) fn done<'a, T>(all: &'a [T], changed: &'a [bool]) -> impl Iterator<Item = &'a T> {
    all.iter().zip(changed).filter_map(|(it, changed)| changed.then_some(it))
}

pub(super) fn json(value: Option<&impl Serialize>) -> Result<Option<String>> {
    value.map(to_json).transpose()
}

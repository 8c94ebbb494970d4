//! Stands in for the channel where there are no Unix sockets. No command can be a workflow there.

use std::{convert::Infallible, future::Pending, io, path::Path};

use forrst_core::RawJson;

use super::{group::Group, scratch::Scratch};
use crate::{engine::Operation, model::Error};

pub(super) struct Channel(Infallible);

impl Channel {
    pub(super) fn open(_: &Scratch) -> io::Result<Self> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(super) fn path(&self) -> &Path {
        match self.0 {}
    }

    pub(super) fn close(self, _: &Operation) -> Option<RawJson> {
        match self.0 {}
    }

    pub(super) fn serve(&self, _: &Operation, _: &Group) -> Pending<Error> {
        match self.0 {}
    }
}

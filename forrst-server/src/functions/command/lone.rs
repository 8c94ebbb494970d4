//! Stands in for a process group where there are none: it reaches the program alone.

use std::{
    io,
    path::Path,
    process::{self, ExitStatus},
};

use forrst_core::OperationId;
use tokio::{
    io::{Empty, empty},
    process::{Child, Command},
};

/// Dropping it kills the program.
pub(super) struct Group {
    pub(super) leader: Child,
}

impl Group {
    pub(super) fn spawn(
        process: process::Command,
        _: &Path,
        _: &OperationId,
    ) -> io::Result<(Self, Empty)> {
        Ok((Self { leader: Command::from(process).kill_on_drop(true).spawn()? }, empty()))
    }

    pub(super) async fn terminate(&mut self) {
        self.condemn();
    }

    pub(super) fn condemn(&mut self) {
        let _ = self.leader.start_kill();
    }

    pub(super) async fn exited(&mut self) -> io::Result<()> {
        self.leader.wait().await.map(drop)
    }

    /// The program has no group to wait for.
    pub(super) async fn emptied(&mut self) {}

    pub(super) async fn end(mut self) -> io::Result<ExitStatus> {
        self.leader.wait().await
    }
}

pub(super) fn signal_of(_: ExitStatus) -> Option<i32> {
    None
}

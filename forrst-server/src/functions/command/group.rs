//! A program and its descendants, as a Unix process group.

use std::{
    io,
    os::unix::process::{CommandExt, ExitStatusExt},
    path::Path,
    process::{self, ExitStatus, Stdio},
    time::Duration,
};

use command_fds::{CommandFdExt, FdMapping};
use forrst_core::OperationId;
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};
use tokio::{
    net::unix::pipe::Receiver,
    process::{Child, Command},
    signal::unix::{self, SignalKind},
    task::spawn_blocking,
    time::sleep,
};

use super::{members, orphans::Note};

/// How often a group that is stopping is looked at.
const LOOK: Duration = Duration::from_millis(50);

/// Dropping it kills the group.
pub(super) struct Group {
    pub(super) leader: Child,
    exits: unix::Signal,
    watchdog: Option<Child>,
    _note: Option<Note>,
}

impl Group {
    /// Starts `process`, and returns the other end of its descriptor 3 too.
    pub(super) fn spawn(
        mut process: process::Command,
        root: &Path,
        id: &OperationId,
    ) -> io::Result<(Self, Receiver)> {
        let (reader, writer) = io::pipe()?;
        let reports = Receiver::from_owned_fd(reader.into())?;
        let third = FdMapping { parent_fd: writer.into(), child_fd: 3 };
        process.process_group(0).fd_mappings(vec![third]).map_err(io::Error::other)?;
        let exits = unix::signal(SignalKind::child())?;
        let leader = Command::from(process).spawn()?;
        let mut group = Self { leader, exits, watchdog: None, _note: None };
        if let Some(pid) = group.pid() {
            group.watchdog = watchdog(pid).ok();
            group._note = Note::write(root, id, pid)?;
        }
        Ok((group, reports))
    }

    /// There is none once the leader is reaped. Until then no other group can get the number.
    fn pid(&self) -> Option<Pid> {
        Pid::from_raw(self.leader.id()?.try_into().ok()?)
    }

    fn signal(&self, signal: Signal) {
        if let Some(pid) = self.pid() {
            let _ = kill_process_group(pid, signal);
        }
    }

    pub(super) fn terminate(&mut self) {
        self.signal(Signal::TERM);
        // A stopped process would not see it.
        self.signal(Signal::CONT);
    }

    /// Returns once the leader has exited, and does not reap it.
    pub(super) async fn exited(&mut self) -> io::Result<()> {
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        while let Some(pid) = self.pid()
            && waitid(WaitId::Pid(pid), options)?.is_none()
        {
            self.exits.recv().await.ok_or_else(|| io::Error::other("the runtime has stopped"))?;
        }
        Ok(())
    }

    /// Returns once no member but the watchdog is known to run.
    pub(super) async fn emptied(&self) {
        let Some(group) = self.pid().map(|pid| pid.as_raw_nonzero().get()) else { return };
        let watchdog = self.watchdog.as_ref().and_then(Child::id);
        let any = move || members::of(group).any(|pid| u32::try_from(pid).ok() != watchdog);
        while spawn_blocking(any).await.unwrap_or(false) {
            sleep(LOOK).await;
        }
    }

    /// Kills what is left of the group, and tells how the leader ended.
    pub(super) async fn end(mut self) -> io::Result<ExitStatus> {
        self.signal(Signal::KILL);
        self.leader.wait().await
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        self.signal(Signal::KILL);
    }
}

/// A member of the group that kills it when its input closes, which the server's death brings about.
/// It names no process by number, so it cannot hit a stranger.
fn watchdog(group: Pid) -> io::Result<Child> {
    Command::new("/bin/sh")
        .args(["-c", "trap '' HUP INT QUIT TERM; read -r line; kill -s KILL 0", "forrst-watchdog"])
        .env_clear()
        .process_group(group.as_raw_nonzero().get())
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
}

pub(super) fn signal_of(status: ExitStatus) -> Option<i32> {
    status.signal()
}

//! A program and all that it starts, as a Unix session.
//!
//! A session of its own has no terminal to be stopped by, and holds the process groups that `timeout`
//! and shells with job control make.

use std::{
    io,
    os::unix::process::{CommandExt, ExitStatusExt},
    path::Path,
    process::{self, ExitStatus, Stdio},
    time::Duration,
};

use command_fds::{CommandFdExt, FdMapping};
use forrst_core::OperationId;
use nix::sys::signal::{self as inherited, SigHandler, SigSet};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, setsid, waitid};
use tokio::{
    net::unix::pipe::Receiver,
    process::{Child, Command},
    signal::unix::{self, SignalKind},
    task::spawn_blocking,
    time::sleep,
};

use super::{
    environment::MARK,
    members::{Reach, Tree},
    orphans::Note,
};

/// How often a group that is stopping is looked at.
const LOOK: Duration = Duration::from_millis(50);

/// Dropping it kills all that the program has started.
pub(super) struct Group {
    pub(super) leader: Child,
    tree: Tree,
    /// How far its end reaches. It reaches all once the program has been told to stop.
    reach: Reach,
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
        let mark = format!("{:032x}", rand::random::<u128>());
        process.env(MARK, &mark).fd_mappings(vec![third]).map_err(io::Error::other)?;
        detach(&mut process);
        let exits = unix::signal(SignalKind::child())?;
        let leader = Command::from(process).spawn()?;
        let pid = leader.id().and_then(|it| it.try_into().ok());
        let pid = pid.ok_or_else(|| io::Error::other("the program has no process id"))?;
        let (watchdog, tree) = (watchdog(pid, &mark).ok(), Tree::new(pid, mark));
        let mut group = Self { leader, tree, reach: Reach::Session, exits, watchdog, _note: None };
        group._note = Note::write(root, id, &group.tree)?;
        Ok((group, reports))
    }

    pub(super) fn tree(&self) -> &Tree {
        &self.tree
    }

    /// There is none once the leader is reaped. Until then no other group or session can get the number.
    fn pid(&self) -> Option<Pid> {
        Pid::from_raw(self.leader.id()?.try_into().ok()?)
    }

    fn signal(&self, signal: Signal) {
        if let Some(pid) = self.pid() {
            let _ = kill_process_group(pid, signal);
        }
    }

    /// Reads `/proc` away from the runtime's threads.
    async fn search<T: Default + Send + 'static>(
        &mut self,
        act: impl FnOnce(&mut Tree) -> T + Send + 'static,
    ) -> T {
        let mut tree = self.tree.clone();
        let Ok((found, tree)) = spawn_blocking(move || (act(&mut tree), tree)).await else {
            return T::default();
        };
        self.tree = tree;
        found
    }

    pub(super) async fn terminate(&mut self) {
        self.condemn();
        // The others come first, while their parents still show whose they are.
        self.search(Tree::terminate).await;
        self.signal(Signal::TERM);
        // A stopped process would not see it.
        self.signal(Signal::CONT);
    }

    /// Makes [`Group::end`] reach all that the program has started.
    pub(super) fn condemn(&mut self) {
        self.reach = Reach::All;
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

    /// Returns once no member is known to run.
    pub(super) async fn emptied(&mut self) {
        while self.search(|tree| !tree.members(Reach::All).is_empty()).await {
            sleep(LOOK).await;
        }
    }

    /// Kills what is left, and tells how the leader ended.
    pub(super) async fn end(mut self) -> io::Result<ExitStatus> {
        let reach = self.reach;
        self.search(move |tree| tree.kill(reach)).await;
        self.signal(Signal::KILL);
        self.leader.wait().await
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        if self.pid().is_some() {
            self.tree.kill(Reach::All);
            self.signal(Signal::KILL);
        }
        // It must be dead before its input closes.
        let _ = self.watchdog.as_mut().map(Child::start_kill);
    }
}

/// Gives the program a session of its own, and undoes what `nohup`, a shell's `&` or the application
/// has done to the server's signals.
#[expect(unsafe_code)]
fn detach(process: &mut process::Command) {
    use inherited::Signal::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};
    // SAFETY: between the fork and the exec this makes only system calls that are async-signal-safe,
    // allocates nothing, and installs no handler.
    unsafe {
        process.pre_exec(|| {
            setsid()?;
            for signal in [SIGHUP, SIGINT, SIGQUIT, SIGTERM] {
                inherited::signal(signal, SigHandler::SigDfl)?;
            }
            Ok(SigSet::empty().thread_set_mask()?)
        });
    }
}

/// A shell that kills the session and all that has the mark when its input closes, which the server's
/// death brings about. Its own group keeps it from the signals that the server's gets.
fn watchdog(session: i32, mark: &str) -> io::Result<Child> {
    Command::new("/bin/sh")
        .args(["-c", include_str!("watchdog.sh"), "forrst-watchdog", &session.to_string()])
        .arg(format!("{MARK}={mark}"))
        .env_clear()
        .envs(std::env::var_os("PATH").map(|path| ("PATH", path)))
        .current_dir("/")
        .process_group(0)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
}

pub(super) fn signal_of(status: ExitStatus) -> Option<i32> {
    status.signal()
}

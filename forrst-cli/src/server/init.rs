//! The duties of a container's first process. It inherits every orphan, and the system gives it no
//! signal that it has not asked for.

use std::{
    env, io,
    process::{Command, ExitCode},
};

use nix::{
    sys::{
        signal::{SigSet, Signal, kill},
        signalfd::{SfdFlags, SignalFd},
        wait::{WaitPidFlag, WaitStatus, waitpid},
    },
    unistd::Pid,
};

const PASSED_ON: [Signal; 6] = [
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGTERM,
    Signal::SIGUSR1,
    Signal::SIGUSR2,
];

/// As process 1, runs this program again as a child and returns its exit code. It has to be called
/// before any thread starts.
pub(crate) fn as_first_process() -> Option<ExitCode> {
    let code = if std::process::id() == 1 { supervise().ok() } else { None };
    // The child inherits the blocked signals, and any process may have inherited some from its parent.
    let _ = SigSet::empty().thread_set_mask();
    code.map(ExitCode::from)
}

/// It fails only before the child has started.
fn supervise() -> io::Result<u8> {
    let wanted = SigSet::from_iter(PASSED_ON) | Signal::SIGCHLD;
    wanted.thread_block()?;
    let signals = SignalFd::with_flags(&wanted, SfdFlags::SFD_CLOEXEC)?;
    let mut words = env::args_os();
    let name = words.next().unwrap_or_default();
    let child = Command::new(env::current_exe().unwrap_or(name.into())).args(words).spawn()?;
    let child = Pid::from_raw(child.id().cast_signed());
    loop {
        let Ok(Some(info)) = signals.read_signal() else { continue };
        match Signal::try_from(info.ssi_signo.cast_signed()) {
            Ok(Signal::SIGCHLD) | Err(_) => {}
            // A terminal has sent it to the child too, which would take two for "hurry".
            Ok(Signal::SIGINT | Signal::SIGQUIT) if info.ssi_code == nix::libc::SI_KERNEL => {}
            Ok(signal) => drop(kill(child, signal)),
        }
        loop {
            match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
                Ok(WaitStatus::Exited(pid, code)) if pid == child => return Ok(code as u8),
                Ok(WaitStatus::Signaled(pid, signal, _)) if pid == child => {
                    return Ok(128 + signal as u8);
                }
                Ok(WaitStatus::StillAlive) | Err(_) => break,
                Ok(_) => {}
            }
        }
    }
}

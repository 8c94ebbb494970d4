//! The kernel's caps on a process, and the proof that they hold.

use std::{fs::File, os::unix::process::ExitStatusExt, process::Stdio};

use rustix::process::Signal;
use tokio::process::Command;

use super::{trial::Trial, wire};
use crate::support::{forrst, soon};

/// `RLIMIT_DATA`, which unlike `RLIMIT_AS` leaves out the program's own code. An idle server has a third.
pub(super) const MEMORY_BYTES: usize = 512 << 20;
/// `RLIMIT_CPU`, for the whole life of a process. A busy machine does not use it up.
pub(super) const CPU_SECONDS: u32 = 30;

/// `command`, in a process that has the caps.
pub(super) fn capped(command: &Command, cpu_seconds: u32) -> Command {
    let (inner, kib) = (command.as_std(), MEMORY_BYTES >> 10);
    let script =
        format!(r#"ulimit -c 0 && ulimit -d {kib} && ulimit -t {cpu_seconds} && exec "$@""#);
    let mut shell = Command::new("sh");
    shell.args(["-c", &script, "sh"]).arg(inner.get_program()).args(inner.get_args());
    for (name, value) in inner.get_envs() {
        match value {
            Some(value) => shell.env(name, value),
            None => shell.env_remove(name),
        };
    }
    if let Some(folder) = inner.get_current_dir() {
        shell.current_dir(folder);
    }
    // Each thread's stack and heap count, so their number must not depend on the machine.
    shell.envs([("TOKIO_WORKER_THREADS", "2"), ("RUST_BACKTRACE", "0")]);
    shell.stdin(Stdio::null()).kill_on_drop(true);
    shell
}

#[tokio::test]
async fn without_its_limit_an_endless_body_meets_the_cap_on_memory() {
    let lifted = ["--limit-request-bytes", "2GiB", "--limit-buffer-bytes", "16GiB"];
    let mut trial = Trial::with_flags(&lifted).await;
    let reply = wire::send(&trial, wire::endless_body("/forrst"), Some("limit")).await;
    assert_eq!(reply, Err(String::new()));
    let end = soon(trial.server.process.wait()).await.unwrap();
    assert_eq!(end.signal(), Some(Signal::ABORT.as_raw()));
    assert!(trial.log().contains("memory allocation of"), "{}", trial.log());
}

#[tokio::test]
async fn endless_work_meets_the_cap_on_time() {
    // It skips a line that is too long, and this one has no end.
    let mut command = capped(&forrst(["mcp", "--url", "unix:unused.sock"]), 1);
    let end = soon(command.stdin(File::open("/dev/zero").unwrap()).output()).await.unwrap();
    let signals = [Signal::KILL, Signal::XCPU].map(|it| Some(it.as_raw()));
    assert!(signals.contains(&end.status.signal()), "{end:?}");
}

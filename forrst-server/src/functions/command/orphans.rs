//! Ends the process groups that outlived both their server and their watchdog.
//!
//! A process is known by what Linux's `/proc` says of it. Without that, no note is written.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
};

use forrst_core::OperationId;
use rustix::process::{Pid, Signal, kill_process_group};
use serde::{Deserialize, Serialize};

use super::{members, members::Stat, recipe::OPERATION_ID};

const NOTES: &str = "running";

/// A group's leader, told apart from any later process with its number.
#[derive(Serialize, Deserialize)]
struct Identity {
    operation_id: OperationId,
    pid: i32,
    started: u64,
    boot: String,
}

/// The file that names a running group. Its lock shows other nodes that the group's server lives.
pub(super) struct Note {
    path: PathBuf,
    _locked: File,
}

impl Note {
    pub(super) fn write(root: &Path, id: &OperationId, leader: Pid) -> io::Result<Option<Self>> {
        let pid = leader.as_raw_nonzero().get();
        let (Some(Stat { started, .. }), Some(boot)) = (Stat::of(pid), boot()) else {
            return Ok(None);
        };
        let identity =
            serde_json::to_vec(&Identity { operation_id: id.clone(), pid, started, boot })?;
        fs::create_dir_all(root.join(NOTES))?;
        let path = root.join(NOTES).join(format!("{}-{pid}.json", id.as_str()));
        let mut file = File::create(&path)?;
        // The lock comes first, so whoever can take it and finds content knows the writer is dead.
        file.lock()?;
        file.write_all(&identity)?;
        Ok(Some(Self { path, _locked: file }))
    }
}

impl Drop for Note {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Kills the groups of dead servers.
pub(super) fn end(root: &Path) {
    for note in fs::read_dir(root.join(NOTES)).into_iter().flatten().flatten() {
        let Ok(mut file) = File::options().read(true).write(true).open(note.path()) else {
            continue;
        };
        if note.metadata().is_ok_and(|it| it.len() == 0) || file.try_lock().is_err() {
            continue;
        }
        if let Ok(identity) = serde_json::from_reader::<_, Identity>(io::BufReader::new(&mut file))
            // To the system, group 1 means every process.
            && identity.pid > 1
            && identity.still_runs()
            && let Some(group) = Pid::from_raw(identity.pid)
        {
            let operation_id = identity.operation_id.as_str();
            tracing::warn!(operation_id, "killing a command that outlived its server");
            let _ = kill_process_group(group, Signal::KILL);
        }
        let _ = fs::remove_file(note.path());
    }
}

impl Identity {
    fn still_runs(&self) -> bool {
        if boot().as_ref() != Some(&self.boot) {
            return false;
        }
        if let Some(leader) = Stat::of(self.pid) {
            return leader.started == self.started;
        }
        // A group can outlive its leader. It is ours if a member has the operation's environment.
        let mark = format!("{OPERATION_ID}={}", self.operation_id.as_str());
        members::of(self.pid)
            .filter_map(|pid| fs::read(format!("/proc/{pid}/environ")).ok())
            .any(|environment| environment.split(|it| *it == 0).any(|it| it == mark.as_bytes()))
    }
}

fn boot() -> Option<String> {
    Some(fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?.trim().to_owned())
}

//! Ends the commands that outlived both their server and their watchdog.
//!
//! A process is known by what Linux's `/proc` says of it. Without that, no note is written.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
};

use forrst_core::OperationId;
use serde::{Deserialize, Serialize};

use super::{
    environment::OPERATION_ID,
    members::{Reach, Stat, Tree},
};

const NOTES: &str = "running";

/// A program, told apart from any later process with its number.
#[derive(Serialize, Deserialize)]
struct Identity {
    operation_id: OperationId,
    #[serde(flatten)]
    tree: Tree,
    boot: String,
}

/// The file that names a running group. Its lock shows other nodes that the group's server lives.
pub(super) struct Note {
    path: PathBuf,
    _locked: File,
}

impl Note {
    pub(super) fn write(root: &Path, id: &OperationId, tree: &Tree) -> io::Result<Option<Self>> {
        let (pid, tree) = (tree.pid, tree.clone());
        let Some(boot) = boot().filter(|_| tree.started > 0) else { return Ok(None) };
        let identity = serde_json::to_vec(&Identity { operation_id: id.clone(), tree, boot })?;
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
        if let Ok(mut identity) = serde_json::from_reader::<_, Identity>(io::BufReader::new(&mut file))
            // Session 1 is the system's.
            && identity.tree.pid > 1
            && identity.still_runs()
        {
            let operation_id = identity.operation_id.as_str();
            tracing::warn!(operation_id, "killing a command that outlived its server");
            identity.tree.kill(Reach::All);
        }
        let _ = fs::remove_file(note.path());
    }
}

impl Identity {
    fn still_runs(&mut self) -> bool {
        if boot().as_ref() != Some(&self.boot) {
            return false;
        }
        if let Some(leader) = Stat::of(self.tree.pid) {
            return leader.started == self.tree.started;
        }
        // A session can outlive its leader. It is ours if a member has the operation's environment.
        let members = self.tree.members(Reach::Session);
        members.iter().any(|it| it.has_variable(OPERATION_ID, self.operation_id.as_str()))
    }
}

fn boot() -> Option<String> {
    Some(fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?.trim().to_owned())
}

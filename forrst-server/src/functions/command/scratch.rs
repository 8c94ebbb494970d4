//! The private folder of one start of a program. It holds what the server hands over, so that the state
//! folder holds only what the program has made.

use std::{
    ffi::OsStr,
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
};

const RUNS: &str = "runs";
const ARGUMENTS: &str = "arguments.json";

/// Dropping it removes the folder.
pub(super) struct Scratch {
    path: PathBuf,
    /// Its lock shows other nodes that the folder's server lives.
    arguments: Option<File>,
}

impl Scratch {
    /// A folder under the store's `root`, with the call's arguments.
    pub(super) fn new(root: &Path, arguments: &[u8]) -> io::Result<Self> {
        fs::create_dir_all(root.join(RUNS))?;
        let mut scratch = Self::within(&root.join(RUNS))?;
        let mut file = File::create(scratch.arguments())?;
        // The lock comes first, so whoever can take it and finds content knows the writer is dead.
        // Elsewhere a lock would keep the program from reading.
        #[cfg(unix)]
        file.lock()?;
        file.write_all(arguments)?;
        scratch.arguments = Some(file);
        Ok(scratch)
    }

    /// An empty folder whose name nobody can guess.
    pub(super) fn within(parent: &Path) -> io::Result<Self> {
        let (path, folder) =
            (parent.join(format!("{:016x}", rand::random::<u64>())), fs::DirBuilder::new());
        #[cfg(unix)]
        let folder = {
            let mut folder = folder;
            std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
            folder
        };
        folder.create(&path)?;
        Ok(Self { path, arguments: None })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn arguments(&self) -> PathBuf {
        self.path.join(ARGUMENTS)
    }

    /// Makes a folder for `PATH` that holds only `program`, under that name.
    pub(super) fn link(&self, name: impl AsRef<OsStr>, program: &Path) -> io::Result<PathBuf> {
        let folder = self.path.join("bin");
        fs::create_dir(&folder)?;
        #[cfg(unix)]
        std::os::unix::fs::symlink(program, folder.join(name.as_ref()))?;
        #[cfg(not(unix))]
        fs::copy(program, folder.join(name.as_ref()))?;
        Ok(folder)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        self.arguments = None;
        let _ = fs::remove_dir_all(&self.path);
    }
}

/// Removes the folders of dead servers.
#[cfg(unix)]
pub(super) fn remove_left(root: &Path) {
    for folder in fs::read_dir(root.join(RUNS)).into_iter().flatten().flatten() {
        let file = File::options().write(true).open(folder.path().join(ARGUMENTS));
        if file.is_ok_and(|it| it.metadata().is_ok_and(|it| it.len() > 0) && it.try_lock().is_ok())
        {
            let _ = fs::remove_dir_all(folder.path());
        }
    }
}

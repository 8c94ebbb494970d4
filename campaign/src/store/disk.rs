//! A disk that can fill up and lose power, for a SQLite file that several processes share.
//!
//! Before a node writes to the file or its WAL, it notes the bytes that it is about to replace. A sync
//! clears that file's notes, whichever process made them. A loss of power puts the noted bytes back.

use std::{
    fs::{self, File},
    io,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

/// The disk is full while its folder has a file of this name.
const FULL: &str = "full";

/// A file of notes begins with the number of its bytes that count. Each note has a place, a length
/// and the bytes. A note that its process's death has cut short was never counted.
const NUMBER_BYTES: usize = 8;

pub(crate) struct Disk {
    folder: PathBuf,
}

impl Disk {
    pub(super) fn new(folder: &Path) -> Self {
        Self { folder: folder.into() }
    }

    pub(super) fn store(&self) -> PathBuf {
        self.folder.join("store.db")
    }

    pub(super) fn set_full(&self, is_full: bool) -> io::Result<()> {
        let mark = self.folder.join(FULL);
        if is_full { fs::write(mark, "") } else { fs::remove_file(mark) }
    }

    /// Loses all the writes that were not synced, or a random half, since a disk reorders them.
    pub(super) fn lose_power(&self) -> io::Result<()> {
        let loses_all = fastrand::bool();
        for name in ["store.db", "store.db-wal"] {
            Unsynced::of(&self.folder.join(name))?.undo(|| loses_all || fastrand::bool())?;
        }
        Ok(())
    }
}

/// The notes of one file.
pub(super) struct Unsynced {
    subject: PathBuf,
    notes: File,
}

impl Unsynced {
    pub(super) fn of(subject: &Path) -> io::Result<Self> {
        let mut options = File::options();
        options.read(true).write(true).create(true).truncate(false);
        let notes = options.open(subject.with_added_extension("unsynced"))?;
        Ok(Self { subject: subject.into(), notes })
    }

    pub(super) fn is_full(&self) -> bool {
        self.subject.with_file_name(FULL).exists()
    }

    pub(super) fn note(&self, place: u64, replaced: &[u8]) -> io::Result<()> {
        let length = replaced.len() as u64;
        let note = [&place.to_le_bytes(), &length.to_le_bytes(), replaced].concat();
        self.locked(|| {
            let counted = self.counted()?;
            self.notes.write_all_at(&note, NUMBER_BYTES as u64 + counted)?;
            self.count(counted + note.len() as u64)
        })
    }

    pub(super) fn clear(&self) -> io::Result<()> {
        self.locked(|| self.count(0))
    }

    /// Takes back each write that `is_lost`, the newest first.
    fn undo(&self, mut is_lost: impl FnMut() -> bool) -> io::Result<()> {
        let mut all = vec![0; self.counted()? as usize];
        self.notes.read_exact_at(&mut all, NUMBER_BYTES as u64)?;
        let (mut rest, mut notes) = (&all[..], Vec::new());
        while let Some((place, after)) = rest.split_first_chunk()
            && let Some((length, after)) = after.split_first_chunk()
        {
            let replaced;
            (replaced, rest) = after.split_at(u64::from_le_bytes(*length) as usize);
            notes.push((u64::from_le_bytes(*place), replaced));
        }
        if !notes.is_empty() {
            let subject = File::options().write(true).open(&self.subject)?;
            for (place, replaced) in notes.into_iter().rev().filter(|_| is_lost()) {
                subject.write_all_at(replaced, place)?;
            }
        }
        self.clear()
    }

    fn counted(&self) -> io::Result<u64> {
        let mut number = [0; NUMBER_BYTES];
        self.notes.read_at(&mut number, 0).map(|_| u64::from_le_bytes(number))
    }

    fn count(&self, bytes: u64) -> io::Result<()> {
        self.notes.write_all_at(&bytes.to_le_bytes(), 0)
    }

    fn locked(&self, change: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        self.notes.lock()?;
        change().and(self.notes.unlock())
    }
}

#[cfg(test)]
mod tests {
    use rusqlite::{Connection, ErrorCode};

    use super::*;
    use crate::store::vfs;

    /// Commits a row with a sync and one without, and counts those that outlast a loss of power.
    #[test]
    fn a_loss_of_power_keeps_what_was_synced_and_a_full_disk_takes_no_more() {
        vfs::install().unwrap();
        let folder = tempfile::tempdir().unwrap();
        let disk = Disk::new(folder.path());
        let writer = Connection::open(disk.store()).unwrap();
        let script = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE kept (n);
            INSERT INTO kept VALUES (1); PRAGMA synchronous = NORMAL; INSERT INTO kept VALUES (2)";
        writer.execute_batch(script).unwrap();

        disk.set_full(true).unwrap();
        let refusal = writer.execute("INSERT INTO kept VALUES (3)", []).unwrap_err();
        assert_eq!(refusal.sqlite_error_code(), Some(ErrorCode::DiskFull));
        disk.set_full(false).unwrap();

        // A copy stands for the files as they are found once every process is dead.
        let after = tempfile::tempdir().unwrap();
        let copy = |name| fs::copy(folder.path().join(name), after.path().join(name)).unwrap();
        let rows = || {
            let reader = Connection::open(after.path().join("store.db")).unwrap();
            reader.query_row("SELECT count(*) FROM kept", [], |row| row.get::<_, i64>(0)).unwrap()
        };
        let files = ["store.db", "store.db-wal", "store.db-wal.unsynced"];
        let _ = files.map(copy);
        assert_eq!(rows(), 2);
        let _ = files.map(copy);
        Unsynced::of(&after.path().join("store.db-wal")).unwrap().undo(|| true).unwrap();
        assert_eq!(rows(), 1);
    }
}

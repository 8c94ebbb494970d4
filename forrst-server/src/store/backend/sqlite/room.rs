//! Keeps a store usable on a full disk.
//!
//! A commit goes to the WAL, and only a later checkpoint makes the file grow. If the disk had no room
//! for that, the WAL could never be emptied, and nothing could be written again, not even a deletion.
//! So the file is grown before the commit. A checkpoint then always works, and gives the WAL's own
//! room back for pruning.
//!
//! SQLite grows a file by writing a zero into each new block. Another process's checkpoint may be
//! filling the same blocks with pages, so the file is grown only under the lock of checkpoints.
//! Such a checkpoint also cuts the file back to what is committed. Until the next growth, the room of
//! one transaction is then not secured.

use super::{handle::Handle, sharing::try_again};
use crate::store::sql::{Outage, Result, StoreError};

/// The room that new work has to leave, for the operations that are under way to end in.
const RESERVE_BYTES: i64 = 256 << 10;

/// The size of one connection's database, as of its last commit.
#[derive(Default)]
pub(super) struct Room {
    page_bytes: i64,
    pages: i64,
}

impl Room {
    pub(super) fn of(connection: &rusqlite::Connection) -> Result<Self> {
        let page_bytes = number(connection, "PRAGMA page_size")?;
        // SQLite ignores a hint at the size unless it has been told by how much to grow at a time.
        Handle::of(connection)?.grow_by(page_bytes as i32);
        Ok(Self { page_bytes, pages: number(connection, "PRAGMA page_count")? })
    }

    /// Makes room in the file for the open transaction, and for the reserve if it `is_dispensable`.
    pub(super) fn secure(
        &mut self,
        connection: &rusqlite::Connection,
        is_dispensable: bool,
    ) -> Result<()> {
        let pages = number(connection, "PRAGMA page_count")?;
        let mut lacking = 0;
        if is_dispensable {
            let free = number(connection, "PRAGMA freelist_count")? * self.page_bytes;
            lacking = (RESERVE_BYTES - free).max(0);
        }
        if pages > self.pages || lacking > 0 {
            grow(&Handle::of(connection)?, pages * self.page_bytes + lacking)?;
        }
        self.pages = pages;
        Ok(())
    }
}

fn grow(file: &Handle, size: i64) -> Result<()> {
    if file.size().is_some_and(|it| it >= size) {
        return Ok(());
    }
    let mut tries = 0;
    let lock = loop {
        match file.lock_checkpoints() {
            Some(lock) => break lock,
            None if try_again(tries) => tries += 1,
            None => {
                return Err(StoreError::unreachable(
                    "another connection's checkpoint does not end",
                ));
            }
        }
    };
    if lock.grow_to(size) {
        return Ok(());
    }
    let why = "SQLite: the file cannot grow; its disk is probably full";
    Err(StoreError::Transient(Outage::Unwritable, why.into()))
}

fn number(connection: &rusqlite::Connection, pragma: &str) -> Result<i64> {
    Ok(connection.prepare_cached(pragma)?.query_row([], |row| row.get(0))?)
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

    use rusqlite::Connection;

    use super::*;

    #[test]
    fn the_file_is_not_grown_while_another_connection_checkpoints() {
        static IS_CHECKPOINTING: AtomicBool = AtomicBool::new(false);
        static MAY_END: AtomicBool = AtomicBool::new(false);
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("store.db");
        let (writer, mut other) =
            (Connection::open(&path).unwrap(), Connection::open(&path).unwrap());
        writer.execute_batch("PRAGMA journal_mode = WAL; CREATE TABLE kept (n)").unwrap();
        let mut room = Room::of(&writer).unwrap();
        writer.execute_batch("BEGIN IMMEDIATE; INSERT INTO kept VALUES (zeroblob(99999))").unwrap();
        // This kind of checkpoint takes its own lock, and then waits for the writer.
        let checkpoint = std::thread::spawn(move || {
            let wait = |_| {
                IS_CHECKPOINTING.store(true, SeqCst);
                std::thread::sleep(std::time::Duration::from_millis(1));
                !MAY_END.load(SeqCst)
            };
            other.busy_handler(Some(wait)).unwrap();
            other.execute_batch("SELECT * FROM kept; PRAGMA wal_checkpoint(RESTART)").unwrap();
        });
        while !IS_CHECKPOINTING.load(SeqCst) {
            assert!(!checkpoint.is_finished());
            std::thread::yield_now();
        }
        let size = || path.metadata().unwrap().len();
        let before = size();
        assert!(room.secure(&writer, false).unwrap_err().is(Outage::Unreachable));
        assert_eq!(size(), before);

        MAY_END.store(true, SeqCst);
        checkpoint.join().unwrap();
        room.secure(&writer, false).unwrap();
        assert!(size() > 99_999);
    }
}

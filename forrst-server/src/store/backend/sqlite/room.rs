//! Keeps a store usable on a full disk.
//!
//! A commit goes to the WAL, and only a later checkpoint makes the file grow. If the disk had no room
//! for that, the WAL could never be emptied, and nothing could be written again, not even a deletion.
//! So the file is grown before the commit. A checkpoint then always works, and gives the WAL's own
//! room back for pruning.

use rusqlite::ffi;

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
        control(connection, ffi::SQLITE_FCNTL_CHUNK_SIZE, &mut (page_bytes as std::ffi::c_int));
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
            let mut size = pages * self.page_bytes + lacking;
            let code = control(connection, ffi::SQLITE_FCNTL_SIZE_HINT, &mut size);
            if ![ffi::SQLITE_OK, ffi::SQLITE_NOTFOUND].contains(&code) {
                let why = "SQLite: the file cannot grow; its disk is probably full";
                return Err(StoreError::Transient(Outage::Unwritable, why.into()));
            }
        }
        self.pages = pages;
        Ok(())
    }
}

fn number(connection: &rusqlite::Connection, pragma: &str) -> Result<i64> {
    Ok(connection.prepare_cached(pragma)?.query_row([], |row| row.get(0))?)
}

/// `T` has to be the integer type that `operation` takes a pointer to.
#[expect(unsafe_code, reason = "rusqlite has no way to a file's controls")]
fn control<T>(connection: &rusqlite::Connection, operation: i32, value: &mut T) -> i32 {
    // SAFETY: the connection is open, and this thread has it to itself. Both operations read one
    // integer through the pointer, an `int` and a 64-bit one as given above, and do not keep it.
    unsafe {
        let value = std::ptr::from_mut(value).cast();
        ffi::sqlite3_file_control(connection.handle(), c"main".as_ptr(), operation, value)
    }
}

//! A connection's open file, for what SQL cannot do with it. A second descriptor would not serve,
//! since closing one drops all of this process's locks on the file.
#![expect(unsafe_code, reason = "rusqlite has no way to a file's methods")]

use std::{ffi::c_int, marker::PhantomData, ptr};

use rusqlite::{Connection, ffi};

use crate::store::sql::{Result, StoreError};

/// Its number among the locks of the WAL's index, as SQLite's file format fixes it.
const CHECKPOINT_LOCK: c_int = 1;

/// It borrows its connection, so the file stays open and no other thread uses it.
pub(super) struct Handle<'a> {
    file: *mut ffi::sqlite3_file,
    methods: ffi::sqlite3_io_methods,
    connection: PhantomData<&'a Connection>,
}

/// While it lasts, no connection of any process writes pages to the file.
pub(super) struct CheckpointLock<'a>(&'a Handle<'a>);

impl<'a> Handle<'a> {
    pub(super) fn of(connection: &'a Connection) -> Result<Self> {
        let mut file: *mut ffi::sqlite3_file = ptr::null_mut();
        // SAFETY: the connection is open, and this operation stores one pointer. A file that has
        // methods is open.
        let methods = unsafe {
            let (db, operation) = (connection.handle(), ffi::SQLITE_FCNTL_FILE_POINTER);
            ffi::sqlite3_file_control(db, c"main".as_ptr(), operation, (&raw mut file).cast());
            file.as_ref().and_then(|file| file.pMethods.as_ref()).copied()
        };
        let methods = methods.ok_or_else(|| StoreError::Rejected("SQLite: no file is open".into()));
        Ok(Self { file, methods: methods?, connection: PhantomData })
    }

    pub(super) fn size(&self) -> Option<i64> {
        let mut size = 0;
        // SAFETY: the file is open.
        let code = unsafe { self.methods.xFileSize?(self.file, &raw mut size) };
        (code == ffi::SQLITE_OK).then_some(size)
    }

    /// Sets how much the file grows at a time.
    pub(super) fn grow_by(&self, mut bytes: c_int) {
        self.control(ffi::SQLITE_FCNTL_CHUNK_SIZE, &mut bytes);
    }

    /// It does not wait. The connection has to be in a transaction, in WAL mode.
    pub(super) fn lock_checkpoints(&self) -> Option<CheckpointLock<'_>> {
        self.lock(ffi::SQLITE_SHM_LOCK).then(|| CheckpointLock(self))
    }

    fn lock(&self, change: c_int) -> bool {
        let flags = change | ffi::SQLITE_SHM_EXCLUSIVE;
        let Some(lock) = self.methods.xShmLock else { return false };
        // SAFETY: the file is open. SQLite takes this lock only within a checkpoint, so not meanwhile.
        unsafe { lock(self.file, CHECKPOINT_LOCK, 1, flags) == ffi::SQLITE_OK }
    }

    /// `T` has to be the integer type that `operation` takes a pointer to.
    fn control<T>(&self, operation: c_int, value: &mut T) -> Option<c_int> {
        // SAFETY: the file is open. Both operations here read one integer, and do not keep the pointer.
        Some(unsafe {
            self.methods.xFileControl?(self.file, operation, ptr::from_mut(value).cast())
        })
    }
}

impl CheckpointLock<'_> {
    /// Says whether the disk had the room. A file system that takes no hints is taken to have it.
    pub(super) fn grow_to(&self, mut size: i64) -> bool {
        let code = self.0.control(ffi::SQLITE_FCNTL_SIZE_HINT, &mut size);
        matches!(code, None | Some(ffi::SQLITE_OK | ffi::SQLITE_NOTFOUND))
    }
}

impl Drop for CheckpointLock<'_> {
    fn drop(&mut self) {
        self.0.lock(ffi::SQLITE_SHM_UNLOCK);
    }
}

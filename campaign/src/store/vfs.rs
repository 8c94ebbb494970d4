//! Puts a node's SQLite on the campaign's [disk](super::disk). It is SQLite's usual file system, with
//! other methods for what changes a store's file or its WAL.
#![expect(unsafe_code, reason = "rusqlite has no way to define a file system")]

use std::{
    ffi::{CStr, OsStr, c_char, c_int, c_void},
    io,
    os::unix::ffi::OsStrExt,
    path::Path,
    ptr,
    sync::atomic::{AtomicPtr, Ordering},
};

use rusqlite::ffi::{
    self, SQLITE_FULL, SQLITE_IOERR, SQLITE_OK, sqlite3_file, sqlite3_io_methods, sqlite3_vfs,
};

use super::disk::Unsynced;
use crate::Result;

static USUAL: AtomicPtr<sqlite3_vfs> = AtomicPtr::new(ptr::null_mut());

/// An open file points to `methods`, and so to all of this.
#[repr(C)]
struct Watched {
    methods: sqlite3_io_methods,
    usual: sqlite3_io_methods,
    unsynced: Unsynced,
}

/// Makes this the file system of every later connection. Call it once.
pub(crate) fn install() -> Result<()> {
    // SAFETY: SQLite's own file system lives as long as the process, and so does the leaked copy.
    let code = unsafe {
        let usual = ffi::sqlite3_vfs_find(ptr::null());
        USUAL.store(usual, Ordering::Release);
        let (name, usual) = (c"campaign".as_ptr(), *usual.as_ref().ok_or("SQLite cannot start")?);
        let own = sqlite3_vfs { zName: name, xOpen: Some(open), xDelete: Some(delete), ..usual };
        ffi::sqlite3_vfs_register(Box::leak(Box::new(own)), 1)
    };
    if code == SQLITE_OK { Ok(()) } else { Err("SQLite refused the file system".into()) }
}

/// Calls a method that SQLite's usual file system always has.
macro_rules! call {
    ($table:expr, $method:ident($($argument:expr),*)) => {
        $table.$method.map_or(SQLITE_IOERR, |method| method($($argument),*))
    };
}

fn code(outcome: io::Result<()>) -> c_int {
    outcome.map_or(SQLITE_IOERR, |()| SQLITE_OK)
}

/// `name` has to be a C string.
unsafe fn notes_of(name: *const c_char) -> io::Result<Unsynced> {
    // SAFETY: the caller says so.
    Unsynced::of(Path::new(OsStr::from_bytes(unsafe { CStr::from_ptr(name) }.to_bytes())))
}

/// `file` has to be open, with the methods that `open` gave it.
unsafe fn watched<'a>(file: *mut sqlite3_file) -> &'a Watched {
    // SAFETY: those methods are the first field of a `Watched` that lives until the file is closed.
    unsafe { &*(*file).pMethods.cast() }
}

unsafe extern "C" fn open(
    _: *mut sqlite3_vfs,
    name: *const c_char,
    file: *mut sqlite3_file,
    flags: c_int,
    granted: *mut c_int,
) -> c_int {
    // SAFETY: the arguments are SQLite's own, and a file that has opened has methods.
    unsafe {
        let vfs = USUAL.load(Ordering::Acquire);
        let opened = call!((*vfs), xOpen(vfs, name, file, flags, granted));
        let is_kept = flags & (ffi::SQLITE_OPEN_MAIN_DB | ffi::SQLITE_OPEN_WAL) != 0;
        if opened != SQLITE_OK || !is_kept || name.is_null() {
            return opened;
        }
        let Ok(unsynced) = notes_of(name) else { return SQLITE_IOERR };
        let usual = *(*file).pMethods;
        let methods = sqlite3_io_methods {
            xWrite: Some(write),
            xSync: Some(sync),
            xFileControl: Some(control),
            xClose: Some(close),
            ..usual
        };
        (*file).pMethods = Box::into_raw(Box::new(Watched { methods, usual, unsynced })).cast();
        SQLITE_OK
    }
}

/// A deletion reaches the disk at once, as a change of size does.
unsafe extern "C" fn delete(_: *mut sqlite3_vfs, name: *const c_char, syncs: c_int) -> c_int {
    // SAFETY: the arguments are SQLite's own.
    unsafe {
        let vfs = USUAL.load(Ordering::Acquire);
        match code(notes_of(name).and_then(|notes| notes.clear())) {
            SQLITE_OK => call!((*vfs), xDelete(vfs, name, syncs)),
            failure => failure,
        }
    }
}

unsafe extern "C" fn write(
    file: *mut sqlite3_file,
    bytes: *const c_void,
    length: c_int,
    place: i64,
) -> c_int {
    let mut replaced = vec![0_u8; length as usize];
    // SAFETY: the arguments are SQLite's own, and `replaced` has `length` bytes.
    unsafe {
        let Watched { usual, unsynced, .. } = watched(file);
        match call!(usual, xRead(file, replaced.as_mut_ptr().cast(), length, place)) {
            ffi::SQLITE_IOERR_SHORT_READ if unsynced.is_full() => SQLITE_FULL,
            SQLITE_OK | ffi::SQLITE_IOERR_SHORT_READ => {
                match code(unsynced.note(place as u64, &replaced)) {
                    SQLITE_OK => call!(usual, xWrite(file, bytes, length, place)),
                    failure => failure,
                }
            }
            failure => failure,
        }
    }
}

unsafe extern "C" fn sync(file: *mut sqlite3_file, flags: c_int) -> c_int {
    // SAFETY: the arguments are SQLite's own.
    unsafe {
        let Watched { usual, unsynced, .. } = watched(file);
        match call!(usual, xSync(file, flags)) {
            SQLITE_OK => code(unsynced.clear()),
            failure => failure,
        }
    }
}

unsafe extern "C" fn control(file: *mut sqlite3_file, what: c_int, value: *mut c_void) -> c_int {
    // SAFETY: the arguments are SQLite's own, and a hint at the size is a 64-bit integer.
    unsafe {
        let (Watched { usual, unsynced, .. }, mut size) = (watched(file), 0);
        let grows = what == ffi::SQLITE_FCNTL_SIZE_HINT
            && call!(usual, xFileSize(file, &raw mut size)) == SQLITE_OK
            && *value.cast::<i64>() > size;
        if grows && unsynced.is_full() {
            return SQLITE_FULL;
        }
        call!(usual, xFileControl(file, what, value))
    }
}

unsafe extern "C" fn close(file: *mut sqlite3_file) -> c_int {
    // SAFETY: `open` made the box, and SQLite uses no method of a file after this one.
    unsafe {
        let watched = Box::from_raw((*file).pMethods.cast::<Watched>().cast_mut());
        call!(watched.usual, xClose(file))
    }
}

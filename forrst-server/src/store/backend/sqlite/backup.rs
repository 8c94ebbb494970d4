//! Copies a SQLite store to a backup and back.
//!
//! Either copy is made beside its destination, synced, and then renamed, so an interruption leaves
//! the old file or the new one.

use std::{
    fs, io,
    path::{Path, PathBuf},
    time::Duration,
};

use rusqlite::ErrorCode;

use super::{connection::Connection, file::beside, schema};

/// What SQLite applies to a file when it finds them beside it.
const COMPANIONS: [&str; 3] = ["-wal", "-shm", "-journal"];

type Fallible<T = ()> = Result<T, String>;

/// Copies the store as of one instant, with all that is committed, while nodes go on using it.
pub(in crate::store) fn backup(store: &Path, to: &Path) -> Fallible {
    let (store, to) = (resolve(store)?, resolve(to)?);
    if to.exists() {
        return Err(format!("{} exists; remove it, or choose another name", to.display()));
    }
    Draft::of(&store, &to)?.publish(&to)
}

/// Replaces the store, which may be damaged or missing, with a backup.
pub(in crate::store) fn restore(store: &Path, from: &Path) -> Fallible {
    let (store, from) = (resolve(store)?, resolve(from)?);
    if store == from {
        return Err(format!("{} is the store itself", from.display()));
    }
    let draft = Draft::of(&from, &store)?;
    if !store.exists() {
        return draft.publish(&store);
    }
    draft.imitate(&store)?;
    // A node that started before the old file is gone would acknowledge work into it. Only Unix can
    // replace a file that is open.
    let _lock = fold_in_wal(&store)?.filter(|_| cfg!(unix));
    draft.publish(&store)
}

/// A whole copy under a name of its own. Unless it is published, it is removed.
struct Draft(PathBuf);

impl Draft {
    fn of(source: &Path, destination: &Path) -> Fallible<Self> {
        fs::metadata(source).map_err(about(source))?;
        let connection = Connection::open(source, false).map_err(about(source))?;
        if schema::format(&connection.raw).map_err(about(source))? == 0 {
            return Err(format!("{} holds no Forrst store", source.display()));
        }
        let draft = Self(beside(destination, &format!(".{:08x}.partial", rand::random::<u32>())));
        let name = draft.0.to_str().ok_or_else(|| about(destination)("the name is not UTF-8"))?;
        fs::File::create_new(name).map_err(about(destination))?;
        draft.imitate(source)?;
        // It reads every row and builds every index anew, so it fails on a damaged source.
        let copied = connection.raw.execute("VACUUM INTO ?1", [name]);
        copied.map_err(|why| format!("cannot copy {}: {why}", source.display()))?;
        Ok(draft)
    }

    /// Gives the copy the owner of `model` if this user may, and keeps out whom that keeps out.
    fn imitate(&self, model: &Path) -> Fallible {
        #[cfg(unix)]
        {
            use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
            let found = fs::metadata(model).map_err(about(model))?;
            let _ = chown(&self.0, Some(found.uid()), Some(found.gid()));
            let mode = fs::Permissions::from_mode(found.mode() | 0o600);
            fs::set_permissions(&self.0, mode).map_err(about(&self.0))?;
        }
        Ok(())
    }

    fn publish(self, destination: &Path) -> Fallible {
        let publish = || -> io::Result<()> {
            fs::File::options().write(true).open(&self.0)?.sync_all()?;
            for suffix in COMPANIONS {
                match fs::remove_file(beside(destination, suffix)) {
                    Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                    _ => {}
                }
            }
            // The WAL has to be gone from the disk before the new file is there.
            sync_folder(destination)?;
            fs::rename(&self.0, destination)?;
            sync_folder(destination)
        };
        publish().map_err(about(destination))
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// Makes the store one file, as it has to be if the restore is interrupted. SQLite allows that only
/// while nobody else has it open. The connection keeps others out, and a damaged store has none.
fn fold_in_wal(store: &Path) -> Fallible<Option<rusqlite::Connection>> {
    let fold = || {
        let connection = rusqlite::Connection::open(store)?;
        connection.busy_timeout(Duration::ZERO)?;
        connection.execute_batch("PRAGMA journal_mode = DELETE; BEGIN EXCLUSIVE")?;
        Ok::<_, rusqlite::Error>(connection)
    };
    let error = match fold() {
        Ok(connection) => return Ok(Some(connection)),
        Err(error) => error,
    };
    match error.sqlite_error_code() {
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Ok(None),
        Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => {
            Err(format!("{} is in use; stop every program that has it open", store.display()))
        }
        _ => Err(about(store)(error)),
    }
}

fn sync_folder(of: &Path) -> io::Result<()> {
    match of.parent().filter(|_| cfg!(unix)) {
        Some(folder) => fs::File::open(folder)?.sync_all(),
        None => Ok(()),
    }
}

/// The file that `path` leads to, which is where SQLite keeps the WAL.
fn resolve(path: &Path) -> Fallible<PathBuf> {
    fs::canonicalize(path).or_else(|_| std::path::absolute(path)).map_err(about(path))
}

fn about<E: std::fmt::Display>(path: &Path) -> impl Fn(E) -> String {
    move |why| format!("{}: {why}", path.display())
}

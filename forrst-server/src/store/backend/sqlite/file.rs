//! The connections to a store's file.
//!
//! The last connection to close moves the WAL into the file and removes it. A WAL that stays behind
//! would be applied to whatever file is later put in the store's place, so a node that has shut down
//! keeps no connection open between two statements.

use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::{connection::Connection, room::Room, schema};
use crate::store::sql::{Result, StoreError};

pub(super) struct File {
    path: PathBuf,
    /// The readers that are not in use, or `None` once connections are no longer kept.
    idle: Mutex<Option<Vec<Connection>>>,
}

impl File {
    /// Creates or migrates the file, and returns it with the connection that writes.
    pub(super) fn open(path: &Path) -> Result<(Self, Connection)> {
        // An absolute path is never taken for `:memory:` or a URI.
        let path =
            std::path::absolute(path).map_err(|why| StoreError::Rejected(why.to_string()))?;
        if !path.parent().is_some_and(Path::is_dir) {
            return Err(StoreError::Rejected("its folder does not exist".into()));
        }
        let mut writer = Connection::open(&path, true)?;
        schema::prepare_file(&writer.raw)?;
        writer.room = Some(Room::of(&writer.raw)?);
        // SQLite follows links, and keeps the WAL beside the file that they lead to.
        let path = writer.raw.path().map_or(path, PathBuf::from);
        Ok((Self { path, idle: Mutex::new(Some(Vec::new())) }, writer))
    }

    pub(super) fn reopen_writer(&self) -> Result<Connection> {
        let mut writer = Connection::open(&self.path, false)?;
        schema::make_durable(&writer.raw)?;
        writer.room = Some(Room::of(&writer.raw)?);
        Ok(writer)
    }

    /// No connection is held across an await, so there is at most one for each thread.
    pub(super) fn with_reader<T>(
        &self,
        read: impl FnOnce(&mut Connection) -> Result<T>,
    ) -> Result<T> {
        let idle = self.idle.lock().as_mut().and_then(Vec::pop);
        let mut reader = idle.map_or_else(|| Connection::open(&self.path, false), Ok)?;
        let output = read(&mut reader);
        // Two that closed side by side would each leave the WAL to the other, hence the lock.
        match &mut *self.idle.lock() {
            Some(idle) => idle.push(reader),
            None => drop(reader),
        }
        output
    }

    /// Closes the writer's connection, if connections are no longer kept.
    pub(super) fn put_away(&self, writer: &mut Option<Connection>) {
        let idle = self.idle.lock();
        writer.take_if(|_| idle.is_none());
    }

    /// Closes the idle readers, and from now on each connection after its use.
    pub(super) fn keep_none(&self) {
        *self.idle.lock() = None;
    }

    /// Readers that overlap without a gap keep SQLite from starting its WAL file over.
    pub(super) fn wal_is_overgrown(&self) -> bool {
        std::fs::metadata(beside(&self.path, "-wal"))
            .is_ok_and(|it| it.len() > 4 * schema::WAL_BYTES)
    }
}

/// The path of a file that goes with the one at `path`.
pub(super) fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

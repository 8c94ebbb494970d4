//! Runs shared statements on one SQLite connection.

use std::{path::Path, time::Duration};

use rusqlite::{ErrorCode, OpenFlags, Statement, types::ValueRef};

use super::{
    room::Room,
    sharing::{Sharing, wait_for_locks},
};
use crate::store::sql::{
    Cell, Cells, Moment, Outage, Param, Parsed, Piece, Place, Result, Sql, StoreError, Value,
    decode_all,
};

pub(super) struct Connection {
    pub(super) raw: rusqlite::Connection,
    pub(super) sharing: Sharing,
    /// Only the writer of a file has it.
    pub(super) room: Option<Room>,
    /// The statements in SQLite's words, by their numbers.
    spelled: Vec<Option<String>>,
}

impl Connection {
    pub(super) fn open(path: &Path, create: bool) -> Result<Self> {
        let mut flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        flags.set(OpenFlags::SQLITE_OPEN_CREATE, create);
        let mut raw = rusqlite::Connection::open_with_flags(path, flags)?;
        wait_for_locks(&mut raw)?;
        raw.set_prepared_statement_cache_capacity(256);
        // On macOS a plain fsync stops at the drive's cache. A reader needs `fullfsync` too, because
        // the last connection to close checkpoints the WAL and removes it.
        raw.execute_batch(
            "PRAGMA foreign_keys = ON; PRAGMA temp_store = MEMORY; PRAGMA fullfsync = ON",
        )?;
        // Without this, SQLite plans a statement anew whenever a parameter is bound that is compared
        // with a column of a partial index.
        raw.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        Ok(Self { raw, sharing: Sharing::default(), room: None, spelled: Vec::new() })
    }

    fn prepare(&mut self, parsed: &Parsed) -> Result<rusqlite::CachedStatement<'_>> {
        if self.spelled.len() <= parsed.number {
            self.spelled.resize(parsed.number + 1, None);
        }
        let text = self.spelled[parsed.number].get_or_insert_with(|| {
            parsed.pieces.iter().map(|piece| spell(piece, parsed)).collect()
        });
        Ok(self.raw.prepare_cached(text)?)
    }

    pub(super) fn query(
        &mut self,
        sql: &Sql,
        params: &[Param<'_>],
        at: Moment,
    ) -> Result<Vec<Cells>> {
        let mut statement = self.prepare(sql.parsed())?;
        bind(&mut statement, &sql.parsed().places(params)?, params, at)?;
        let columns = statement.column_count();
        let (mut found, mut rows) = (statement.raw_query(), Vec::new());
        while let Some(row) = found.next()? {
            let mut cells = Vec::with_capacity(columns);
            for column in 0..columns {
                cells.push(cell(row.get_ref(column)?));
            }
            rows.push(cells.into_iter());
        }
        Ok(rows)
    }

    /// Runs a statement without parameters, and returns the integer that it gives, if any.
    pub(super) fn number(&mut self, sql: &Sql) -> Result<Option<i64>> {
        Ok(decode_all(self.query(sql, &[], Moment::default())?)?.pop())
    }

    pub(super) fn each(
        &mut self,
        sql: &Sql,
        rows: &[&[Param<'_>]],
        at: Moment,
    ) -> Result<Vec<bool>> {
        let mut statement = self.prepare(sql.parsed())?;
        let places = sql.parsed().places(rows.first().copied().unwrap_or_default())?;
        let run = |params: &&[Param<'_>]| {
            bind(&mut statement, &places, params, at)?;
            Ok(statement.raw_execute()? > 0)
        };
        rows.iter().map(run).collect()
    }

    /// Empties the WAL. Writes wait meanwhile, so a long reader is not waited for.
    pub(super) fn checkpoint(&mut self) {
        let _ = self.raw.busy_timeout(Duration::from_millis(100));
        let _ = self.raw.execute_batch("PRAGMA wal_checkpoint(RESTART)");
        let _ = wait_for_locks(&mut self.raw);
    }
}

fn spell(piece: &Piece, whole: &Parsed) -> String {
    match *piece {
        Piece::Text(text) => text.to_owned(),
        Piece::Param(index) => format!("?{}", index + 1),
        Piece::Table(name) => format!("forrst_{name}"),
        // A refused statement ends its transaction anyway. Told so, SQLite does not copy each page that
        // a statement changes in order to undo that statement alone.
        Piece::Insert(name) => format!("INSERT OR ROLLBACK INTO forrst_{name}"),
        Piece::Update(name) => format!("UPDATE OR ROLLBACK forrst_{name}"),
        Piece::Delete(name) => format!("DELETE FROM forrst_{name}"),
        Piece::Numbers(index) | Piece::Items(index) => {
            format!("(SELECT value FROM json_each(?{})) AS numbers", index + 1)
        }
        Piece::Using("none") => "NOT INDEXED".to_owned(),
        Piece::Using(index) => format!("INDEXED BY forrst_{index}"),
        // With a `SELECT` it would prepare for many rows, which takes half as long again.
        Piece::Values => "VALUES (".to_owned(),
        Piece::Each if whole.pieces.contains(&Piece::Values) => ")".to_owned(),
        // A write transaction has the whole file to itself.
        Piece::Lock | Piece::Skip | Piece::Each => String::new(),
    }
}

fn bind(to: &mut Statement<'_>, places: &[Place], params: &[Param<'_>], at: Moment) -> Result<()> {
    for (index, place) in places.iter().enumerate() {
        match place.value(params, at) {
            Value::Int(number) => to.raw_bind_parameter(index + 1, number)?,
            Value::Text(text) => to.raw_bind_parameter(index + 1, text)?,
            Value::Blob(bytes) => to.raw_bind_parameter(index + 1, bytes)?,
        }
    }
    Ok(())
}

/// A value of a kind that we never store becomes one that no decoder takes, and fails its own row only.
fn cell(value: ValueRef<'_>) -> Cell {
    match value {
        ValueRef::Null => Cell::Null,
        ValueRef::Integer(number) => Cell::Int(number),
        // SQLite does not check text.
        ValueRef::Text(text) => {
            String::from_utf8(text.to_vec()).map_or(Cell::Blob(Vec::new()), Cell::Text)
        }
        ValueRef::Blob(bytes) => Cell::Blob(bytes.to_vec()),
        ValueRef::Real(_) => Cell::Blob(Vec::new()),
    }
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        use ErrorCode::*;
        let text = format!("SQLite: {error}");
        match error.sqlite_error_code() {
            Some(DatabaseBusy | DatabaseLocked | FileLockingProtocolFailed) => {
                Self::unreachable("another connection keeps the SQLite file locked")
            }
            Some(DatabaseCorrupt | NotADatabase) => Self::Corrupt(text),
            Some(ConstraintViolation | TooBig | TypeMismatch | ParameterOutOfRange | Unknown)
            | None => Self::Rejected(text),
            Some(_) => Self::Transient(Outage::Unwritable, text),
        }
    }
}

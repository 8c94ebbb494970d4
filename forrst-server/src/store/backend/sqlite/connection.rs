//! Runs shared statements on one SQLite connection.

use std::{collections::HashMap, path::Path};

use rusqlite::{ErrorCode, OpenFlags, Statement, types::ValueRef};

use super::turns::{Turns, wait_for_locks};
use crate::store::{
    StoreError,
    sql::{
        driver::{Cell, Moment, Param, Result, Row, Sql, Value},
        template::{Address, Compiled, Part, Place, address, compile},
    },
};

pub(super) struct Connection {
    pub(super) raw: rusqlite::Connection,
    pub(super) turns: Turns,
    /// By the address of the shared statement.
    compiled: HashMap<Address, Compiled>,
}

impl Connection {
    pub(super) fn open(path: &Path, create: bool) -> Result<Self> {
        let mut flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        flags.set(OpenFlags::SQLITE_OPEN_CREATE, create);
        let mut raw = rusqlite::Connection::open_with_flags(path, flags)?;
        wait_for_locks(&mut raw)?;
        raw.set_prepared_statement_cache_capacity(128);
        // On macOS a plain fsync stops at the drive's cache. A reader needs `fullfsync` too, because
        // the last connection to close checkpoints the WAL and removes it.
        raw.execute_batch(
            "PRAGMA foreign_keys = ON; PRAGMA temp_store = MEMORY; PRAGMA fullfsync = ON",
        )?;
        // Without this, SQLite plans a statement anew whenever a parameter is bound that is compared
        // with a column of a partial index.
        raw.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        Ok(Self { raw, turns: Turns::default(), compiled: HashMap::new() })
    }

    pub(super) fn query(&mut self, sql: Sql, params: &[Param<'_>], at: Moment) -> Result<Vec<Row>> {
        let compiled = self.compiled.entry(address(sql)).or_insert_with(|| translate(sql));
        let mut statement = self.raw.prepare_cached(&compiled.text)?;
        bind(&mut statement, &compiled.places(params)?, params, at)?;
        let columns = statement.column_count();
        let (mut found, mut rows) = (statement.raw_query(), Vec::new());
        while let Some(row) = found.next()? {
            let mut cells = Vec::with_capacity(columns);
            for column in 0..columns {
                cells.push(cell(row.get_ref(column)?)?);
            }
            rows.push(Row::new(cells));
        }
        Ok(rows)
    }

    pub(super) fn each(
        &mut self,
        sql: Sql,
        rows: &[&[Param<'_>]],
        at: Moment,
    ) -> Result<Vec<bool>> {
        let compiled = self.compiled.entry(address(sql)).or_insert_with(|| translate(sql));
        let mut statement = self.raw.prepare_cached(&compiled.text)?;
        let places = compiled.places(rows.first().copied().unwrap_or_default())?;
        let run = |params: &&[Param<'_>]| {
            bind(&mut statement, &places, params, at)?;
            Ok(statement.raw_execute()? > 0)
        };
        rows.iter().map(run).collect()
    }
}

fn translate(sql: Sql) -> Compiled {
    let mut compiled = compile(sql, spell);
    // A refused statement ends its transaction anyway. Told so, SQLite does not copy each page that a
    // statement changes in order to undo that statement alone.
    for (plain, told) in [
        ("INSERT INTO ", "INSERT OR ROLLBACK INTO "),
        ("UPDATE forrst_", "UPDATE OR ROLLBACK forrst_"),
    ] {
        compiled.text = compiled.text.replace(plain, told);
    }
    compiled
}

fn spell(part: Part) -> String {
    match part {
        Part::Param(index) => format!("?{}", index + 1),
        Part::Table(name) => format!("forrst_{name}"),
        Part::Using("none") => "NOT INDEXED".to_owned(),
        Part::Using(index) => format!("INDEXED BY forrst_{index}"),
        // A write transaction has the whole file to itself.
        Part::Lock | Part::Skip | Part::From => String::new(),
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

fn cell(value: ValueRef<'_>) -> Result<Cell> {
    Ok(match value {
        ValueRef::Null => Cell::Null,
        ValueRef::Integer(number) => Cell::Int(number),
        // SQLite does not check text. What is not UTF-8 must fail its own row only.
        ValueRef::Text(text) => String::from_utf8(text.to_vec())
            .map_or_else(|it| Cell::Blob(it.into_bytes()), Cell::Text),
        ValueRef::Blob(bytes) => Cell::Blob(bytes.to_vec()),
        ValueRef::Real(number) => return Err(StoreError::damaged(number)),
    })
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(
                ErrorCode::DatabaseBusy
                | ErrorCode::DatabaseLocked
                | ErrorCode::FileLockingProtocolFailed,
            ) => Self::Unreachable("another connection keeps the SQLite file locked".into()),
            _ => Self::Refused(format!("SQLite: {error}")),
        }
    }
}

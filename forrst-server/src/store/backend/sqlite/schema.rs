//! Brings a SQLite file to the current format.

use std::time::{Duration, Instant};

use rusqlite::Connection;

use super::sharing::BUSY_TIMEOUT;
use crate::store::sql::{FORMAT, Outage, Result, StoreError, check_oldest};

/// The script at place `n` leads from format `n` to the next. A released script never changes.
const MIGRATIONS: [&str; FORMAT] = [include_str!("1.sql"), include_str!("2.sql")];

/// How long a node waits for another's migration of the same file.
const MIGRATION_TIME: Duration = Duration::from_secs(600);

/// Releases before this can corrupt a WAL file that two connections write and checkpoint at once.
const SOUND_WAL_SINCE: i32 = 3_051_003;

/// The size that the WAL file is cut back to once it has been checkpointed.
pub(super) const WAL_BYTES: u64 = 16 << 20;

/// Sets a file up for durable writes. One from a newer release is refused unchanged.
pub(super) fn prepare_file(connection: &Connection) -> Result<()> {
    if rusqlite::version_number() < SOUND_WAL_SINCE {
        let version = rusqlite::version();
        tracing::warn!(version, "this SQLite has a known race in WAL mode; use 3.51.3 or later");
    }
    format(connection)?;
    // The switch to WAL does not wait for other connections as statements do.
    let began = Instant::now();
    let mode: String = loop {
        let mode = connection.query_row("PRAGMA journal_mode = WAL", [], |row| row.get(0));
        match mode.map_err(StoreError::from) {
            Err(error) if error.is(Outage::Unreachable) && began.elapsed() < BUSY_TIMEOUT => {
                std::thread::sleep(Duration::from_millis(rand::random_range(1..20)));
            }
            mode => break mode?,
        }
    };
    if mode != "wal" {
        return Err(StoreError::Rejected("its file system does not support WAL mode".into()));
    }
    make_durable(connection)?;
    migrate(connection)
}

/// The settings of a connection that writes.
pub(super) fn make_durable(connection: &Connection) -> Result<()> {
    Ok(connection.execute_batch(&format!(
        "PRAGMA synchronous = FULL; PRAGMA cache_size = -8192;
         PRAGMA wal_autocheckpoint = 3000; PRAGMA journal_size_limit = {WAL_BYTES}"
    ))?)
}

pub(super) fn migrate(connection: &Connection) -> Result<()> {
    let began = Instant::now();
    while format(connection)? < FORMAT {
        // With foreign keys on, dropping a table that has been copied would remove what refers to it.
        match connection
            .execute_batch("PRAGMA foreign_keys = OFF; BEGIN IMMEDIATE")
            .map_err(StoreError::from)
        {
            Err(error) if error.is(Outage::Unreachable) && began.elapsed() < MIGRATION_TIME => {
                tracing::warn!(
                    "the migration waits for another connection that writes to the file"
                );
                continue;
            }
            begun => begun?,
        }
        // After an error the connection is dropped, which rolls this back.
        for (script, reached) in MIGRATIONS.iter().zip(1..).skip(format(connection)?) {
            connection.execute_batch(script)?;
            connection.execute("UPDATE forrst_meta SET format = ?1", [reached])?;
        }
        connection.execute_batch("COMMIT")?;
    }
    Ok(connection.execute_batch("PRAGMA foreign_keys = ON")?)
}

/// The format of the store in the file, or 0 if it holds none.
pub(super) fn format(connection: &Connection) -> Result<usize> {
    let number = |sql| connection.query_row(sql, [], |row| row.get::<_, i64>(0));
    if number("SELECT count(*) FROM sqlite_schema WHERE name = 'forrst_meta'")? == 0 {
        return Ok(0);
    }
    let found = number("SELECT CAST(format AS INTEGER) FROM forrst_meta")?;
    if found > FORMAT as i64 {
        let release: String =
            connection.query_row("SELECT oldest_release FROM forrst_meta", [], |row| row.get(0))?;
        check_oldest(number("SELECT oldest_format FROM forrst_meta")?, &release)?;
    }
    Ok(found.max(0) as usize)
}

//! The store that the nodes share, and the faults that strike it.

mod disk;
mod pair;
pub(crate) mod vfs;

use std::path::Path;

use self::disk::Disk;
pub(crate) use self::pair::Pair;
use crate::{Database, Result};

pub(crate) enum Store {
    Sqlite(Disk),
    Postgres(Box<Pair>),
}

impl Store {
    pub(crate) async fn start(database: Database, folder: &Path) -> Result<Self> {
        Ok(match database {
            Database::Sqlite => Self::Sqlite(Disk::new(folder)),
            Database::Postgres => Self::Postgres(Box::new(Pair::start().await?)),
        })
    }

    /// The path or URL for the node in that place.
    pub(crate) fn location(&self, place: usize) -> String {
        match self {
            Self::Sqlite(disk) => disk.store().display().to_string(),
            Self::Postgres(pair) => pair.url_for(place),
        }
    }

    pub(crate) fn pair(&mut self) -> Result<&mut Pair> {
        match self {
            Self::Sqlite(_) => Err("this fault needs PostgreSQL".into()),
            Self::Postgres(pair) => Ok(pair),
        }
    }

    /// Loses what was not synced. No node may be running.
    pub(crate) async fn lose_power(&self) -> Result<()> {
        match self {
            Self::Sqlite(disk) => Ok(disk.lose_power()?),
            Self::Postgres(pair) => pair.crash().await,
        }
    }

    /// Fails if a SQLite file is damaged, even where no client has looked. No node may be running.
    pub(crate) fn check_integrity(&self) -> Result<()> {
        let Self::Sqlite(disk) = self else { return Ok(()) };
        let file = rusqlite::Connection::open(disk.store())?;
        file.execute_batch("PRAGMA cache_size = -2000000")?;
        let found: String = file.query_row("PRAGMA integrity_check", [], |row| row.get(0))?;
        if found == "ok" { Ok(()) } else { Err(format!("the file is damaged: {found}").into()) }
    }

    pub(crate) async fn set_full(&mut self, is_full: bool) -> Result<()> {
        match self {
            Self::Sqlite(disk) => Ok(disk.set_full(is_full)?),
            Self::Postgres(pair) => pair.set_full(is_full).await,
        }
    }
}

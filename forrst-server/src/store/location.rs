//! Where a store is, and how it is opened.

use std::{fmt, sync::Arc, time::Duration};

use super::{backend, changes::Signals, sql::Db};
use crate::model::StartError;

/// Where a service keeps its operations and idempotency keys. It is opened when the service starts.
#[derive(Clone)]
pub struct Store(Location);

#[derive(Clone, Debug)]
enum Location {
    #[cfg(feature = "sqlite")]
    Sqlite(std::path::PathBuf),
    #[cfg(feature = "sqlite")]
    Memory,
    #[cfg(feature = "postgres")]
    Postgres(backend::Postgres),
}

/// What tells one store from another.
#[cfg(feature = "commands")]
pub(crate) enum Site {
    File(std::path::PathBuf),
    #[cfg(feature = "postgres")]
    Server(String),
    Memory,
}

impl Store {
    /// A SQLite file, created if it is missing. Every acknowledged write is synced to disk.
    ///
    /// Several processes on one machine can share the file, and it can hold the application's own
    /// tables too: ours begin with `forrst_`.
    #[cfg(feature = "sqlite")]
    pub fn sqlite(path: impl Into<std::path::PathBuf>) -> Self {
        Self(Location::Sqlite(path.into()))
    }

    /// A store for tests, which is gone when the service is.
    ///
    /// It starts no thread and follows tokio's clock, so with paused time a test never waits.
    #[cfg(feature = "sqlite")]
    pub fn memory() -> Self {
        Self(Location::Memory)
    }

    /// A PostgreSQL database, version 13 or later, which any number of nodes can share. Give it a URL,
    /// or a [`Postgres`](crate::Postgres) for more settings.
    #[cfg(feature = "postgres")]
    pub fn postgres(database: impl Into<backend::Postgres>) -> Self {
        Self(Location::Postgres(database.into()))
    }

    /// Creates or upgrades the store without starting a service, for a service that may not do so.
    pub async fn migrate(
        #[allow(unused_mut, reason = "without PostgreSQL")] mut self,
    ) -> Result<(), StartError> {
        #[cfg(feature = "postgres")]
        #[allow(irrefutable_let_patterns, reason = "without SQLite")]
        if let Location::Postgres(options) = &mut self.0 {
            options.migrate = true;
        }
        self.open(Duration::MAX, Arc::default()).await?.release_files().await;
        Ok(())
    }

    /// What `forrst backup` does. It blocks.
    #[cfg(feature = "sqlite")]
    #[doc(hidden)]
    pub fn backup(&self, to: &std::path::Path) -> Result<(), String> {
        backend::sqlite::backup::backup(self.file()?, to)
    }

    /// What `forrst restore` does. It blocks.
    #[cfg(feature = "sqlite")]
    #[doc(hidden)]
    pub fn restore(&self, from: &std::path::Path) -> Result<(), String> {
        backend::sqlite::backup::restore(self.file()?, from)
    }

    #[cfg(feature = "sqlite")]
    fn file(&self) -> Result<&std::path::Path, &'static str> {
        match &self.0 {
            Location::Sqlite(path) => Ok(path),
            _ => Err("the store is no SQLite file; for PostgreSQL use pg_dump and pg_restore"),
        }
    }

    #[cfg(feature = "commands")]
    pub(crate) fn site(&self) -> Site {
        match self.0 {
            #[cfg(feature = "postgres")]
            Location::Postgres(ref options) => Site::Server(options.site()),
            #[cfg(feature = "sqlite")]
            Location::Sqlite(ref path) => Site::File(path.clone()),
            #[cfg(feature = "sqlite")]
            Location::Memory => Site::Memory,
        }
    }

    /// `lease` bounds how long a stalled node may hold up the others.
    #[cfg_attr(not(feature = "postgres"), expect(unused_variables))]
    pub(crate) async fn open(
        self,
        lease: Duration,
        signals: Arc<Signals>,
    ) -> Result<Db, StartError> {
        let opened: Result<Db, super::sql::StoreError> = match self.0 {
            #[cfg(feature = "postgres")]
            Location::Postgres(options) => backend::postgres::open(options, lease, signals).await,
            #[cfg(feature = "sqlite")]
            Location::Sqlite(path) => backend::sqlite::open_file(path, signals).await,
            #[cfg(feature = "sqlite")]
            Location::Memory => backend::sqlite::open_memory(signals),
        };
        opened.map_err(StartError::store)
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.0).finish()
    }
}

//! A fresh database for one test.

use std::{path::PathBuf, time::Duration};

use forrst_server::{Builder, Service, Store};
use tempfile::TempDir;

/// Makes a test for each database of each listed `async fn name(db: Backend)`.
macro_rules! on_each_store {
    ($($test:ident),+ $(,)?) => {
        mod sqlite {
            $(#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn $test() {
                super::$test($crate::support::Backend::sqlite()).await;
            })+
        }
    };
}
pub(crate) use on_each_store;

pub(crate) struct Backend {
    folder: TempDir,
}

impl Backend {
    pub(crate) fn sqlite() -> Self {
        Self { folder: TempDir::new().unwrap() }
    }

    pub(crate) fn path(&self) -> PathBuf {
        self.folder.path().join("forrst.db")
    }

    /// Every service that is given one of these shares the database.
    pub(crate) fn store(&self) -> Store {
        Store::sqlite(self.path())
    }

    /// A node on this database that polls often.
    pub(crate) fn node(&self) -> Builder {
        Service::builder("test").store(self.store()).poll_period(Duration::from_millis(50))
    }

    /// The one integer that `query` returns. `{operations}` and the like stand for our tables.
    pub(crate) async fn number(&self, query: &str) -> i64 {
        self.connect().query_row(&Self::spell(query), [], |row| row.get(0)).unwrap()
    }

    fn connect(&self) -> rusqlite::Connection {
        let connection = rusqlite::Connection::open(self.path()).unwrap();
        connection.busy_timeout(super::PATIENCE).unwrap();
        connection
    }

    fn spell(sql: &str) -> String {
        let tables = ["meta", "operations", "large_arguments", "steps", "inline_keys"];
        let spell =
            |sql: String, table| sql.replace(&format!("{{{table}}}"), &format!("forrst_{table}"));
        tables.into_iter().fold(sql.to_owned(), spell)
    }
}

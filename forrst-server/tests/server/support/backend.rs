//! A fresh database for one test.

mod faults;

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

/// The variable that gives a child process the database of the test that spawned it.
pub(super) const INHERITED: &str = "FORRST_TEST_BACKEND";

pub(crate) struct Backend {
    folder: PathBuf,
    _owned: Option<TempDir>,
}

impl Backend {
    pub(crate) fn sqlite() -> Self {
        if let Some(folder) = std::env::var_os(INHERITED) {
            return Self { folder: folder.into(), _owned: None };
        }
        let owned = TempDir::new().unwrap();
        Self { folder: owned.path().into(), _owned: Some(owned) }
    }

    /// The value of [`INHERITED`] for this database.
    pub(super) fn location(&self) -> &std::ffi::OsStr {
        self.folder.as_os_str()
    }

    pub(crate) fn path(&self) -> PathBuf {
        self.folder.join("forrst.db")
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

    /// Whether any value in any table contains `text`.
    pub(crate) async fn holds(&self, text: &str) -> bool {
        const SEARCHES: &str = "
            SELECT format('SELECT count(*) FROM %s WHERE instr(\"%w\", ?1)', t.name, c.name)
            FROM sqlite_schema AS t, pragma_table_info(t.name) AS c WHERE t.type = 'table'";
        let connection = self.connect();
        let mut searches = connection.prepare(SEARCHES).unwrap();
        let mut searches = searches.query_map([], |row| row.get::<_, String>(0)).unwrap();
        searches.any(|sql| connection.query_row(&sql.unwrap(), [text], |row| row.get(0)).unwrap())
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

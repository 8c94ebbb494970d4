//! A fresh database for one test.

mod audit;
mod copies;
mod faults;
mod postgres;
mod proxy;

use std::{env, ffi::OsStr, path::PathBuf, time::Duration};

use forrst_server::{Builder, Postgres, Service, Store};
use tempfile::TempDir;

use self::postgres::Schema;

/// Makes a test for each database of each listed `async fn name(db: Backend)`.
macro_rules! on_each_store {
    ($($test:ident),+ $(,)?) => {
        mod sqlite {
            $(#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn $test() {
                super::$test($crate::support::Backend::sqlite()).await;
            })+
        }
        $crate::support::on_postgres!($($test),+);
    };
}
pub(crate) use on_each_store;

/// As [`on_each_store`], for faults that only a database server has.
macro_rules! on_postgres {
    ($($test:ident),+ $(,)?) => {
        mod postgres {
            $(#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn $test() {
                if let Some(db) = $crate::support::Backend::postgres().await {
                    super::$test(db).await;
                }
            })+
        }
    };
}
pub(crate) use on_postgres;

/// The variable that gives a child process the database of the test that spawned it.
pub(super) const INHERITED: &str = "FORRST_TEST_BACKEND";
const INHERITED_URL: &str = "FORRST_TEST_BACKEND_URL";
const INHERITED_SCHEMA: &str = "FORRST_TEST_BACKEND_SCHEMA";

pub(crate) struct Backend {
    folder: PathBuf,
    /// The URL and the schema that nodes use, on PostgreSQL.
    address: Option<(String, String)>,
    /// A child process has none: it only runs a node.
    schema: Option<Schema>,
    _owned: Option<TempDir>,
}

impl Backend {
    pub(crate) fn sqlite() -> Self {
        Self::inherited().unwrap_or_else(|| Self::fresh(None))
    }

    /// Without PostgreSQL, it reports that the test did not run.
    pub(crate) async fn postgres() -> Option<Self> {
        match Self::inherited() {
            None => Some(Self::fresh(Some(Schema::create(forrst_testkit::postgres_url()?).await))),
            inherited => inherited,
        }
    }

    fn fresh(schema: Option<Schema>) -> Self {
        let owned = TempDir::new().unwrap();
        let address = schema.as_ref().map(|schema| (schema.url(), schema.name.clone()));
        Self { folder: owned.path().into(), address, schema, _owned: Some(owned) }
    }

    fn inherited() -> Option<Self> {
        let address = env::var(INHERITED_URL).ok().zip(env::var(INHERITED_SCHEMA).ok());
        Some(Self { folder: env::var_os(INHERITED)?.into(), address, schema: None, _owned: None })
    }

    /// The environment that gives a child process this database.
    pub(super) fn variables(&self) -> Vec<(&str, &OsStr)> {
        let mut variables = vec![(INHERITED, self.folder.as_os_str())];
        if let Some((url, schema)) = &self.address {
            variables.extend([(INHERITED_URL, url.as_ref()), (INHERITED_SCHEMA, schema.as_ref())]);
        }
        variables
    }

    /// The SQLite file, in a folder that is the test's own on either database.
    pub(crate) fn path(&self) -> PathBuf {
        self.folder.join("forrst.db")
    }

    /// Every service that is given one of these shares the database.
    pub(crate) fn store(&self) -> Store {
        match &self.address {
            // Many tests run at once on one server.
            Some((url, schema)) => {
                Store::postgres(Postgres::new(url).schema(schema).connections(4))
            }
            None => Store::sqlite(self.path()),
        }
    }

    /// A node on this database that polls often.
    pub(crate) fn node(&self) -> Builder {
        Service::builder("test").store(self.store()).poll_period(Duration::from_millis(50))
    }

    /// The one integer that `query` returns. `{ops}` and the like stand for our tables.
    pub(crate) async fn number(&self, query: &str) -> i64 {
        let query = self.spell(query);
        match &self.schema {
            Some(schema) => schema.column(&query).await[0].parse().unwrap(),
            None => self.connect().query_row(&query, [], |row| row.get(0)).unwrap(),
        }
    }

    /// The one column of text that `query` returns.
    pub(crate) async fn texts(&self, query: &str) -> Vec<String> {
        let query = self.spell(query);
        let Some(schema) = &self.schema else {
            let connection = self.connect();
            let mut statement = connection.prepare(&query).unwrap();
            return statement.query_map([], |row| row.get(0)).unwrap().flatten().collect();
        };
        schema.column(&query).await
    }

    /// Whether any value in any table contains `text`.
    pub(crate) async fn holds(&self, text: &str) -> bool {
        const SEARCHES: &str = "
            SELECT format('SELECT count(*) FROM %s WHERE instr(\"%w\", ?1)', t.name, c.name)
            FROM sqlite_schema AS t, pragma_table_info(t.name) AS c WHERE t.type = 'table'";
        if let Some(schema) = &self.schema {
            let contents = schema.contents().await;
            return contents.contains(text) || contents.contains(&hex::encode(text));
        }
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

    fn spell(&self, sql: &str) -> String {
        let prefix = self.schema.as_ref().map_or("forrst_".into(), |it| format!("{}.", it.name));
        let tables = [
            "meta",
            "ops",
            "large_arguments",
            "steps",
            "call_keys",
            "logs",
            "messages",
            "results",
            "labels",
            "schedules",
            "nodes",
            "gates",
            "buckets",
            "attempts",
            "artifacts",
            "files",
            "chunks",
            "shares",
            "notes",
            "holds",
            "totals",
            "activity",
            "counters",
            "spent",
            "holds",
            "windows",
            "replays",
            "notices",
        ];
        let spell =
            |sql: String, table| sql.replace(&format!("{{{table}}}"), &format!("{prefix}{table}"));
        tables.into_iter().fold(sql.to_owned(), spell)
    }
}

//! A store that the released binary has made, and ways to look into it.

use std::{path::PathBuf, process::Stdio};

use forrst_testkit::{Cluster, not_run};
use rusqlite::{Connection, types::Value};
use tempfile::TempDir;
use tokio::process::{Child, Command};
use tokio_postgres::{Client, NoTls};

use crate::support::{Server, cluster, eventually, exits, forrst, soon};

pub(super) struct Site {
    pub(super) folder: TempDir,
    /// What `--store` is given.
    pub(super) store: String,
    cluster: Option<Cluster>,
    released: PathBuf,
}

impl Site {
    pub(super) async fn sqlite() -> Option<Self> {
        Some(Self::new(released()?, "forrst.db".into(), None).await)
    }

    pub(super) async fn postgres() -> Option<Self> {
        let (released, cluster) = (released()?, cluster()?);
        Some(Self::new(released, cluster.url(), Some(cluster)).await)
    }

    async fn new(released: PathBuf, store: String, cluster: Option<Cluster>) -> Self {
        let site = Self { folder: TempDir::new().unwrap(), store, cluster, released };
        exits(0, &mut site.old(&["migrate"])).await;
        site
    }

    /// A command of the released binary, for this store.
    pub(super) fn old(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(&self.released);
        command.args(arguments).stdin(Stdio::null()).kill_on_drop(true).current_dir(&self.folder);
        // It logs every statement that the new format refuses.
        command.env_remove("FORRST_STORE_LISTEN_URL").env("RUST_LOG", "off");
        command.env("FORRST_STORE", &self.store);
        command
    }

    /// The same of today's binary.
    pub(super) fn current(&self, arguments: &[&str]) -> Command {
        let mut command = forrst(arguments);
        command.current_dir(&self.folder).env("FORRST_STORE", &self.store);
        command
    }

    pub(super) async fn old_node(&self, flags: &[&str]) -> Server {
        Server::spawn(self.old(&SERVE).args(flags)).await
    }

    pub(super) async fn new_node(&self, flags: &[&str]) -> Server {
        Server::spawn(self.current(&SERVE).args(flags)).await
    }

    pub(super) async fn migrate(&self) {
        exits(0, &mut self.current(&["migrate"])).await;
    }

    pub(super) fn begin_migration(&self) -> Child {
        self.current(&["migrate"]).stderr(Stdio::null()).spawn().unwrap()
    }

    pub(super) fn cluster(&self) -> &Cluster {
        self.cluster.as_ref().unwrap()
    }

    pub(super) fn file(&self) -> Connection {
        Connection::open(self.folder.path().join(&self.store)).unwrap()
    }

    pub(super) fn url_of(&self, role: &str) -> String {
        self.cluster().url().replace("//forrst@", &format!("//{role}@"))
    }

    /// A session of the cluster's superuser.
    pub(super) async fn session(&self) -> Session {
        self.session_of("forrst").await
    }

    pub(super) async fn session_of(&self, role: &str) -> Session {
        let (client, connection) =
            tokio_postgres::connect(&self.url_of(role), NoTls).await.unwrap();
        tokio::spawn(connection);
        Session(client)
    }

    /// The integer that `sql` selects, in which `{}` stands for what the tables' names begin with.
    pub(super) async fn number(&self, sql: &str) -> i64 {
        match self.cluster {
            Some(_) => self.session().await.number(&sql.replace("{}", "forrst.")).await,
            None => {
                self.file().query_row(&sql.replace("{}", "forrst_"), [], |it| it.get(0)).unwrap()
            }
        }
    }

    pub(super) async fn format(&self) -> i64 {
        self.number("SELECT CAST(format AS bigint) FROM {}meta").await
    }

    /// Every definition and row of the store, a line each.
    pub(super) async fn dump(&self) -> Vec<String> {
        let Some(cluster) = &self.cluster else { return dump_file(&self.file()) };
        let mut dump = Command::new(cluster.program("pg_dump"));
        let (text, _) = exits(0, dump.args(["--schema", "forrst", &cluster.url()])).await;
        // These have a key that is new in each dump.
        let is_random =
            |line: &str| line.starts_with(r"\restrict") || line.starts_with(r"\unrestrict");
        text.lines().filter(|line| !is_random(line)).map(Into::into).collect()
    }

    pub(super) async fn assert_unchanged(&self, before: &[String]) {
        let after = self.dump().await;
        assert_eq!(before.iter().zip(&after).find(|(before, after)| before != after), None);
        assert_eq!(before.len(), after.len());
    }
}

pub(super) const SERVE: [&str; 4] = ["serve", "--test-service", "--listen", "127.0.0.1:0"];

pub(super) fn released() -> Option<PathBuf> {
    let path = std::env::var_os("FORRST_TEST_RELEASED").filter(|it| !it.is_empty());
    let path = path.map(|it| std::fs::canonicalize(it).expect("FORRST_TEST_RELEASED names a file"));
    path.or_else(|| not_run("the released binary: FORRST_TEST_RELEASED=$(.ci/released)"))
}

fn dump_file(file: &Connection) -> Vec<String> {
    let rows = |sql: &str| -> Vec<Vec<Value>> {
        let mut statement = file.prepare(sql).unwrap();
        let width = statement.column_count();
        let rows = statement.query_map([], |row| (0..width).map(|at| row.get(at)).collect());
        rows.unwrap().map(Result::unwrap).collect()
    };
    let mut all = rows("SELECT name, sql FROM sqlite_schema");
    for table in rows("SELECT name FROM sqlite_schema WHERE type = 'table'") {
        let Value::Text(name) = &table[0] else { panic!("{table:?}") };
        all.extend(rows(&format!("SELECT * FROM {name}")));
    }
    all.iter().map(|row| format!("{row:?}")).collect()
}

pub(super) struct Session(pub(super) Client);

impl Session {
    pub(super) async fn run(&self, sql: &str) {
        soon(self.0.batch_execute(sql)).await.unwrap();
    }

    pub(super) async fn number(&self, sql: &str) -> i64 {
        soon(self.0.query_one(sql, &[])).await.unwrap().get(0)
    }

    /// Waits until `rows`, a table with a condition, has one.
    pub(super) async fn sees(&self, rows: &str) {
        eventually(async || self.number(&format!("SELECT count(*) FROM {rows}")).await > 0).await;
    }

    /// Submits work whose result is `output` and whose key is the same, and returns its id.
    pub(super) async fn enqueue(&self, output: &str) -> String {
        let sql = "SELECT forrst.enqueue('conformance.work', '1.0.0',
                       json_build_object('output', $1::text)::text, key => $1)";
        soon(self.0.query_one(sql, &[&output])).await.unwrap().get(0)
    }

    /// Makes a migration stand still near its end, with all its locks, until [`Self::let_go`].
    pub(super) async fn hold_migrations(&self) {
        self.run(
            "SELECT pg_advisory_lock(1);
             CREATE FUNCTION public.hold() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
                 WHILE to_regclass('forrst.ops') IS NOT NULL AND NOT pg_try_advisory_xact_lock(1) LOOP
                     PERFORM pg_sleep(0.05);
                 END LOOP;
             END $$;
             CREATE EVENT TRIGGER hold ON ddl_command_end WHEN TAG IN ('CREATE FUNCTION')
             EXECUTE FUNCTION public.hold()",
        )
        .await;
    }

    pub(super) async fn sees_a_held_migration(&self) {
        self.sees("pg_stat_activity WHERE wait_event = 'PgSleep'").await;
    }

    pub(super) async fn let_go(&self) {
        self.run("SELECT pg_advisory_unlock(1)").await;
    }
}

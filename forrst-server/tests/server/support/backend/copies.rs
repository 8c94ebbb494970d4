//! A whole database as a file, and back.

use std::fs;

use super::Backend;

/// What a dump calls the store's schema.
const DUMPED_SCHEMA: &str = "forrst_dump";

impl Backend {
    /// An empty database of the same kind.
    pub(crate) async fn another(&self) -> Self {
        if self.schema.is_some() { Self::postgres().await.unwrap() } else { Self::sqlite() }
    }

    /// The name for a file that holds a [dump](Self::dump).
    pub(crate) fn dump_name(&self) -> &'static str {
        if self.schema.is_some() { "postgres.sql" } else { "sqlite.store" }
    }

    /// The database at one instant: a SQLite file, or plain SQL from `pg_dump`.
    pub(crate) async fn dump(&self) -> Vec<u8> {
        let Some(schema) = &self.schema else { return self.contents().await };
        let mut command = tokio::process::Command::new("pg_dump");
        command.args(["--column-inserts", "--no-owner", "--schema", &schema.name]);
        let output = command.arg(forrst_testkit::postgres_url().unwrap()).output().await;
        let output = output.expect("pg_dump is on the path");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        // These lines are for psql, or for the version of PostgreSQL that wrote them.
        let local = ["--", "\\", "SET ", "SELECT pg_catalog.set_config"];
        let sql = String::from_utf8(output.stdout).unwrap().replace(&schema.name, DUMPED_SCHEMA);
        let portable = |line: &&str| *line != "\n" && !local.iter().any(|it| line.starts_with(it));
        sql.split_inclusive('\n').filter(portable).collect::<String>().into_bytes()
    }

    /// Fills this database, which no node has opened yet.
    pub(crate) async fn restore(&self, dump: &[u8]) {
        let Some(schema) = &self.schema else { return fs::write(self.path(), dump).unwrap() };
        let sql = std::str::from_utf8(dump).unwrap().replace(DUMPED_SCHEMA, &schema.name);
        schema.client.batch_execute(&sql).await.unwrap();
    }

    /// The id that the SQL function `enqueue` returns. SQLite has no such function.
    pub(crate) async fn enqueue(&self, arguments: &str) -> Option<String> {
        let schema = self.schema.as_ref()?;
        schema.column(&format!("SELECT {}.enqueue({arguments})", schema.name)).await.pop()
    }

    /// The same for `enqueue_with`, on PostgreSQL.
    pub(crate) async fn enqueue_with(&self, arguments: &str) -> String {
        let schema = self.schema.as_ref().unwrap();
        schema.column(&format!("SELECT {}.enqueue_with({arguments})", schema.name)).await.remove(0)
    }
}

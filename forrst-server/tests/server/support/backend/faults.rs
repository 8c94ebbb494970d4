//! Ways to make a database misbehave.

use super::Backend;

/// While this lasts, no node can write.
pub(crate) struct Outage(rusqlite::Connection);

impl Outage {
    pub(crate) async fn end(self) {
        self.0.execute_batch("COMMIT").unwrap();
    }
}

impl Backend {
    pub(crate) async fn outage(&self) -> Outage {
        self.uncommitted("").await
    }

    /// Runs `sql` in a transaction that stays open until the outage ends.
    pub(crate) async fn uncommitted(&self, sql: &str) -> Outage {
        let connection = self.connect();
        connection.execute_batch(&format!("BEGIN IMMEDIATE; {}", Self::spell(sql))).unwrap();
        Outage(connection)
    }

    pub(crate) async fn commit(&self, sql: &str) {
        self.uncommitted(sql).await.end().await;
    }

    /// Refuses a node's first `times` tries to complete an operation.
    pub(crate) async fn refuse_completions(&self, times: u32) {
        // A rollback would undo a counter in a table, but not the connection's count of changes.
        let sql = format!(
            "CREATE TABLE ballast AS {} SELECT n FROM numbers;
             CREATE TRIGGER refuse_completions BEFORE UPDATE ON {{operations}}
             WHEN new.status = 'completed' BEGIN
                 UPDATE ballast SET n = n;
                 SELECT RAISE(ABORT, 'refused') WHERE total_changes() / 1000 <= {times};
             END",
            numbers(1000)
        );
        self.commit(&sql).await;
    }

    /// Refuses to store an operation whose arguments hold `word`.
    pub(crate) async fn refuse_arguments(&self, word: &str) {
        let sql = format!(
            "CREATE TRIGGER refuse_arguments BEFORE INSERT ON {{operations}}
             WHEN instr(new.arguments, '{word}') BEGIN SELECT RAISE(ABORT, 'refused'); END"
        );
        self.commit(&sql).await;
    }

    /// Adds operations of the function `test.old` whose retention is over.
    pub(crate) async fn add_expired(&self, count: u32) {
        let sql = format!(
            "{} INSERT INTO {{operations}} (id, tenant, owner, function, version, lane, status, phase,
                 due_at, token, priority, attempt, max_attempts, cancellable, keep_ms,
                 changed_tx, has_steps, created_at, finished_at, expires_at, origin)
             SELECT CAST(printf('%016d', n) AS BLOB), '', '', 'test.old', '1.0.0', 'test.old@1.0.0',
                 'completed', 'done', n, 0, 0, 1, 1, 1, 1, 0, 0, 0, 0, n, '{{}}'
             FROM numbers",
            numbers(count)
        );
        self.commit(&sql).await;
    }

    /// Everything that the database holds.
    pub(crate) async fn contents(&self) -> Vec<u8> {
        let copy = self.path().with_file_name("copy.db");
        let _ = std::fs::remove_file(&copy);
        self.connect().execute("VACUUM INTO ?1", [copy.to_str()]).unwrap();
        std::fs::read(copy).unwrap()
    }
}

fn numbers(count: u32) -> String {
    format!(
        "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers LIMIT {count})"
    )
}

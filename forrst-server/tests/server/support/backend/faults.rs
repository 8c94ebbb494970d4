//! Ways to make a database misbehave.

use std::{sync::Arc, time::Duration};

use super::{Backend, postgres::Schema, proxy::Proxy};
use crate::support::soon;

/// Something that is in the nodes' way until it is ended.
pub(crate) struct Obstacle(Kind);

enum Kind {
    SqliteTransaction(rusqlite::Connection),
    PostgresTransaction(tokio_postgres::Client),
    Cut(Arc<Proxy>),
}

impl Obstacle {
    pub(crate) async fn end(self) {
        match self.0 {
            Kind::SqliteTransaction(connection) => connection.execute_batch("COMMIT").unwrap(),
            Kind::PostgresTransaction(client) => client.batch_execute("COMMIT").await.unwrap(),
            Kind::Cut(proxy) => proxy.mend(),
        }
    }
}

impl Backend {
    /// No node can write to SQLite, or reach PostgreSQL at all.
    pub(crate) async fn outage(&self) -> Obstacle {
        let Some(Schema { proxy, .. }) = &self.schema else { return self.lock().await };
        proxy.cut();
        Obstacle(Kind::Cut(proxy.clone()))
    }

    /// An outage, of which the nodes find `sql` done at the end.
    pub(crate) async fn outage_after(&self, sql: &str) -> Obstacle {
        if self.schema.is_none() {
            return self.uncommitted(sql).await;
        }
        let outage = self.outage().await;
        self.commit(sql).await;
        outage
    }

    /// Waits for the writes under way, and keeps later ones waiting.
    pub(crate) async fn lock(&self) -> Obstacle {
        self.uncommitted(self.either("", "LOCK {ops} IN EXCLUSIVE MODE")).await
    }

    /// Runs `sql` in a transaction that stays open until it is ended.
    pub(crate) async fn uncommitted(&self, sql: &str) -> Obstacle {
        let sql = self.spell(sql);
        if let Some(schema) = &self.schema {
            let client = schema.connect().await;
            soon(client.batch_execute(&format!("BEGIN; {sql}"))).await.unwrap();
            return Obstacle(Kind::PostgresTransaction(client));
        }
        let connection = self.connect();
        connection.execute_batch(&format!("BEGIN IMMEDIATE; {sql}")).unwrap();
        Obstacle(Kind::SqliteTransaction(connection))
    }

    pub(crate) async fn commit(&self, sql: &str) {
        self.uncommitted(sql).await.end().await;
    }

    /// Refuses a node's first `times` tries to complete an operation.
    pub(crate) async fn refuse_completions(&self, times: u32) {
        if self.schema.is_some() {
            // A rollback does not undo a sequence.
            self.commit("CREATE SEQUENCE tries").await;
            let when = format!(
                "CASE WHEN new.status = 'completed' THEN nextval('tries') <= {times} ELSE false END"
            );
            return self.raise("raise_exception", "UPDATE", &when).await;
        }
        // A rollback would undo a counter in a table, but not the connection's count of changes.
        let sql = format!(
            "CREATE TABLE ballast AS {} SELECT n FROM numbers;
             CREATE TRIGGER refuse_completions BEFORE UPDATE ON {{ops}}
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
        if self.schema.is_some() {
            let when = format!("strpos(new.arguments, '{word}') > 0");
            return self.raise("raise_exception", "INSERT", &when).await;
        }
        let sql = format!(
            "CREATE TRIGGER refuse_arguments BEFORE INSERT ON {{ops}}
             WHEN instr(new.arguments, '{word}') BEGIN SELECT RAISE(ABORT, 'refused'); END"
        );
        self.commit(&sql).await;
    }

    /// Adds operations of the function `test.old` whose retention is over.
    pub(crate) async fn add_expired(&self, count: u32) {
        let id = self.either("CAST(printf('%016d', n) AS BLOB)", "lpad(n::text, 16, '0')::bytea");
        let sql = format!(
            "{} INSERT INTO {{ops}} (id, tenant, owner, function, version, lane, status, phase,
                 due_at, token, priority, attempt, max_attempts, cancellable, keep_ms,
                 changed_tx, has_steps, created_at, finished_at, expires_at, origin)
             SELECT {id}, '', '', 'test.old', '1.0.0', 'test.old@1.0.0',
                 'completed', 'done', n, 0, 0, 1, 1, 1, 1, 0, 0, 0, 0, n, '{{}}'
             FROM numbers",
            numbers(count)
        );
        self.commit(&sql).await;
    }

    /// An expression for text that is not JSON, nor even UTF-8 where the database allows that.
    pub(crate) fn garbage(&self) -> &str {
        self.either("CAST(x'7bff' AS TEXT)", "'{'")
    }

    /// Everything that the database holds.
    pub(crate) async fn contents(&self) -> Vec<u8> {
        if let Some(schema) = &self.schema {
            return schema.contents().await.into_bytes();
        }
        let copy = self.path().with_file_name("copy.db");
        let _ = std::fs::remove_file(&copy);
        self.connect().execute("VACUUM INTO ?1", [copy.to_str()]).unwrap();
        std::fs::read(copy).unwrap()
    }

    pub(super) fn either<'a>(&self, sqlite: &'a str, postgres: &'a str) -> &'a str {
        if self.schema.is_some() { postgres } else { sqlite }
    }
}

/// The faults of PostgreSQL alone.
impl Backend {
    /// Every write of an operation gets the error of a full disk, until there is room.
    pub(crate) async fn fill_disk(&self) {
        self.raise("disk_full", "INSERT OR UPDATE", "true").await;
    }

    pub(crate) async fn make_room(&self) {
        self.commit("DROP TRIGGER refuse ON {ops}").await;
    }

    /// The next transaction that sends `word` commits, and its connection closes in place of the
    /// reply. The future ends when that has happened.
    pub(crate) fn lose_reply_to_commit_of(&self, word: &str) -> impl Future<Output = ()> + use<> {
        let lost = self.schema.as_ref().unwrap().proxy.relay.lose_reply_to_commit_of(word);
        async { soon(lost).await.expect("the transaction commits") }
    }

    /// The open connections go silent, as after a failover. The future ends when a node closes one.
    pub(crate) fn silence(&self) -> impl Future<Output = ()> + use<> {
        let proxy = self.schema.as_ref().unwrap().proxy.clone();
        proxy.silence();
        proxy.mend();
        async move { soon(proxy.given_up.notified()).await }
    }

    /// Storing an operation whose arguments hold `word` takes that long.
    pub(crate) async fn delay_arguments(&self, word: &str, by: Duration) {
        let when = format!(
            "CASE WHEN strpos(new.arguments, '{word}') > 0 THEN pg_sleep({}) IS NULL ELSE false END",
            by.as_secs_f64()
        );
        self.raise("raise_exception", "INSERT", &when).await;
    }

    /// The transaction that is waiting for a lock on an operation, if one is.
    pub(crate) async fn blocked_transaction(&self) -> Option<i64> {
        const BLOCKED: &str = "
            SELECT coalesce(max(backend_xid::text::bigint), 0)
            FROM pg_stat_activity JOIN pg_locks USING (pid)
            WHERE wait_event_type = 'Lock' AND relation = '{ops}'::regclass";
        Some(self.number(BLOCKED).await).filter(|number| *number > 0)
    }

    /// Sets the database's clock so far behind this machine's, and so behind every node's.
    pub(crate) async fn clock_behind(&self, by: Duration) {
        let sql = format!(
            "CREATE OR REPLACE FUNCTION clock_timestamp() RETURNS timestamptz LANGUAGE sql
             AS $$ SELECT pg_catalog.clock_timestamp() - interval '{} seconds' $$",
            by.as_secs()
        );
        self.commit(&sql).await;
    }

    async fn raise(&self, error: &str, events: &str, when: &str) {
        let sql = format!(
            "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql
                 AS $$ BEGIN RAISE {error}; END $$;
             CREATE TRIGGER refuse BEFORE {events} ON {{ops}}
                 FOR EACH ROW WHEN ({when}) EXECUTE FUNCTION refuse()"
        );
        self.commit(&sql).await;
    }
}

fn numbers(count: u32) -> String {
    format!(
        "WITH RECURSIVE numbers (n) AS (
             SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {count})"
    )
}

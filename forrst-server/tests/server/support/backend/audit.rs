//! Watches what the nodes ask of a database.

use super::{Backend, faults::Obstacle};

/// The tables that hold an operation, and the column of each that can be large.
const TABLES: [(&str, &str); 6] = [
    ("ops", "outcome"),
    ("results", "outcome"),
    ("large_arguments", "body"),
    ("steps", "output"),
    ("logs", "entry"),
    ("messages", "body"),
];

impl Backend {
    /// From now on, notes each row that is added or removed in the table `audit`.
    pub(crate) async fn audit(&self) {
        let mut sql = "CREATE TABLE audit (tx bigint, what text, bytes bigint);".to_owned();
        for (table, column) in TABLES {
            for (event, row) in [("insert", "new"), ("delete", "old")] {
                let name = format!("audit_{event}_{table}");
                let tx = self.either("(SELECT tx FROM {meta})", "txid_current()");
                let note = format!(
                    "INSERT INTO audit VALUES
                         ({tx}, '{event} {table}', coalesce(octet_length({row}.{column}), 0));"
                );
                let trigger =
                    format!("CREATE TRIGGER {name} AFTER {event} ON {{{table}}} FOR EACH ROW");
                sql += &match self.schema {
                    None => format!("{trigger} BEGIN {note} END;"),
                    Some(_) => format!(
                        "CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql
                             SET search_path FROM CURRENT AS $$ BEGIN {note} RETURN NULL; END $$;
                         {trigger} EXECUTE FUNCTION {name}();"
                    ),
                };
            }
        }
        self.commit(&sql).await;
    }

    /// A write that stores an operation stands still, and does not fail, until the obstacle is ended.
    pub(crate) async fn stall(&self) -> Obstacle {
        if self.schema.is_none() {
            return self.lock().await;
        }
        self.commit(
            "CREATE TABLE gate ();
             CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
             BEGIN
                 WHILE NOT EXISTS (SELECT FROM gate) LOOP PERFORM pg_sleep(0.01); END LOOP;
                 RETURN new;
             END $$;
             CREATE TRIGGER stall BEFORE INSERT ON {ops} FOR EACH ROW EXECUTE FUNCTION stall()",
        )
        .await;
        self.uncommitted("INSERT INTO gate DEFAULT VALUES").await
    }

    /// How many rows the audit has seen of `what`, such as `insert logs`.
    pub(crate) async fn audited(&self, what: &str) -> i64 {
        self.number(&format!("SELECT count(*) FROM audit WHERE what = '{what}'")).await
    }

    /// Fails if an audited transaction had over 1,000 rows or 1 MiB.
    pub(crate) async fn assert_bounded(&self) {
        let most = async |of| {
            let each = format!("SELECT {of} AS n FROM audit GROUP BY tx");
            self.number(&format!("SELECT max(n) FROM ({each}) AS transactions")).await
        };
        let (rows, bytes) = (most("count(*)").await, most("sum(bytes)").await);
        assert!(rows <= 1000 && bytes <= 1 << 20, "{rows} rows, {bytes} bytes");
    }
}

/// On PostgreSQL alone.
impl Backend {
    /// The scan behind `stats` stands still until the obstacle is ended.
    pub(crate) async fn hold_scans(&self) -> Obstacle {
        let key = self.lock_key();
        let sql = format!(
            "CREATE FUNCTION held() RETURNS boolean STABLE LANGUAGE plpgsql AS $$ BEGIN
                 IF current_query() LIKE '%GROUP BY function, status%' THEN
                     PERFORM pg_advisory_xact_lock_shared({key});
                 END IF;
                 RETURN true;
             END $$;
             ALTER TABLE {{totals}} RENAME TO totals_behind;
             CREATE VIEW {{totals}} AS SELECT * FROM {{totals}}_behind WHERE held()"
        );
        self.commit(&sql).await;
        self.uncommitted(&format!("SELECT pg_advisory_xact_lock({key})")).await
    }

    /// How many statements [`Backend::hold_scans`] is holding.
    pub(crate) async fn held_scans(&self) -> i64 {
        let locks = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted";
        self.number(&format!("{locks} AND objid = ({})::oid", self.lock_key())).await
    }

    fn lock_key(&self) -> &str {
        "'{ops}'::regclass::oid::bigint"
    }

    /// From now on, the sequence `looks` counts the nodes' looks at the clock. Each transaction has one.
    pub(crate) async fn count_transactions(&self) {
        self.commit(
            "CREATE SEQUENCE looks;
             CREATE FUNCTION clock_timestamp() RETURNS timestamptz LANGUAGE sql SET search_path FROM CURRENT
             AS $$ SELECT pg_catalog.clock_timestamp() FROM nextval('looks') $$",
        )
        .await;
    }
}

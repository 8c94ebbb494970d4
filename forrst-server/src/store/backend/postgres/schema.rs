//! Brings a PostgreSQL schema to the current format.

use tokio_postgres::{Client, SimpleQueryMessage};

use super::{
    begin::SYNCED,
    error::{patiently, wrong},
    pool::{Pooled, Usage},
};
use crate::store::sql::{Result, StoreError};

/// The script at place `n` leads from format `n` to the next. A released format never changes.
const MIGRATIONS: &[&str] = &[concat!(
    include_str!("1.sql"),
    include_str!("enqueue.sql"),
    "REVOKE ALL ON FUNCTION \"{schema}\".enqueue FROM PUBLIC;"
)];

/// What an earlier release made differently within the same format: a query that counts the need, and
/// the script that meets it. Nodes of either release work with the result, and without it.
const MENDS: [(&str, &str); 2] = [
    (
        "SELECT count(*) FROM pg_class WHERE oid = '\"{schema}\".meta'::regclass AND relreplident = 'd'",
        "ALTER TABLE \"{schema}\".meta REPLICA IDENTITY FULL",
    ),
    (
        "SELECT count(*) FROM pg_proc WHERE pronamespace = '\"{schema}\"'::regnamespace
         AND proname = 'enqueue' AND strpos(prosrc, 'forrst.notify') = 0",
        include_str!("enqueue.sql"),
    ),
];

/// Checks the server, and migrates `schema` if that is needed and allowed.
pub(super) async fn prepare(mut pooled: Pooled, schema: &str, migrate: bool) -> Result<()> {
    // Closing the connection is what rolls back after an error.
    pooled.usage = Usage::Spent;
    let client = pooled.client()?;
    if number(client, "SELECT current_setting('server_version_num')").await? < 130_000 {
        return Err(wrong("version 13 or later is needed"));
    }
    if number(client, "SELECT (current_setting('server_encoding') IN ('UTF8', 'SQL_ASCII'))::int")
        .await?
        == 0
    {
        return Err(wrong("the database's encoding must be UTF8"));
    }
    let found = format(client, schema).await?;
    if found < MIGRATIONS.len() && !migrate {
        let wanted = MIGRATIONS.len();
        return Err(wrong(format!(
            "the schema {schema} has format {found}, not {wanted}; run `forrst migrate`"
        )));
    }
    if found < MIGRATIONS.len() {
        // A migration, and so the wait for another node's, may take any time.
        let lock = format!("SELECT pg_advisory_xact_lock(hashtextextended('{schema}', 0))");
        let begin = "BEGIN ISOLATION LEVEL READ COMMITTED;
                     SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0";
        client.batch_execute(&format!("{begin}; SELECT {SYNCED}; {lock}")).await?;
        let exists = format!("SELECT count(*) FROM pg_namespace WHERE nspname = '{schema}'");
        if number(client, &exists).await? == 0 {
            client.batch_execute(&format!("CREATE SCHEMA \"{schema}\"")).await?;
        }
        for script in &MIGRATIONS[format(client, schema).await?..] {
            client.batch_execute(&script.replace("{schema}", schema)).await?;
        }
        let finish = format!("UPDATE \"{schema}\".meta SET format = {}; COMMIT", MIGRATIONS.len());
        client.batch_execute(&finish).await?;
    }
    for (need, script) in MENDS {
        if number(client, &need.replace("{schema}", schema)).await? > 0 {
            mend(client, &script.replace("{schema}", schema), migrate).await;
        }
    }
    pooled.usage = Usage::Idle;
    Ok(())
}

/// A failure is no reason not to start: the role may not own the schema, or a dump may hold a lock.
async fn mend(client: &Client, script: &str, is_allowed: bool) {
    // The statements of one message are one transaction.
    let sql = format!("SET LOCAL lock_timeout = '1s'; {script}");
    if !is_allowed {
        tracing::warn!("the schema lacks a correction; run `forrst migrate` as its owner");
    } else if let Err(error) = patiently(client.batch_execute(&sql)).await {
        tracing::warn!(%error, "cannot correct the schema now; run `forrst migrate` as its owner");
    }
}

async fn format(client: &Client, schema: &str) -> Result<usize> {
    // An application's own `meta` is not taken for ours, so that the migration reports the clash.
    let exists = format!(
        "SELECT count(*) FROM pg_attribute JOIN pg_class ON attrelid = pg_class.oid
         JOIN pg_namespace ON relnamespace = pg_namespace.oid
         WHERE nspname = '{schema}' AND relname = 'meta' AND attname = 'format'"
    );
    if number(client, &exists).await? == 0 {
        return Ok(0);
    }
    let found = number(client, &format!("SELECT format FROM \"{schema}\".meta")).await?;
    StoreError::known_format(found, MIGRATIONS.len())
}

async fn number(client: &Client, sql: &str) -> Result<i64> {
    numbers(client, sql).await.map(|[number]| number)
}

/// The integers in the last row that `sql` returns.
pub(super) async fn numbers<const N: usize>(client: &Client, sql: &str) -> Result<[i64; N]> {
    let messages = patiently(client.simple_query(sql)).await?;
    let row = messages.iter().rev().find_map(|message| match message {
        SimpleQueryMessage::Row(row) => Some(row),
        _ => None,
    });
    let cells = (0..N).map(|index| row?.try_get(index).ok()??.parse().ok());
    let cells = cells.collect::<Option<Vec<i64>>>().and_then(|cells| cells.try_into().ok());
    cells.ok_or_else(|| StoreError::Corrupt("expected integers".into()))
}

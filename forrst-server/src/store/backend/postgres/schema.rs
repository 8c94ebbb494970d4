//! Brings a PostgreSQL schema to the current format.

use std::time::Duration;

use tokio::time::sleep;
use tokio_postgres::{Client, SimpleQueryMessage};

use super::{
    begin::SYNCED,
    error::{patiently, wrong},
    pool::{Pooled, Usage},
};
use crate::store::sql::{FORMAT, Outage, Result, StoreError, check_oldest};

/// The script at place `n` leads from format `n` to the next. A released format never changes.
const MIGRATIONS: [&str; FORMAT] = [
    include_str!("1.sql"),
    concat!(include_str!("2.sql"), include_str!("enqueue.sql"), include_str!("grants.sql")),
];

/// How long a migration waits for a lock. Every other use of that table waits behind it meanwhile.
const LOCK_TIMEOUT: &str = "300ms";

/// The longest rest between two tries of a migration, in which the others get their turn.
const REST: Duration = Duration::from_secs(2);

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
    if found < FORMAT && !migrate {
        return Err(wrong(format!(
            "the schema {schema} has format {found}, not {FORMAT}; run `forrst migrate`"
        )));
    }
    let mut tries = 0_u32;
    while found < FORMAT
        && let Err(error) = upgrade(client, schema).await
    {
        if !error.is(Outage::Locked) {
            return Err(error);
        }
        client.batch_execute("ROLLBACK").await?;
        tries += 1;
        if tries % 10 == 3 {
            tracing::warn!(
                "the migration waits for a dump or an open transaction that uses its tables"
            );
        }
        sleep((REST * tries.min(10) / 10).mul_f64(0.5 + rand::random::<f64>() / 2.0)).await;
    }
    pooled.usage = Usage::Idle;
    Ok(())
}

async fn upgrade(client: &Client, schema: &str) -> Result<()> {
    // A migration, and so the wait for another node's, may take any time.
    let lock = format!("SELECT pg_advisory_xact_lock(hashtextextended('{schema}', 0))");
    let begin = "BEGIN ISOLATION LEVEL READ COMMITTED;
                 SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0";
    let timeout = format!("SET LOCAL lock_timeout = '{LOCK_TIMEOUT}'");
    client.batch_execute(&format!("{begin}; SELECT {SYNCED}; {lock}; {timeout}")).await?;
    let exists = format!("SELECT count(*) FROM pg_namespace WHERE nspname = '{schema}'");
    if number(client, &exists).await? == 0 {
        client.batch_execute(&format!("CREATE SCHEMA \"{schema}\"")).await?;
    }
    for (script, reached) in MIGRATIONS.iter().zip(1..).skip(format(client, schema).await?) {
        let script = format!("{script}; UPDATE \"{{schema}}\".meta SET format = {reached}");
        client.batch_execute(&script.replace("{schema}", schema)).await?;
    }
    Ok(client.batch_execute("COMMIT").await?)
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
    if found > FORMAT as i64 {
        let oldest = format!("SELECT oldest_format, oldest_release FROM \"{schema}\".meta");
        let row = patiently(client.query_typed(&oldest, &[])).await?.pop();
        let row = row.ok_or_else(|| StoreError::Corrupt("the table meta is empty".into()))?;
        check_oldest(row.try_get(0)?, row.try_get(1)?)?;
    }
    Ok(found.max(0) as usize)
}

async fn number(client: &Client, sql: &str) -> Result<i64> {
    numbers(client, sql).await.map(|[number]| number)
}

/// The integers in the last row that `sql` returns.
pub(super) async fn numbers<const N: usize>(client: &Client, sql: &str) -> Result<[i64; N]> {
    numbers_in(&patiently(client.simple_query(sql)).await?)
}

pub(super) fn numbers_in<const N: usize>(messages: &[SimpleQueryMessage]) -> Result<[i64; N]> {
    let row = messages.iter().rev().find_map(|message| match message {
        SimpleQueryMessage::Row(row) => Some(row),
        _ => None,
    });
    let cells = (0..N).map(|index| row?.try_get(index).ok()??.parse().ok());
    let cells = cells.collect::<Option<Vec<i64>>>().and_then(|cells| cells.try_into().ok());
    cells.ok_or_else(|| StoreError::Corrupt("expected integers".into()))
}

//! The nodes that are alive. Each keeps its own row, which lapses unless it is written again.

use std::{sync::Arc, time::Duration};

use forrst_core::Timestamp;

use crate::{
    model::{Profile, Token},
    store::sql::{
        Cost, Db, OrDefault, Order, Result, Route, Tx, Write, columns, one_by_one, params, sql,
        to_json,
    },
};

/// How long a declared schedule keeps its pause and its phase while no node declares it.
const UNDECLARED: Duration = Duration::from_secs(30 * 86_400);

pub(crate) struct Register {
    pub(crate) token: Token,
    pub(crate) started_at: Timestamp,
    pub(crate) profile: Arc<Profile>,
    pub(crate) running: usize,
    pub(crate) lasts: Duration,
}

impl Write for Register {
    type Output = ();
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    one_by_one!();
}

impl Register {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<()> {
        sql!(
            RENEW = "{update nodes} SET seen_at = :now, due_at = :now + :lease, running = :running WHERE token = :token RETURNING token"
        );
        sql!(
            ADD = "{insert nodes} (token, started_at, seen_at, due_at, running, profile)
            VALUES (:token, :started_at, :now, :now + :lease, :running, :profile)"
        );
        sql!(
            LAPSED = "{delete nodes} WHERE token IN (SELECT token FROM {nodes} WHERE due_at < :now LIMIT 100 {skip})"
        );
        sql!(
            DECLARE = "{update schedules} SET declared_at = :now {each} WHERE name = :name AND declared_at < :now - :keep / 30"
        );
        sql!(
            FORGET = "{delete schedules} WHERE name IN (
                SELECT name FROM {schedules} WHERE declared_at < :now - :keep LIMIT 100 {skip})"
        );
        let profile = to_json(&*self.profile)?;
        let params = params![token: self.token, started_at: self.started_at, lease: self.lasts, running: self.running, profile: &profile];
        tx.each(
            &DECLARE,
            self.profile
                .schedules
                .iter()
                .map(|name| params![name: name, keep: UNDECLARED])
                .collect(),
        )
        .await?;
        if tx.run(&RENEW, &params).await? == 0 {
            tx.send(&ADD, &params).await?;
            tx.send(&LAPSED, &[]).await?;
            tx.send(&FORGET, &params![keep: UNDECLARED]).await?;
        }
        Ok(())
    }
}

pub(crate) struct Deregister(pub(crate) Token);

impl Write for Deregister {
    type Output = ();
    const ORDER: Order = Order::Upkeep;
    const ROUTE: Route = Route::Upkeep;

    one_by_one!();
}

impl Deregister {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<()> {
        sql!(REMOVE = "{delete nodes} WHERE token = :token");
        tx.send(&REMOVE, &params![token: self.0]).await
    }
}

columns! {
    pub(crate) struct NodeRow {
        token: Token,
        started_at: Timestamp,
        seen_at: Timestamp,
        running: u64,
        profile: OrDefault<Profile>,
    }
}

impl Db {
    /// The live nodes, oldest first.
    pub(crate) async fn nodes(&self) -> Result<Vec<NodeRow>> {
        sql!(
            LIVE = "SELECT",
            NodeRow::COLUMNS,
            "FROM {nodes} WHERE due_at >= :now ORDER BY started_at, token"
        );
        self.all(&LIVE, &[], Cost::Page).await
    }
}

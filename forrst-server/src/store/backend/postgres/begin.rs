//! The statements that begin a transaction. Every setting is local to it, for the sake of poolers,
//! and none that matters is left to the defaults of the database or the role.

use std::time::Duration;

use super::session::Session;
use crate::store::sql::{Patience, Route, millis};

pub(super) const CLOCK: &str = "(extract(epoch FROM clock_timestamp()) * 1000)::bigint";

/// Makes the commit wait for the disk, and for the disk of a synchronous standby if there is one.
/// Only `remote_apply` waits for more than `on` does.
pub(super) const SYNCED: &str = "CASE WHEN current_setting('synchronous_commit') <> 'remote_apply'
    THEN set_config('synchronous_commit', 'on', true) END";

/// How long a batch waits for a lock: enough for another node's commit.
const BATCH_LOCK_MS: i64 = 100;

/// The same while the writer looks for the write that waited, which takes several tries.
const PART_LOCK_MS: i64 = 5;

pub(super) struct Begin {
    pub(super) patience: Duration,
    batch: String,
    part: String,
    full: String,
    heartbeat: String,
}

impl Begin {
    pub(super) fn new(schema: &str, lease: Duration) -> Self {
        // A node that stalls in a transaction must lose its locks before the others lose their leases.
        let idle = (lease / 3).clamp(Duration::from_secs(1), Duration::from_secs(5));
        let (idle, patience) = (millis(idle), idle / 2);
        // Each statement here has an index, and a queue's statistics are always out of date.
        let plans =
            ["enable_seqscan", "enable_bitmapscan", "enable_hashjoin", "enable_mergejoin", "jit"];
        let plans = plans.map(|setting| format!("SET LOCAL {setting} = off;")).concat();
        let begin = |lock: i64, then: &str, sync: &str| {
            format!(
                "BEGIN ISOLATION LEVEL READ COMMITTED; {plans}
                 SET LOCAL idle_in_transaction_session_timeout = {idle};
                 SET LOCAL lock_timeout = {lock}; {then} SELECT {CLOCK}, pg_current_xact_id(),
                     current_setting('transaction_read_only')::bool::int, {sync}"
            )
        };
        let table_first = format!(
            "LOCK \"{schema}\".ops IN ROW EXCLUSIVE MODE;
             SET LOCAL lock_timeout = {PART_LOCK_MS};"
        );
        Self {
            patience,
            batch: begin(BATCH_LOCK_MS, "", SYNCED),
            part: begin(millis(patience), &table_first, SYNCED),
            full: begin(millis(patience), "", SYNCED),
            // It waits for no disk or standby. After a crash, workers get the time to renew again.
            heartbeat: begin(millis(patience), "", "set_config('synchronous_commit', 'off', true)"),
        }
    }

    /// Its last row has the time, the transaction's number, and 1 if it cannot write.
    pub(super) fn on(&self, route: Route, patience: Patience, session: &Session) -> String {
        let begin = match (route, patience) {
            (Route::Heartbeat, _) => &self.heartbeat,
            (_, Patience::Batch) => &self.batch,
            (_, Patience::Part) => &self.part,
            (_, Patience::Full) => &self.full,
        };
        // Left to choose, PostgreSQL would plan a prepared statement anew for each size of batch.
        let plans = "; SET LOCAL plan_cache_mode = force_generic_plan";
        [begin.as_str(), if session.is_direct() { plans } else { "" }].concat()
    }
}

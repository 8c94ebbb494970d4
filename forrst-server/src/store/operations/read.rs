//! Reads of one operation. Those on a caller's behalf take its [`Scope`].
//!
//! A read that takes a `room` leaves out each value that is larger, and tells the size of the whole.

use std::time::Duration;

use forrst_core::{CallbackStatus, ErrorObject, RawJson, Timestamp, Version, extension::Priority};

use crate::{
    model::{IdempotencyKey, LogEnd, OpId, Origin, Owner, Phase, Progress, Scope},
    store::sql::{Damaged, Db, OrDefault, Result, State, columns, params, sql, within_room},
};

/// An expired operation is unknown at once, however much later it is removed.
pub(crate) const UNEXPIRED: &str = " (expires_at IS NULL OR expires_at > :now) ";

/// Ends a `WHERE` that names `:id`, so that it passes over the row if another session has locked it.
pub(crate) const UNLOCKED: &str = " AND EXISTS (SELECT 1 FROM {operations} WHERE id = :id {skip})";

columns! {
    /// An operation as callers may see it.
    #[derive(Debug)]
    pub(crate) struct OperationRow {
        seq: i64,
        id: OpId,
        owner: Owner = "tenant, owner",
        function: String,
        version: Version,
        state: State = concat!("status, ", within_room!("outcome")),
        phase: Phase,
        priority: Priority,
        concurrency_key: Option<i64>,
        attempt: u32,
        revision: u64,
        has_steps: bool,
        log: LogEnd = "log_seq, log_bytes",
        created_at: Timestamp,
        started_at: Option<Timestamp>,
        finished_at: Option<Timestamp>,
        expires_at: Option<Timestamp>,
        callback_status: OrDefault<Option<CallbackStatus>>,
        callback_attempts: u32,
        progress: OrDefault<Progress> = "live",
        /// The declared steps, as names and titles.
        plan: OrDefault<Vec<(String, String)>> = within_room!("plan"),
        last_error: OrDefault<Option<ErrorObject>> = within_room!("last_error"),
        size: usize = "coalesce(octet_length(outcome), 0) + coalesce(octet_length(live), 0)
            + coalesce(octet_length(plan), 0) + coalesce(octet_length(last_error), 0)",
    }
}

columns! {
    /// What an attempt has to know of its operation, beside its [`Inputs`].
    pub(crate) struct AttemptRow {
        owner: Owner = "tenant, owner",
        attempt: u32,
        max_attempts: u32,
        at_most_once: bool,
        has_steps: bool,
        /// How many workers it has lost in a row.
        losses: u32 = "killed",
        /// The time since it was accepted, if this is its first start.
        waited: Option<Duration> = "CASE WHEN attempt = 1 AND started_at = :now THEN :now - created_at END",
        log: LogEnd = "log_seq, log_bytes",
    }
}

columns! {
    /// What an operation was started with, and how far it has got.
    pub(crate) struct Inputs {
        size: usize = "octet_length(origin) + coalesce(octet_length(live), 0) + coalesce(octet_length(arguments),
            (SELECT octet_length(body) FROM {large_arguments} WHERE operation = id), 0)",
        live: Result<Option<Progress>, Damaged> = within_room!("live"),
        origin: Result<Origin, Damaged> = within_room!("origin"),
        arguments: Result<RawJson, Damaged> = concat!("CASE WHEN arguments IS NULL THEN (SELECT ",
            within_room!("body"), " FROM {large_arguments} WHERE operation = id) ELSE ", within_room!("arguments"), " END"),
    }
}

/// An operation that has just started: its place in the queue and its id, then the rest.
pub(crate) type Started = (((i64, i64), OpId), Result<(AttemptRow, Inputs), Damaged>);

impl Db {
    pub(crate) async fn get(
        &self,
        id: OpId,
        scope: &Scope,
        room: usize,
    ) -> Result<Option<OperationRow>> {
        sql!(
            GET = "SELECT",
            OperationRow::COLUMNS,
            "FROM {operations} WHERE id = :id AND",
            UNEXPIRED
        );
        let row: Option<OperationRow> = self.one(&GET, &params![id: &id, room: room]).await?;
        Ok(row.filter(|row| scope.reaches(&row.owner)))
    }

    /// The inputs of an operation that the asker has found or holds, unless it has just been removed.
    pub(crate) async fn inputs(&self, id: OpId, room: usize) -> Result<Option<Inputs>> {
        sql!(INPUTS = "SELECT", Inputs::COLUMNS, "FROM {operations} WHERE id = :id");
        self.one(&INPUTS, &params![id: &id, room: room]).await
    }

    /// The size of an operation's arguments, with the arguments if they fit.
    #[cfg(feature = "slop")]
    pub(crate) async fn arguments(
        &self,
        id: OpId,
        room: usize,
    ) -> Result<Option<(usize, OrDefault<Option<RawJson>>)>> {
        sql!(
            ARGUMENTS = "SELECT octet_length(body), ",
            within_room!("body"),
            " FROM (
            SELECT arguments AS body FROM {operations} WHERE id = :id AND arguments IS NOT NULL
            UNION ALL SELECT body FROM {large_arguments} WHERE operation = :id) AS found"
        );
        self.one(&ARGUMENTS, &params![id: &id, room: room]).await
    }

    /// An operation with its inputs, unless it has just lost that idempotency key.
    pub(crate) async fn holder(
        &self,
        id: OpId,
        key: &IdempotencyKey,
        room: usize,
    ) -> Result<Option<(OperationRow, Inputs)>> {
        sql!(
            HOLDER = "SELECT",
            OperationRow::COLUMNS,
            ",",
            Inputs::COLUMNS,
            "FROM {operations} WHERE id = :id AND idempotency_key = :key"
        );
        self.one(&HOLDER, &params![id: &id, key: key, room: room]).await
    }

    /// Whether anybody can still see the operation, or a worker still holds it.
    #[cfg(feature = "commands")]
    pub(crate) async fn keeps(&self, id: OpId) -> Result<bool> {
        sql!(
            KEEPS = "SELECT 1 FROM {operations} WHERE id = :id AND (phase <> 'done' OR",
            UNEXPIRED,
            ")"
        );
        Ok(self.one::<()>(&KEEPS, &params![id: &id]).await?.is_some())
    }
}

//! Reads of one operation. Those on a caller's behalf take its [`Scope`].
//!
//! A read that takes a `room` leaves out each value that is larger, and tells the size of the whole.

use std::time::Duration;

use forrst_core::{
    CallbackStatus, ErrorObject, Labels, RawJson, Timestamp, Version, Waiting, extension::Priority,
};

use crate::{
    model::{
        Family, IdempotencyKey, LogEnd, Mask, OpId, Origin, Owner, Phase, Progress, Scope, Tie,
    },
    store::sql::{Damaged, Db, OrDefault, Result, State, columns, params, sql, within_room},
};

/// An expired operation is unknown at once, however much later it is removed.
pub(crate) const UNEXPIRED: &str = " (expires_at IS NULL OR expires_at > :now) ";

/// Ends a `WHERE` that names `:id`, so that it passes over the row if another session has locked it.
pub(crate) const UNLOCKED: &str = " AND EXISTS (SELECT 1 FROM {ops} WHERE id = :id {skip})";

columns! {
    /// An operation as callers may see it. Its table has to be named `op`.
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
        turn: i64,
        /// What it is behind if it is parked, and otherwise what it would be.
        gate: Option<i64> = "CASE phase WHEN 'parked' THEN gate ELSE concurrency_key END",
        is_paused: bool = "CASE WHEN phase IN ('ready', 'parked')
            THEN EXISTS (SELECT 1 FROM {pauses} AS pause WHERE pause.function = op.function) OR (suspended = 0 AND EXISTS (
                SELECT 1 FROM {windows} AS w WHERE w.function IN ('', op.function) AND (until_at IS NULL OR until_at > :now))) ELSE false END",
        is_throttled: bool = "CASE WHEN phase = 'parked' THEN coalesce(gate = throttle_key, false)
            WHEN phase = 'ready' AND suspended = 0 THEN EXISTS (SELECT 1 FROM {buckets} AS bucket
                WHERE bucket.function = op.function AND bucket.throttle_key = 0 AND open_at > :now) ELSE false END",
        /// Whether its handler has been dropped for a wait, and has not run since.
        suspended: bool,
        waiting: OrDefault<Option<Waiting>> = "CASE phase WHEN 'waiting' THEN waiting END",
        due_at: Option<Timestamp>,
        run_at: Option<Timestamp>,
        parent: Option<OpId>,
        family: OrDefault<Option<Family>>,
        /// How many of its undos have not begun.
        undos: usize,
        retry_of: Option<OpId>,
        retried_as: Option<OpId>,
        labels: OrDefault<Labels>,
        mask: Option<Mask>,
        error_code: Option<String>,
        first_place: usize,
        attempt: u32,
        revision: u64,
        has_steps: bool,
        has_artifacts: bool,
        has_messages: bool = "message_seq > 0",
        tie: Option<Tie>,
        /// When its last attempt began, unless that is among the past ones, and on which node it has run.
        attempt_at: Option<Timestamp>,
        node: Option<String>,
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
        /// Whether it goes on from a wait.
        is_resumed: bool = "waiting IS NOT NULL",
        /// How many workers it has lost in a row.
        losses: u32,
        is_first: bool = "CASE first_run WHEN 1 THEN 1 ELSE 0 END",
        /// The time since it last joined its queue.
        waited: Duration = ":now - coalesce(ready_at, created_at)",
        priority: Priority,
        concurrency_key: Option<i64>,
        run_at: Option<Timestamp>,
        abandon_at: Option<i64>,
        /// The place of its first step. It is past 0 if the operation has begun again.
        first_place: usize,
        has_family: bool = "parent IS NOT NULL OR family IS NOT NULL",
        labels: OrDefault<Labels>,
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

columns! {
    /// Where an operation stands in its queue.
    #[derive(Clone, Copy)]
    pub(crate) struct InLine {
        priority: i64,
        turn: i64,
        seq: i64,
        id: OpId,
    }
}

/// An operation that has just started.
pub(crate) type Started = (InLine, Result<(AttemptRow, Inputs), Damaged>);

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
            "FROM {ops} AS op WHERE id = :id AND",
            UNEXPIRED
        );
        let row: Option<OperationRow> = self.one(&GET, &params![id: &id, room: room]).await?;
        Ok(row.filter(|row| scope.reaches(&row.owner)))
    }

    /// The inputs of an operation that the asker has found or holds, unless it has just been removed.
    pub(crate) async fn inputs(&self, id: OpId, room: usize) -> Result<Option<Inputs>> {
        sql!(INPUTS = "SELECT", Inputs::COLUMNS, "FROM {ops} WHERE id = :id");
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
            SELECT arguments AS body FROM {ops} WHERE id = :id AND arguments IS NOT NULL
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
            "FROM {ops} AS op WHERE id = :id AND idempotency_key = :key"
        );
        self.one(&HOLDER, &params![id: &id, key: key, room: room]).await
    }

    /// Whether anybody can still see the operation, or a worker still holds it.
    #[cfg(feature = "commands")]
    pub(crate) async fn keeps(&self, id: OpId) -> Result<bool> {
        sql!(KEEPS = "SELECT 1 FROM {ops} WHERE id = :id AND (phase <> 'done' OR", UNEXPIRED, ")");
        Ok(self.one::<()>(&KEEPS, &params![id: &id]).await?.is_some())
    }
}

//! Stores new operations, each in one row with its idempotency key.

use std::{collections::HashMap, sync::Arc, time::Duration};

use forrst_core::{RawJson, Timestamp, extension::Priority};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::backlog;
use crate::store::{
    IdempotencyKey, Lease, OpId, Origin, Owner, Phase, Queue, StoreError, Token,
    model::rank,
    sql::{
        driver::{Result, millis, params, to_json},
        writer::{Stage, Tx, Write},
    },
};

/// Larger arguments get a row of their own, since SQLite rewrites a whole row for each heartbeat.
const INLINE_ARGUMENTS: usize = 2048;

const INSERT: &str = "
    INSERT INTO {operations} (
        id, tenant, owner, function, version, lane, status, phase, due_at, token, priority,
        concurrency_key, attempt, max_attempts, at_most_once, cancellable, keep_ms, changed_tx,
        has_steps, created_at, started_at, idempotency_key, key_ttl_ms, callback_status, plan,
        origin, arguments)
    SELECT :id, :tenant, :owner, :function, :version, :lane, :status, :phase, :now + :due_in,
        :token, :priority, :concurrency_key, 1, :max_attempts, :at_most_once, :cancellable, :keep,
        :tx, :has_steps, :now, :now + :starts_in, :key, :key_ttl, :callback_status, :plan, :origin,
        :arguments
    {from} WHERE true
    ON CONFLICT (idempotency_key) WHERE idempotency_key IS NOT NULL DO NOTHING";

const ANY_READY: &str =
    "SELECT 1 FROM {operations} {using ready} WHERE phase = 'ready' ORDER BY lane LIMIT 1";

const HOLDER: &str =
    "SELECT id, finished_at, key_ttl_ms FROM {operations} WHERE idempotency_key = :key";

/// A new operation.
pub(crate) struct Accept {
    pub(crate) key: OpId,
    pub(crate) lane: Arc<Queue>,
    pub(crate) owner: Owner,
    pub(crate) origin: Arc<Origin>,
    pub(crate) arguments: Arc<RawJson>,
    pub(crate) priority: Priority,
    pub(crate) concurrency_key: Option<i64>,
    pub(crate) idempotency: Option<KeyUse>,
    /// The operation whose finished steps and messages this one begins with.
    pub(crate) resumes: Option<OpId>,
    /// The most unfinished operations that the owner may have.
    pub(crate) backlog_limit: usize,
    /// The free workers and the length of their leases, if one may claim it in the same write.
    pub(crate) workers: Option<(Arc<Semaphore>, Duration)>,
}

#[derive(Clone)]
pub(crate) struct KeyUse {
    pub(crate) id: IdempotencyKey,
    /// How long the key outlives its work.
    pub(crate) ttl: Duration,
}

pub(crate) enum Accepted {
    Queued,
    Claimed(Token, OwnedSemaphorePermit),
    /// Another operation holds the idempotency key.
    Held(Holder),
    BacklogFull,
    /// The operation that it was to resume has been removed.
    SourceGone(OpId),
}

/// The rest is for [`Db::holder`](super::Db::holder) to read, since a batch of it could be huge.
pub(crate) struct Holder {
    pub(crate) key: OpId,
    pub(crate) key_expires_at: Timestamp,
}

impl Write for Accept {
    type Output = Accepted;
    const STAGE: Stage = Stage::Accept;

    async fn apply(writes: &[Self], tx: &mut Tx<'_>) -> Result<Vec<Accepted>> {
        let mut outputs = plan(writes, tx).await?;
        let admitted = writes.iter().zip(&outputs).enumerate();
        let mut rows: Vec<_> = admitted
            .filter(|(_, (_, output))| matches!(output, Accepted::Queued | Accepted::Claimed(..)))
            .map(|(index, (write, output))| (index, write, output.token()))
            .collect();
        // Nodes that take keys in one order cannot deadlock on them.
        rows.sort_by_key(|(_, write, _)| write.idempotency.as_ref().map(|key| &key.id));
        let mut stored = vec![false; writes.len()];
        for ((index, ..), inserted) in rows.iter().zip(insert(&rows, tx).await?) {
            stored[*index] = inserted;
        }
        for ((write, output), stored) in writes.iter().zip(&mut outputs).zip(stored) {
            if stored || write.resolve_key(output, tx).await? {
                write.add_parts(tx).await?;
                tx.changed.push(write.key);
                tx.claimed.extend(output.token().map(|token| Lease { key: write.key, token }));
                tx.work |= matches!(output, Accepted::Queued);
            }
        }
        Ok(outputs)
    }
}

impl Accepted {
    fn token(&self) -> Option<Token> {
        if let Self::Claimed(token, _) = self { Some(*token) } else { None }
    }
}

/// What each write becomes if its key is free.
async fn plan(writes: &[Accept], tx: &mut Tx<'_>) -> Result<Vec<Accepted>> {
    const SOURCE: &str = "SELECT 1 FROM {operations} WHERE id = :id {lock}";
    let mut room: HashMap<&Owner, (usize, usize)> = HashMap::new();
    let mut gone = Vec::new();
    for write in writes {
        if let Some(source) = write.resumes
            && tx.query(SOURCE, &params![id: &source]).await?.is_empty()
        {
            gone.push(source);
            continue;
        }
        room.entry(&write.owner).or_insert((0, write.backlog_limit)).0 += 1;
    }
    for (owner, (count, limit)) in &mut room {
        *count = backlog::admit(tx, owner, *count, *limit).await?;
    }
    let any_free = |write: &Accept| write.workers.iter().any(|it| it.0.available_permits() > 0);
    let mut first_in_line =
        writes.iter().any(any_free) && tx.query(ANY_READY, &[]).await?.is_empty();
    let decide = |write: &Accept| {
        if let Some(source) = write.resumes.filter(|source| gone.contains(source)) {
            return Accepted::SourceGone(source);
        }
        match room.get_mut(&write.owner) {
            Some((count @ 1.., _)) => *count -= 1,
            _ => return Accepted::BacklogFull,
        }
        let workers = write.workers.as_ref().filter(|_| first_in_line);
        let slot = workers.and_then(|(workers, _)| workers.clone().try_acquire_owned().ok());
        first_in_line = slot.is_some();
        slot.map_or(Accepted::Queued, |slot| Accepted::Claimed(Token::generate(), slot))
    };
    Ok(writes.iter().map(decide).collect())
}

async fn insert(rows: &[(usize, &Accept, Option<Token>)], tx: &mut Tx<'_>) -> Result<Vec<bool>> {
    let origins = rows.iter().map(|(_, write, _)| to_json(&*write.origin));
    let origins = origins.collect::<Result<Vec<_>>>()?;
    let rows = rows.iter().zip(&origins).map(|((_, write, token), origin)| {
        let (lane, key) = (&*write.lane, write.idempotency.as_ref());
        let (status, phase, due_in) = match token {
            Some(_) => ("processing", Phase::Running, write.workers.as_ref().map(|it| it.1)),
            None => ("pending", Phase::Ready, lane.max_queue_time),
        };
        params![
            id: &write.key,
            tenant: &write.owner.tenant,
            owner: &write.owner.id,
            function: &lane.function,
            version: &lane.version,
            lane: &lane.name,
            status: status,
            phase: phase.as_str(),
            due_in: due_in,
            token: token.unwrap_or(Token::NONE),
            priority: rank(write.priority),
            concurrency_key: write.concurrency_key,
            max_attempts: lane.max_attempts,
            at_most_once: lane.at_most_once,
            cancellable: lane.cancellable,
            keep: key.map_or(lane.retention, |key| key.ttl.max(lane.retention)),
            has_steps: write.resumes.is_some(),
            starts_in: token.map(|_| Duration::ZERO),
            key: key.map(|key| &key.id),
            key_ttl: key.map(|key| key.ttl),
            callback_status: write.origin.callback_url.as_ref().map(|_| "pending"),
            plan: lane.plan.as_ref(),
            origin: origin,
            arguments: Some(write.arguments.as_str()).filter(|it| it.len() <= INLINE_ARGUMENTS),
        ]
    });
    tx.each(INSERT, &rows.collect::<Vec<_>>()).await
}

impl Accept {
    /// Finds who holds the key of a write that was not stored, and says whether it is stored now,
    /// which it is if that key had expired.
    async fn resolve_key(&self, output: &mut Accepted, tx: &mut Tx<'_>) -> Result<bool> {
        const FREE: &str = "UPDATE {operations} SET idempotency_key = NULL WHERE id = :id";
        let Some(key) = &self.idempotency else { return Ok(false) };
        for _ in 0..8 {
            if let Some(mut row) = tx.query(HOLDER, &params![key: &key.id]).await?.pop() {
                let (holder, finished_at): (OpId, Option<i64>) = (row.next()?, row.next()?);
                let ttl = row.next::<Option<i64>>()?.unwrap_or(millis(key.ttl));
                let expiry = finished_at.unwrap_or(tx.now()) + ttl;
                if finished_at.is_none() || expiry > tx.now() {
                    let key_expires_at = Timestamp::from_unix_millis(expiry);
                    *output = Accepted::Held(Holder { key: holder, key_expires_at });
                    return Ok(false);
                }
                tx.query(FREE, &params![id: &holder]).await?;
            }
            if matches!(output, Accepted::BacklogFull) {
                return Ok(false);
            }
            if insert(&[(0, self, output.token())], tx).await? == [true] {
                return Ok(true);
            }
        }
        Err(StoreError::Refused("an idempotency key keeps changing hands".into()))
    }

    async fn add_parts(&self, tx: &mut Tx<'_>) -> Result<()> {
        const LARGE: &str = "INSERT INTO {large_arguments} (operation, body) VALUES (:id, :body)";
        const STEPS: &str = "
            INSERT INTO {steps} (id, name, place, title, status, attempt, output)
            SELECT :id, name, place, title, status, attempt, output
            FROM {steps} WHERE id = :source AND status = 'completed'";
        const MESSAGES: &str = "
            INSERT INTO {messages} (id, seq, kind, body)
            SELECT :id, seq, kind, body FROM {messages} WHERE id = :source";
        const NUMBERS: &str = "
            UPDATE {operations} SET (message_seq, read_seq) = (
                SELECT coalesce(max(message_seq), 0), coalesce(max(read_seq), 0)
                FROM {operations} WHERE id = :source)
            WHERE id = :id";
        if self.arguments.as_str().len() > INLINE_ARGUMENTS {
            tx.query(LARGE, &params![id: &self.key, body: self.arguments.as_str()]).await?;
        }
        if let Some(source) = &self.resumes {
            for sql in [NUMBERS, STEPS, MESSAGES] {
                tx.query(sql, &params![id: &self.key, source: source]).await?;
            }
        }
        Ok(())
    }
}

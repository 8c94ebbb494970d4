//! Starts children and registers undos, with no types, and reads what children have ended with.

use std::{
    ops::Range,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use forrst_core::{ErrorCode, Function, OperationId, RawJson, Status};
use serde::{Deserialize, Serialize};
use tokio::task::yield_now;

use super::{
    attempt::Attempt,
    branch::Branch,
    journal::{Entry, decode, mistake, used_twice},
    step_name::StepName,
    waits::{Awaited, Wait},
};
use crate::{
    engine::catalog::Startable,
    model::{
        Brood, Error, Keys, Lineage, Link, OpId, Origin, Outcome, Slot, StepKind, Tie, hash, text,
    },
    store::{New, Spawn, Spawned, StepRow, Weight},
};

/// The most children in one write.
const PAGE: usize = 200;

const UNDO_LEVELS: usize = 8;

/// What a handler asks to have started.
pub(super) struct Order {
    pub(super) step: StepName,
    /// Its name and version.
    pub(super) function: (String, Option<String>),
    /// An item for each child.
    pub(super) arguments: serde_json::Result<Vec<RawJson>>,
    pub(super) tie: Tie,
    pub(super) window: Option<usize>,
    pub(super) progress: Option<Range<f64>>,
}

impl Order {
    pub(super) fn new<Args, Output>(
        step: StepName,
        function: Function<Args, Output>,
        arguments: impl IntoIterator<Item = impl Serialize>,
    ) -> Self {
        let arguments = arguments.into_iter().map(|it| RawJson::new(&it)).collect();
        let function = (function.name().to_owned(), Some(function.version().to_owned()));
        Self { step, function, arguments, tie: Tie::Child, window: None, progress: None }
    }
}

/// The children of one step, all of which are stored.
#[derive(Debug, Clone)]
pub(super) struct Litter {
    pub(super) name: String,
    place: usize,
    count: usize,
    /// When the last of them ended, if that is known.
    ended_at: Option<i64>,
    /// The id of a lone child.
    pub(super) only: Option<OperationId>,
    /// Whether one cannot start before its parent has ended.
    needs_parents_key: bool,
}

#[derive(Deserialize)]
struct Lone {
    operation_id: OperationId,
}

pub(super) async fn start(attempt: &Attempt, order: Order) -> Result<Litter, Error> {
    let Order { step, function, arguments, tie, window, progress } = order;
    let name = &step.name;
    let mut arguments = arguments
        .map_err(|cause| mistake(name, "has arguments that are not JSON").with_cause(cause))?;
    let kind = if tie == Tie::Undo { StepKind::Undo } else { StepKind::Children };
    let Entry { mut row, is_stored } = attempt.begin(&step, kind).await?;
    let (count, stored) = (arguments.len(), row.brood.0.take());
    if let Some(total) = stored.as_ref().map(|it| it.total).filter(|total| *total != count) {
        let why = format!(
            "started {total} children, and now has {count}; work out its items in a step, so that they stay the same"
        );
        return Err(mistake(name, why));
    }
    if row.status == Status::Cancelled {
        return Err(used_twice(name));
    }
    let (place, ended_at) = (row.place, row.completed_at);
    let mut litter =
        Litter { name: name.clone(), place, count, ended_at, only: None, needs_parents_key: false };
    let written = stored.map(|it| it.written);
    let has_output = count == 1 && tie != Tie::Undo;
    let version = function.1.as_deref().map(str::parse).transpose();
    let target = version.ok().and_then(|it| attempt.setting.catalog.find(&function.0, it.as_ref()));
    let output = if written == Some(count) {
        if let Some(target) = target.filter(|_| tie == Tie::Detached) {
            let nursery = Nursery::new(attempt, name, target, tie)?;
            let keys = nursery.check(&mut arguments).await.unwrap_or_default();
            litter.needs_parents_key = keys.iter().any(|it| nursery.is_shut_out(*it));
        }
        if has_output { Some(attempt.output(&mut row).await?) } else { None }
    } else {
        let _busy = attempt.waits.work();
        attempt.journal.caught_up();
        let target = target.ok_or_else(|| {
            let needed = [function.0].into_iter().chain(function.1).collect::<Vec<_>>().join(" ");
            let needed = text::abridged(&needed, 512);
            mistake(
                name,
                format!("needs {needed}, which this service does not have as an operation; register that version with `.operation(…)`, on every node that runs the parent"),
            )
        })?;
        let nursery = Nursery::new(attempt, name, target, tie)?;
        let keys = nursery.check(&mut arguments).await?;
        litter.needs_parents_key = keys.iter().any(|it| nursery.is_shut_out(*it));
        if litter.needs_parents_key && tie != Tie::Detached {
            return Err(shut_out(name));
        }
        row.brood.0 = Some(Brood { total: count, window, progress, ..Brood::default() });
        let children = arguments.into_iter().zip(keys).enumerate().skip(written.unwrap_or(0));
        nursery.write(row, is_stored, children).await?
    };
    litter.only = output.map(|it| decode::<Lone>(name, &it)).transpose()?.map(|it| it.operation_id);
    Ok(litter)
}

fn shut_out(name: &str) -> Error {
    let why = "starts an operation that needs the concurrency key which this one, or one above it, keeps while \
               it waits; use another key, or `Policy::keep_key_while_waiting(false)`";
    mistake(name, why)
}

/// What the children of one step have in common.
struct Nursery<'a> {
    attempt: &'a Attempt,
    name: &'a str,
    target: &'a Startable,
    tie: Tie,
    origin: Arc<Origin>,
    root: OpId,
    /// The keys that are held for as long as they run.
    held_keys: Vec<(String, i64)>,
}

impl<'a> Nursery<'a> {
    fn new(
        attempt: &'a Attempt,
        name: &'a str,
        target: &'a Startable,
        tie: Tie,
    ) -> Result<Self, Error> {
        let (id, above, own) = (
            attempt.held.hold.lease.id,
            attempt.origin.lineage.as_deref(),
            &attempt.setting.own.queue,
        );
        let (depth, limit) =
            (above.map_or(0, |it| it.depth) + 1, attempt.held.node.settings.limits.depth);
        // Even the deepest child can have an undo, but undos of undos must come to an end.
        if depth > limit.saturating_add(if tie == Tie::Undo { UNDO_LEVELS } else { 0 }) {
            return Err(mistake(name, format!("passes the limit of {limit} levels of children"))
                .with_detail("limit", limit));
        }
        let mut held_keys = above.map(|it| it.keys.clone()).unwrap_or_default();
        held_keys.extend(
            attempt
                .row
                .concurrency_key
                .filter(|_| own.keeps_key)
                .map(|key| (own.function.to_string(), key)),
        );
        let root = above.and_then(|it| OpId::parse(it.root.as_ref()?)).unwrap_or(id);
        let keys = if tie == Tie::Detached { Vec::new() } else { held_keys.clone() };
        let lineage = Lineage {
            root: (tie != Tie::Undo).then(|| root.to_wire()),
            parent: id.to_wire(),
            depth,
            keys,
        };
        let mut origin = attempt.origin.for_child();
        (origin.trace, origin.lineage) = (attempt.trace().cloned(), Some(Box::new(lineage)));
        for function in [&own.function, &target.queue.function] {
            origin.add_mask(attempt.held.node.settings.marks.get(&**function));
        }
        let origin = Arc::new(origin);
        Ok(Self { attempt, name, target, tie, origin, root, held_keys })
    }

    /// All are checked before any is stored, so that a mistake starts nothing.
    async fn check(&self, arguments: &mut [RawJson]) -> Result<Vec<Keys>, Error> {
        let (limits, count) = (&self.attempt.held.node.settings.limits, arguments.len());
        if count > limits.descendants && self.tie != Tie::Undo {
            return Err(self.too_many());
        }
        let mut keys = Vec::with_capacity(count);
        for (index, item) in arguments.iter_mut().enumerate() {
            keys.push(self.target.admit(item, &self.attempt.row.owner, limits).map_err(|why| {
                let (function, item) = (
                    &self.target.queue.function,
                    if count > 1 { format!(" in item {index}") } else { String::new() },
                );
                let message = format!(
                    "the step {:?} has arguments{item} that {function} does not take: {}",
                    self.name, why.message
                );
                Error::new(ErrorCode::InvalidArguments, message).with_detail("step", self.name)
            })?);
            if index % PAGE == PAGE - 1 {
                yield_now().await;
            }
        }
        Ok(keys)
    }

    fn is_shut_out(&self, keys: Keys) -> bool {
        let queue = &self.target.queue;
        let holders = self.held_keys.iter().filter(|(function, key)| {
            **function == *queue.function && Some(*key) == keys.concurrency
        });
        queue.key_limit.is_some_and(|limit| holders.count() >= limit)
    }

    fn too_many(&self) -> Error {
        let limit = self.attempt.held.node.settings.limits.descendants;
        mistake(self.name, format!("passes the limit of {limit} children under one operation"))
            .with_detail("limit", limit)
    }

    fn child(&self, slot: Slot, arguments: RawJson, keys: Keys) -> New {
        let (attempt, queue) = (self.attempt, self.target.queue.clone());
        let (node, digest) = (&attempt.held.node, hash(&[&queue.name, &arguments.digest()]));
        New {
            id: OpId::generate(node.db.now()),
            queue,
            owner: attempt.row.owner.clone(),
            origin: self.origin.clone(),
            arguments: Arc::new(arguments),
            priority: attempt.row.priority,
            keys,
            idempotency: None,
            labels: attempt.labels.lock().clone(),
            run_at: None,
            abandon_at: None,
            link: Some(Link { parent: attempt.held.hold.lease.id, tie: self.tie, slot, digest }),
            is_fair: node.settings.fair,
        }
    }

    /// Stores the children a page at a time, and returns the step's output.
    async fn write(
        &self,
        step: StepRow,
        may_reuse: bool,
        children: impl Iterator<Item = (usize, (RawJson, Keys))>,
    ) -> Result<Option<RawJson>, Error> {
        let Self { attempt, name, tie, root, .. } = *self;
        let (node, lease) = (&attempt.held.node, attempt.held.hold.lease);
        let mut children = children
            .map(|(at, (arguments, keys))| {
                (at, self.child(Slot::new(step.place, at), arguments, keys))
            })
            .peekable();
        attempt.has_spawned.store(true, Relaxed);
        loop {
            attempt.check_running()?;
            let (first, mut page, mut weight) =
                (children.peek().map_or(0, |(at, _)| *at), Vec::new(), Weight::row(0));
            while let Some((_, new)) = children.next_if(|(_, it)| {
                page.is_empty() || (page.len() < PAGE && (weight + it.weight()).fits(ROOM))
            }) {
                weight = weight + new.weight();
                page.push(new);
            }
            let max_descendants = node.settings.limits.descendants;
            let guards_key = attempt.keeps_key() && attempt.row.concurrency_key.is_some();
            let spawn = Spawn {
                guards_key,
                lease,
                step: step.clone(),
                tie,
                first,
                page: page.into(),
                may_reuse,
                root,
                max_descendants,
            };
            match attempt.ask(name, "cannot be saved in", || node.db.write(spawn.clone())).await? {
                Spawned::Stored(_) if children.peek().is_some() => {}
                Spawned::Stored(output) => {
                    attempt.saved(name).await;
                    return Ok(output);
                }
                Spawned::TooMany => return Err(self.too_many()),
                Spawned::LeaseLost => return Err(attempt.lost().await),
            }
        }
    }
}

/// What a page may weigh, beside its step.
const ROOM: Weight = Weight { rows: Weight::MOST.rows / 2, bytes: Weight::MOST.bytes };

/// Waits until all have ended, and passes their ends to `take`, in order.
pub(super) async fn join(
    attempt: &Attempt,
    litter: &Litter,
    mut take: impl FnMut(OpId, Outcome) -> Result<(), Error>,
) -> Result<(), Error> {
    let (Litter { name, place, count, .. }, node, lease) =
        (litter, &attempt.held.node, attempt.held.hold.lease);
    attempt.check_may_wait(name)?;
    if litter.needs_parents_key {
        return Err(shut_out(name));
    }
    let is_contested = Branch::is_contested(lease);
    match litter.ended_at.filter(|_| !is_contested) {
        Some(time) => attempt.journal.learn_of(time),
        None => {
            let wait = Wait {
                step: name.clone(),
                awaited: Awaited::Children { is_contested },
                until: None,
            };
            attempt.offer(&attempt.waits.open(wait)).await?;
        }
    }
    let (mut slots, mut size) = (Slot::new(*place, 0)..Slot::new(*place, *count), 0);
    let limit = node.settings.limits.map_result_bytes;
    while !slots.is_empty() {
        let page = match attempt.journal.take_result(slots.start) {
            Some(loaded) => vec![loaded],
            None => {
                attempt
                    .ask(name, "cannot read its results from", || {
                        node.db.results(lease, slots.clone())
                    })
                    .await?
            }
        };
        let missing = || mistake(name, "has a child whose outcome is missing in the store");
        if page.is_empty() {
            return Err(missing());
        }
        for result in page {
            size += result.size;
            if size > limit && *count > 1 {
                let why =
                    format!("the results of the step {name:?} are over the limit of {limit} bytes");
                return Err(Error::new(ErrorCode::ResultTooLarge, why).with_detail("limit", limit));
            }
            take(
                result.child,
                result.state.outcome.filter(|_| result.slot == slots.start).ok_or_else(missing)?,
            )?;
            slots.start.0 += 1;
        }
    }
    Ok(())
}

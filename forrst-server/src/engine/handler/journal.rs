//! The steps of an operation, as one run of its handler knows them.

use std::{
    collections::HashMap,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
};

use forrst_core::{ErrorCode, RawJson, Status};
use futures_util::{
    FutureExt,
    future::{BoxFuture, Shared},
};
use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};

use super::{branch::Branch, held::Held, step_name::StepName};
use crate::{
    model::{Error, Slot, StepKind, text},
    store::{AttemptRow, ChildResult, OrDefault, StepRow, StoreError},
};

/// How much saved output a run loads at once. It fetches the rest step by step.
const PRELOAD_BYTES: usize = 1 << 20;

pub(crate) struct Journal {
    attempt: u32,
    first_place: usize,
    any_stored: bool,
    /// The steps that the function declares.
    plan: Arc<[StepName]>,
    /// The saved steps that lie before the run's new work; many until they are loaded.
    to_replay: AtomicUsize,
    is_catching_up: AtomicBool,
    /// The place after the last step that this run has come to.
    reached: AtomicUsize,
    loading: OnceLock<Shared<BoxFuture<'static, Result<Loaded, StoreError>>>>,
    known: Mutex<Known>,
}

/// What the store has, until the first step to get there takes it.
type Loaded = Arc<Mutex<Option<(Vec<StepRow>, Vec<ChildResult>)>>>;

#[derive(Default)]
struct Known {
    /// Each is `None` while this run is at it, and once it has its value.
    steps: HashMap<String, Option<Entry>>,
    is_loaded: bool,
    results: HashMap<Slot, ChildResult>,
    next_place: usize,
    undos: usize,
    /// When the latest of the stored steps began.
    last_start: Option<i64>,
}

/// A step that the handler has reached.
pub(super) struct Entry {
    pub(super) row: StepRow,
    /// Whether the store has it as `row` does.
    pub(super) is_stored: bool,
}

impl Journal {
    pub(super) fn new(row: &AttemptRow, plan: Arc<[StepName]>) -> Self {
        let AttemptRow { attempt, first_place, has_steps: any_stored, is_resumed, .. } = *row;
        // The first place of an operation that has begun again holds its arguments.
        let next_place = first_place + usize::from(first_place > 0);
        Self {
            attempt,
            first_place,
            any_stored,
            plan,
            to_replay: AtomicUsize::new(if any_stored { usize::MAX } else { 0 }),
            is_catching_up: is_resumed.into(),
            reached: AtomicUsize::new(first_place),
            loading: OnceLock::new(),
            known: Mutex::new(Known { next_place, ..Known::default() }),
        }
    }

    /// Whether the handler is still going over saved steps.
    pub(super) fn is_replaying(&self) -> bool {
        self.to_replay.load(Relaxed) > 0 || self.is_catching_up()
    }

    /// Whether it has been woken from a wait, and has done nothing yet that it had not done before.
    pub(super) fn is_catching_up(&self) -> bool {
        self.is_catching_up.load(Relaxed)
    }

    /// How far the handler has come. It is the same at the same point of every run.
    pub(super) fn reached(&self) -> usize {
        self.reached.load(Relaxed)
    }

    /// Notes that the handler has got further than any run before.
    pub(super) fn caught_up(&self) {
        self.is_catching_up.store(false, Relaxed);
        self.to_replay.store(0, Relaxed);
    }

    /// Notes that the handler learns of what happened at `time`, which no earlier run may have seen.
    pub(super) fn learn_of(&self, time: i64) {
        if Some(time) >= self.known.lock().last_start {
            self.caught_up();
        }
    }

    pub(super) fn is_loaded(&self) -> bool {
        !self.any_stored || self.known.lock().is_loaded
    }

    /// Steps that begin together share one read, which any of them can drive.
    pub(super) async fn load(&self, held: &Held) -> Result<(), StoreError> {
        let loading = self
            .loading
            .get_or_init(|| Self::read(held.clone(), self.first_place).boxed().shared());
        if let Some((rows, results)) = loading.clone().await?.lock().take() {
            self.fill(rows, results);
        }
        Ok(())
    }

    async fn read(held: Held, first_place: usize) -> Result<Loaded, StoreError> {
        let (db, lease) = (&held.node.db, held.hold.lease);
        let (rows, _) =
            Box::pin(held.insist(|| db.steps(lease.id, first_place, PRELOAD_BYTES))).await?;
        let has_lone_end = |row: &&StepRow| {
            row.kind == StepKind::Children
                && row.completed_at.is_some()
                && row.brood.0.as_ref().is_some_and(|it| it.total == 1)
        };
        let slots =
            Vec::from_iter(rows.iter().filter(has_lone_end).map(|row| Slot::new(row.place, 0)));
        let mut results = Vec::new();
        if !slots.is_empty() {
            results =
                Box::pin(held.insist(|| db.first_results(lease, &slots, PRELOAD_BYTES))).await?;
        }
        Ok(Arc::new(Mutex::new(Some((rows, results)))))
    }

    /// The end of a lone child, if it came with the steps.
    pub(super) fn take_result(&self, slot: Slot) -> Option<ChildResult> {
        self.known.lock().results.remove(&slot)
    }

    fn fill(&self, rows: Vec<StepRow>, results: Vec<ChildResult>) {
        let mut known = self.known.lock();
        known.is_loaded = true;
        known.results = results.into_iter().map(|it| (it.slot, it)).collect();
        self.to_replay
            .store(rows.iter().filter(|it| it.status == Status::Completed).count(), Relaxed);
        for row in rows {
            known.next_place = known.next_place.max(row.place + 1);
            known.last_start = known.last_start.max(row.started_at);
            known.undos += usize::from(row.kind == StepKind::Undo);
            known.steps.insert(row.name.clone(), Some(Entry { row, is_stored: true }));
        }
    }

    /// Gives the handler a step, whose name it cannot use again unless it puts the step back.
    pub(super) fn take(
        &self,
        held: &Held,
        step: &StepName,
        kind: StepKind,
    ) -> Result<Entry, Error> {
        let (name, limit, mut known) =
            (&step.name, held.node.settings.limits.steps, self.known.lock());
        if !step.is_valid() {
            return Err(mistake(name, format!("needs a name and a title of {}", text::NAME_RULE)));
        }
        let has_work = |kind| matches!(kind, StepKind::Work | StepKind::Tried);
        let mut entry = match known.steps.get_mut(name).map(Option::take) {
            Some(None) => return Err(used_twice(name)),
            Some(Some(it)) if it.row.kind == kind || (has_work(kind) && has_work(it.row.kind)) => {
                it
            }
            Some(Some(other)) => {
                let (was, is) = (other.row.kind.noun(), kind.noun());
                known.steps.insert(name.clone(), Some(other));
                return Err(mistake(
                    name,
                    format!("was saved as {was}, and is now {is}; give it another name"),
                ));
            }
            None if known.steps.len() >= limit => {
                return Err(mistake(
                    name,
                    format!(
                        "is one more than the limit of {limit} steps; use `map` for many items, `restart` in a long loop, or raise the limit `steps`"
                    ),
                ));
            }
            None => {
                known.steps.insert(name.clone(), None);
                known.next_place += 1;
                known.undos += usize::from(kind == StepKind::Undo);
                self.caught_up();
                Entry { row: unbegun(name, known.next_place - 1, kind), is_stored: false }
            }
        };
        self.reached.fetch_max(entry.row.place + 1, Relaxed);
        if entry.row.status == Status::Completed {
            self.to_replay.update(Relaxed, Relaxed, |left| left.saturating_sub(1));
        } else {
            let declared = self.plan.iter().find(|declared| declared.name == *name);
            entry.row.title = declared.filter(|_| step.title.is_none()).unwrap_or(step).title();
            entry.row.branch = Branch::current(held.hold.lease).map(|it| it.tag.clone());
            entry.row.attempt = self.attempt;
        }
        Ok(entry)
    }

    /// Lets the name of a step that has not been saved be used again.
    pub(super) fn put_back(&self, row: StepRow) {
        self.known.lock().steps.insert(row.name.clone(), Some(Entry { row, is_stored: false }));
    }

    /// The branch, of those whose tags begin with `prefix`, that has saved a step last.
    pub(super) fn leader(&self, prefix: &str) -> Option<usize> {
        let known = self.known.lock();
        let rows = known.steps.values().flatten().map(|it| &it.row);
        let saved =
            rows.filter(|it| it.status == Status::Completed && it.kind != StepKind::Children);
        let within = saved.filter_map(|it| {
            let index =
                it.branch.as_ref()?.strip_prefix(prefix)?.split('/').next()?.parse().ok()?;
            Some((it.completed_at, it.place, index))
        });
        within.max().map(|(.., index)| index)
    }

    /// A place past all so far and past 0, and how many undos have been registered.
    pub(super) fn extent(&self) -> (usize, usize) {
        let known = self.known.lock();
        (known.next_place.max(1), known.undos)
    }
}

fn unbegun(name: &str, place: usize, kind: StepKind) -> StepRow {
    let (title, attempt, failures, started_at, completed_at, until_at, topic, branch) =
        Default::default();
    let (name, status, brood, output) =
        (name.to_owned(), Status::Pending, OrDefault(None), OrDefault(None));
    StepRow {
        name,
        place,
        kind,
        title,
        status,
        attempt,
        failures,
        started_at,
        completed_at,
        until_at,
        topic,
        branch,
        brood,
        output,
    }
}

/// The error of a step that the store has failed. Only an outage, which a stop has cut short, may pass.
pub(super) fn unusable(name: &str, what: &str, error: StoreError) -> Error {
    match error {
        StoreError::Transient(..) => error.for_caller(),
        _ => mistake(name, format!("{what} the store")).with_cause(error),
    }
}

pub(super) fn encode<T: Serialize>(name: &str, value: &T, limit: usize) -> Result<RawJson, Error> {
    let output = RawJson::new(value)
        .map_err(|cause| mistake(name, "has a value that is not JSON").with_cause(cause))?;
    let size = output.as_str().len();
    if size > limit {
        return Err(Error::too_large(&format!("the output of the step {name:?}"), size, limit));
    }
    Ok(output)
}

/// Where a step's value comes from, which decides what to do about one that does not fit its type.
#[derive(Clone, Copy)]
pub(super) enum Source {
    Saved,
    JustMade,
    Child,
}

pub(super) fn decode<T: DeserializeOwned>(name: &str, output: &RawJson) -> Result<T, Error> {
    decode_from(Source::Saved, name, output)
}

/// The message leaves serde's reason out, since that can quote a redacted value.
pub(super) fn decode_from<T: DeserializeOwned>(
    source: Source,
    name: &str,
    output: &RawJson,
) -> Result<T, Error> {
    forrst_core::reserved::from_str(output.as_str()).map_err(|cause| {
        let wanted = std::any::type_name::<T>();
        let what = match source {
            Source::Saved => format!(
                "has a saved value that does not fit {wanted}; if the type has changed, give its new \
                 fields `#[serde(default)]`, or rename the step to run it again"
            ),
            Source::JustMade => format!(
                "has a value that cannot be read back from JSON as {wanted}; look for a NaN, or a \
                 field that is skipped or renamed in one direction"
            ),
            Source::Child => format!(
                "has a child whose result does not fit {wanted}; use the `Function` that the child \
                 is registered with"
            ),
        };
        mistake(name, what).with_cause(cause)
    })
}

pub(super) fn used_twice(name: &str) -> Error {
    mistake(
        name,
        "is used twice; give each step a name of its own, and in a loop put the item or its number into the name",
    )
}

/// An error in the handler's use of steps, which no retry would mend.
pub(super) fn mistake(name: &str, what: impl std::fmt::Display) -> Error {
    let name = text::abridged(name, 255);
    Error::new(ErrorCode::InternalError, format!("the step {name:?} {what}"))
        .with_detail("step", name)
        .permanent()
}

//! Steps: parts of an operation whose values are saved by name.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
};

use forrst_core::{ErrorCode, RawJson, Status};
use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};
use tokio::sync::OnceCell;
use tracing::Instrument;

use super::{
    held::Held,
    mailbox::{Mailbox, Receipts},
};
use crate::{
    model::{Error, text},
    store::{OrDefault, SaveStep, StepRow, StoreError},
};

/// The name of a step, and the title that people see.
///
/// It is made from a name, whose title is then made from it (`load_rows` becomes "Load rows"), or
/// from a pair of name and title. Each is 1 to 255 bytes without control characters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct StepName {
    pub(crate) name: String,
    title: Option<String>,
}

impl StepName {
    pub(crate) fn is_valid(&self) -> bool {
        text::is_name(&self.name) && self.title.as_deref().is_none_or(text::is_name)
    }

    pub(crate) fn title(&self) -> String {
        self.title.clone().unwrap_or_else(|| {
            let mut letters = self.name.chars().map(|it| if "_-".contains(it) { ' ' } else { it });
            letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
        })
    }
}

impl From<String> for StepName {
    fn from(name: String) -> Self {
        Self { name, title: None }
    }
}

impl From<&str> for StepName {
    fn from(name: &str) -> Self {
        name.to_owned().into()
    }
}

impl From<&String> for StepName {
    fn from(name: &String) -> Self {
        name.clone().into()
    }
}

impl<N: Into<String>, T: Into<String>> From<(N, T)> for StepName {
    fn from((name, title): (N, T)) -> Self {
        Self { name: name.into(), title: Some(title.into()) }
    }
}

/// How much saved output an attempt loads at once. It fetches the rest step by step.
const PRELOAD_BYTES: usize = 1 << 20;

/// The steps of an operation, as one attempt knows them.
pub(crate) struct Steps {
    attempt: u32,
    any_stored: bool,
    /// The steps that the function declares.
    plan: Arc<[StepName]>,
    /// The saved steps that lie before the attempt's new work; many until they are loaded.
    to_replay: AtomicUsize,
    known: OnceCell<Mutex<HashMap<String, Known>>>,
}

struct Known {
    place: usize,
    state: State,
}

enum State {
    /// It may run.
    Open,
    /// An earlier attempt saved it. The output is here if it was loaded.
    Saved(Option<RawJson>),
    /// This attempt is running it, or has its value.
    Taken,
}

impl Steps {
    pub(crate) fn new(attempt: u32, any_stored: bool, plan: Arc<[StepName]>) -> Self {
        let to_replay = AtomicUsize::new(if any_stored { usize::MAX } else { 0 });
        Self { attempt, any_stored, plan, to_replay, known: OnceCell::new() }
    }

    /// Whether the handler is still going over what an earlier attempt has done.
    pub(crate) fn is_replaying(&self) -> bool {
        self.to_replay.load(Ordering::Relaxed) > 0
    }

    pub(super) async fn run<T, Fut>(
        &self,
        held: &Held,
        mailbox: &Mailbox,
        step: StepName,
        work: impl FnOnce() -> Fut,
    ) -> Result<T, Error>
    where
        T: Serialize + DeserializeOwned,
        Fut: Future<Output = Result<T, Error>>,
    {
        let (Held { node, hold }, name) = (held, step.name.as_str());
        if hold.signal.is_cancelled() {
            return Err(Error::cancelled());
        }
        let known = self.known.get_or_try_init(|| self.load(held)).await;
        let known = known.map_err(|error| unusable(name, "cannot be looked up in", error))?;
        let (place, state) = take(&mut known.lock(), &step, node.settings.limits.steps)?;
        let is_saved = matches!(state, State::Saved(_));
        self.to_replay.update(Ordering::Relaxed, Ordering::Relaxed, |left| {
            if is_saved { left.saturating_sub(1) } else { 0 }
        });
        if let State::Saved(mut output) = state {
            if output.is_none() {
                let read = held.insist(|| node.db.step_output(hold.lease, name)).await;
                output = read.map_err(|error| {
                    unusable(name, "has a value that cannot be read from", error)
                })?;
            }
            return decode(name, &output.ok_or_else(Error::cancelled)?);
        }

        let declared = self.plan.iter().find(|declared| declared.name == name);
        let title = declared.filter(|_| step.title.is_none()).unwrap_or(&step).title();
        let (status, output) = (Status::Processing, OrDefault(None));
        let row =
            StepRow { name: name.to_owned(), place, title, status, attempt: self.attempt, output };
        let running = Running {
            held,
            mailbox,
            known,
            row,
            receipts: Receipts::new(hold.lease),
            over: false.into(),
        };
        drop(running.write(status, None));
        let (work, limit) =
            (running.receipts.collect(work()), node.settings.limits.step_output_bytes);
        let span = tracing::info_span!("step", name);
        let output = work.instrument(span).await.and_then(|value| encode(name, &value, limit));
        // A value that cannot be read back must not be saved, or no retry could get past it.
        let output = match output.and_then(|output| decode::<T>(name, &output).map(|_| output)) {
            Ok(output) => output,
            Err(error) => return Err(running.fail(error)),
        };
        // From here the save may go through even if this future is dropped, so the name stays taken.
        running.over.store(true, Ordering::Relaxed);
        let saved = held.insist(|| running.write(Status::Completed, Some(output.clone()))).await;
        if !saved.map_err(|error| unusable(name, "has a value that cannot be saved in", error))? {
            node.holds.doubted.notify_one();
            hold.signal.cancelled().await;
            return Err(Error::cancelled());
        }
        decode(name, &output)
    }

    async fn load(&self, held: &Held) -> Result<Mutex<HashMap<String, Known>>, StoreError> {
        if !self.any_stored {
            return Ok(Mutex::default());
        }
        let (rows, _) =
            held.insist(|| held.node.db.steps(held.hold.lease.id, PRELOAD_BYTES)).await?;
        let saved = rows.iter().filter(|step| step.status == Status::Completed).count();
        self.to_replay.store(saved, Ordering::Relaxed);
        let known = rows.into_iter().map(|step| {
            let saved = step.status == Status::Completed;
            let state = if saved { State::Saved(step.output.0) } else { State::Open };
            (step.name, Known { place: step.place, state })
        });
        Ok(Mutex::new(known.collect()))
    }
}

/// Marks a step as taken, and returns its place and its state before.
fn take(
    known: &mut HashMap<String, Known>,
    step: &StepName,
    limit: usize,
) -> Result<(usize, State), Error> {
    let name = &step.name;
    if !step.is_valid() {
        return Err(mistake(name, format!("needs a name and a title of {}", text::NAME_RULE)));
    }
    if !known.contains_key(name) && known.len() >= limit {
        return Err(mistake(name, format!("is one more than the limit of {limit} steps")));
    }
    let place = known.values().map(|step| step.place + 1).max().unwrap_or(0);
    let entry = known.entry(name.clone()).or_insert(Known { place, state: State::Open });
    match std::mem::replace(&mut entry.state, State::Taken) {
        State::Taken => Err(mistake(name, "is used twice; give each step a name of its own")),
        before => Ok((entry.place, before)),
    }
}

/// A step whose work has begun. Unless it is saved, its name can be used again.
struct Running<'a> {
    held: &'a Held,
    mailbox: &'a Mailbox,
    known: &'a Mutex<HashMap<String, Known>>,
    row: StepRow,
    receipts: Receipts,
    over: AtomicBool,
}

impl Running<'_> {
    fn write(
        &self,
        status: Status,
        output: Option<RawJson>,
    ) -> impl Future<Output = Result<bool, StoreError>> + use<> {
        let row = StepRow { status, output: OrDefault(output), ..self.row.clone() };
        self.held.node.db.write(SaveStep(self.held.hold.lease, row, self.receipts.numbers()))
    }

    fn fail(self, error: Error) -> Error {
        self.reopen(Status::Failed);
        error
    }

    fn reopen(&self, status: Status) {
        if !self.over.swap(true, Ordering::Relaxed) {
            self.receipts.put_back(self.mailbox);
            drop(self.write(status, None));
            self.known.lock().entry(self.row.name.clone()).and_modify(|it| it.state = State::Open);
        }
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.reopen(if std::thread::panicking() { Status::Failed } else { Status::Cancelled });
    }
}

/// The error of a step that the store has failed. Only an outage, which a stop has cut short, may pass.
fn unusable(name: &str, what: &str, error: StoreError) -> Error {
    match error {
        StoreError::Transient(..) => error.for_caller(),
        _ => mistake(name, format!("{what} the store")).with_cause(error),
    }
}

fn encode<T: Serialize>(name: &str, value: &T, limit: usize) -> Result<RawJson, Error> {
    let output = RawJson::new(value)
        .map_err(|cause| mistake(name, "has a value that is not JSON").with_cause(cause))?;
    let size = output.as_str().len();
    if size > limit {
        return Err(Error::too_large(&format!("the output of the step {name:?}"), size, limit));
    }
    Ok(output)
}

fn decode<T: DeserializeOwned>(name: &str, output: &RawJson) -> Result<T, Error> {
    let unfit =
        |cause| mistake(name, "has a saved value that does not fit its type").with_cause(cause);
    forrst_core::reserved::from_str(output.as_str()).map_err(unfit)
}

/// An error in the handler's use of steps, which no retry would mend.
fn mistake(name: &str, what: impl std::fmt::Display) -> Error {
    let name = text::abridged(name, 255);
    Error::new(ErrorCode::InternalError, format!("the step {name:?} {what}"))
        .with_detail("step", name)
        .permanent()
}

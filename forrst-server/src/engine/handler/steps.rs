//! Steps: parts of an operation whose values are saved by name.

use std::{
    collections::HashMap,
    sync::atomic::{AtomicBool, AtomicUsize, Ordering},
};

use forrst_core::{ErrorCode, RawJson, Status};
use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};
use tokio::{sync::OnceCell, time::sleep};
use tracing::Instrument;

use super::{attempt::Attempt, mailbox::Receipts};
use crate::{
    Error,
    engine::lifecycle::Backoff,
    model::text,
    store::{SaveStep, StepRow, StoreError},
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
    any_stored: bool,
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
    pub(crate) fn new(any_stored: bool) -> Self {
        let to_replay = AtomicUsize::new(if any_stored { usize::MAX } else { 0 });
        Self { any_stored, to_replay, known: OnceCell::new() }
    }

    /// Whether the handler is still going over what an earlier attempt has done.
    pub(crate) fn is_replaying(&self) -> bool {
        self.to_replay.load(Ordering::Relaxed) > 0
    }
}

pub(crate) async fn run<T, Fut>(
    attempt: &Attempt,
    step: StepName,
    work: impl FnOnce() -> Fut,
) -> Result<T, Error>
where
    T: Serialize + DeserializeOwned,
    Fut: Future<Output = Result<T, Error>>,
{
    let (db, name) = (&attempt.engine.db, step.name.as_str());
    if attempt.signal.is_cancelled() {
        return Err(Error::cancelled());
    }
    let known = attempt.steps.known.get_or_try_init(|| load(attempt)).await?;
    let (place, state) = take(attempt, &mut known.lock(), &step)?;
    let is_saved = matches!(state, State::Saved(_));
    attempt.steps.to_replay.update(Ordering::Relaxed, Ordering::Relaxed, |left| {
        if is_saved { left.saturating_sub(1) } else { 0 }
    });
    if let State::Saved(output) = state {
        let output = match output {
            Some(output) => Some(output),
            None => insist(attempt, || db.step_output(attempt.lease, name)).await?,
        };
        return decode(name, &output.ok_or_else(Error::cancelled)?);
    }

    let declared = attempt.runnable.steps.iter().find(|declared| declared.name == name);
    let title = declared.filter(|_| step.title.is_none()).unwrap_or(&step).title();
    let receipts = Receipts::new(attempt.lease);
    let running =
        Running { attempt, known, name, title, place, receipts, over: AtomicBool::new(false) };
    drop(running.write(Status::Processing, None));
    let span = tracing::info_span!("step", name);
    let output = match running
        .receipts
        .collect(work())
        .instrument(span)
        .await
        .and_then(|value| encode(attempt, name, &value))
    {
        Ok(output) => output,
        Err(error) => return Err(running.fail(error)),
    };
    // A value that cannot be read back must not be saved, or no retry could get past it.
    if let Err(error) = decode::<T>(name, &output) {
        return Err(running.fail(error));
    }
    // From here the save may go through even if this future is dropped, so the name stays taken.
    running.over.store(true, Ordering::Relaxed);
    if !insist(attempt, || running.write(Status::Completed, Some(output.clone()))).await? {
        attempt.engine.doubted.notify_one();
        attempt.signal.cancelled().await;
        return Err(Error::cancelled());
    }
    decode(name, &output)
}

async fn load(attempt: &Attempt) -> Result<Mutex<HashMap<String, Known>>, Error> {
    if !attempt.steps.any_stored {
        return Ok(Mutex::default());
    }
    let stored = insist(attempt, || attempt.engine.db.held_steps(attempt.lease, PRELOAD_BYTES));
    let stored = stored.await?;
    let saved = stored.iter().filter(|step| step.status == Status::Completed).count();
    attempt.steps.to_replay.store(saved, Ordering::Relaxed);
    let known = stored.into_iter().map(|step| {
        let saved = step.status == Status::Completed;
        let state = if saved { State::Saved(step.output) } else { State::Open };
        (step.name, Known { place: step.place, state })
    });
    Ok(Mutex::new(known.collect()))
}

/// Marks a step as taken, and returns its place and its state before.
fn take(
    attempt: &Attempt,
    known: &mut HashMap<String, Known>,
    step: &StepName,
) -> Result<(usize, State), Error> {
    let (name, limit) = (&step.name, attempt.engine.settings.limits.steps);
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
    attempt: &'a Attempt,
    known: &'a Mutex<HashMap<String, Known>>,
    name: &'a str,
    title: String,
    place: usize,
    receipts: Receipts,
    over: AtomicBool,
}

impl Running<'_> {
    fn write(
        &self,
        status: Status,
        output: Option<RawJson>,
    ) -> impl Future<Output = Result<bool, StoreError>> + use<> {
        let (name, title, attempt) =
            (self.name.to_owned(), self.title.clone(), self.attempt.number);
        let step = StepRow { name, place: self.place, title, status, attempt, output };
        self.attempt.engine.db.write(SaveStep(self.attempt.lease, step, self.receipts.numbers()))
    }

    fn fail(self, error: Error) -> Error {
        self.reopen(Status::Failed);
        error
    }

    fn reopen(&self, status: Status) {
        if !self.over.swap(true, Ordering::Relaxed) {
            self.receipts.put_back(&self.attempt.mailbox);
            drop(self.write(status, None));
            self.known.lock().entry(self.name.to_owned()).and_modify(|it| it.state = State::Open);
        }
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.reopen(if std::thread::panicking() { Status::Failed } else { Status::Cancelled });
    }
}

/// Tries until the store answers, so that an outage costs no attempt and repeats no work.
async fn insist<T, Fut>(attempt: &Attempt, mut request: impl FnMut() -> Fut) -> Result<T, Error>
where
    Fut: Future<Output = Result<T, StoreError>>,
{
    let mut failures = 0u32;
    loop {
        match request().await {
            Ok(value) => return Ok(value),
            Err(error) if attempt.signal.is_cancelled() => return Err(Error::unavailable(error)),
            Err(_) => failures = failures.saturating_add(1),
        }
        sleep(Backoff::STORE.delay(failures, fastrand::f64())).await;
    }
}

fn encode<T: Serialize>(attempt: &Attempt, name: &str, value: &T) -> Result<RawJson, Error> {
    let output = RawJson::new(value)
        .map_err(|cause| mistake(name, "has a value that is not JSON").with_cause(cause))?;
    let (size, limit) = (output.as_str().len(), attempt.engine.settings.limits.step_output_bytes);
    if size > limit {
        return Err(Error::too_large(&format!("the output of the step {name:?}"), size, limit));
    }
    Ok(output)
}

fn decode<T: DeserializeOwned>(name: &str, output: &RawJson) -> Result<T, Error> {
    let unfit =
        |cause| mistake(name, "has a saved value that does not fit its type").with_cause(cause);
    output.parse().map_err(unfit)
}

/// An error in the handler's use of steps, which no retry would mend.
fn mistake(name: &str, what: impl std::fmt::Display) -> Error {
    let name = text::abridged(name, 255);
    Error::new(ErrorCode::InternalError, format!("the step {name:?} {what}"))
        .with_detail("step", name)
        .permanent()
}

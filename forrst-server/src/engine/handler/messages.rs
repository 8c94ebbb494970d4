//! Waits for a message of one type.

use std::{borrow::Cow, fmt, future::IntoFuture, marker::PhantomData, sync::Arc, time::Duration};

use forrst_core::{
    Question, RawJson, Status,
    operations::{LogLevel, LogSource},
};
use futures_util::future::BoxFuture;
use schemars::{JsonSchema, generate::SchemaSettings};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{
    attempt::{Attempt, Unfinished},
    journal::{decode, encode, mistake},
    step_name::StepName,
    waits::{Awaited, Offer, Wait},
};
use crate::{
    model::{self, Caller, Error, Owner, StepKind, bounded, text},
    store::{Discard, Letter, millis},
};

/// A message that a wait has taken.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Received<Body> {
    /// Its content.
    pub body: Body,
    /// Who sent it: the authenticator's answer, or without one, the unchecked `context.caller`.
    pub sender: Option<Caller>,
}

/// A wait for a message, from [`Operation::wait_for`](crate::Operation::wait_for). Awaiting it waits
/// with no deadline.
#[must_use = "a wait does nothing until it is awaited"]
pub struct WaitFor<Body> {
    pub(super) attempt: Arc<Attempt>,
    pub(super) step: StepName,
    pub(super) kind: Cow<'static, str>,
    pub(super) question: Option<Box<Question>>,
    pub(super) body: PhantomData<fn() -> Body>,
}

/// The most bytes of a question with the schema of its answer. Each read of the record carries them.
const QUESTION_BYTES: usize = 16 << 10;

impl<Body: DeserializeOwned + 'static> WaitFor<Body> {
    /// Says that the message is the answer to a question. The record shows that while the operation waits,
    /// and an MCP host puts it to its user. With the schema of `Body` it has at most 16 KiB.
    pub fn ask(self, question: impl Into<String>) -> Self
    where
        Body: JsonSchema,
    {
        let schemas = SchemaSettings::default().with(|it| it.inline_subschemas = true);
        self.ask_for(
            question.into(),
            schemas.into_generator().into_root_schema_for::<Body>().to_value().into(),
        )
    }

    pub(crate) fn ask_for(mut self, question: String, schema: RawJson) -> Self {
        self.question = Some(Box::new(Question::new(question, self.kind.clone(), schema)));
        self
    }

    /// Waits no longer than this, and then gives `None`. The time counts from when the wait first
    /// began, through any restart.
    pub async fn timeout(self, timeout: Duration) -> Result<Option<Received<Body>>, Error> {
        self.within(Some(timeout)).await
    }

    async fn within(&self, timeout: Option<Duration>) -> Result<Option<Received<Body>>, Error> {
        let fits = |body: &RawJson| {
            model::decode::<Body>(body.as_str(), "/body").map(drop).map_err(|it| it.message)
        };
        let Some(Saved { body, sender, tenant, .. }) =
            wait(&self.attempt, &self.step, &self.kind, self.question.clone(), timeout, fits)
                .await?
        else {
            return Ok(None);
        };
        let owner = Owner { tenant: tenant.unwrap_or_default(), id: sender.unwrap_or_default() };
        Ok(Some(Received {
            body: decode(&self.step.name, &body)?,
            sender: Caller::of(&owner, false),
        }))
    }
}

impl<Body: DeserializeOwned + 'static> IntoFuture for WaitFor<Body> {
    type Output = Result<Received<Body>, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            let late = || {
                mistake(
                    &self.step.name,
                    "has timed out, and now has no timeout; give it another name",
                )
            };
            self.within(None).await?.ok_or_else(late)
        })
    }
}

impl<Body> fmt::Debug for WaitFor<Body> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WaitFor")
            .field("step", &self.step)
            .field("type", &self.kind)
            .finish_non_exhaustive()
    }
}

/// The output of a wait that has got its message. It is part of the stored format.
#[derive(Serialize, Deserialize)]
struct Saved {
    #[serde(rename = "type")]
    kind: String,
    body: RawJson,
    sender: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tenant: Option<String>,
}

/// `fits` says why a body cannot be used, if it cannot.
async fn wait(
    attempt: &Attempt,
    step: &StepName,
    kind: &str,
    question: Option<Box<Question>>,
    timeout: Option<Duration>,
    fits: impl Fn(&RawJson) -> Result<(), String>,
) -> Result<Option<Saved>, Error> {
    let name = &step.name;
    attempt.check_may_wait(name)?;
    if !text::is_name(kind) {
        return Err(mistake(name, format!("needs a type of message of {}", text::NAME_RULE)));
    }
    if question.as_ref().is_some_and(|it| it.text.len() + it.schema.as_str().len() > QUESTION_BYTES)
    {
        return Err(mistake(
            name,
            format!("has a question over the limit of {QUESTION_BYTES} bytes"),
        ));
    }
    let mut entry = attempt.begin(step, StepKind::Message).await?;
    if entry.row.status == Status::Completed {
        return decode(name, &attempt.output(&mut entry.row).await?);
    }
    let until = entry
        .row
        .until_at
        .or(timeout.map(|it| attempt.now() + millis(bounded(it))))
        .filter(|_| timeout.is_some());
    // The handler may have been changed while the operation was waiting.
    entry.is_stored &= entry.row.until_at == until && entry.row.topic.as_deref() == Some(kind);
    (entry.row.until_at, entry.row.topic) = (until, Some(kind.to_owned()));
    let mut waiting = Unfinished::stored(attempt, entry).await?;
    let opened = attempt.waits.open(Wait {
        step: name.clone(),
        awaited: Awaited::Message { kind: kind.to_owned(), question },
        until,
    });
    let (saved, used) = loop {
        let Offer::Message(seq) = attempt.offer(&opened).await? else { break (None, None) };
        if let Some(saved) = read(attempt, name, seq, &fits).await? {
            break (Some(saved), Some(seq));
        }
    };
    let output = encode(name, &saved, usize::MAX)?;
    attempt.save(waiting.end(Status::Completed, Some(output)), used.as_slice()).await?;
    Ok(saved)
}

/// The message `seq`, unless it has gone or is of no use.
async fn read(
    attempt: &Attempt,
    name: &str,
    seq: i64,
    fits: impl Fn(&RawJson) -> Result<(), String>,
) -> Result<Option<Saved>, Error> {
    let (db, lease) = (&attempt.held.node.db, attempt.held.hold.lease);
    let found = attempt
        .ask(name, "cannot read its message from", || db.messages(lease, seq - 1, 1))
        .await?;
    let Some((_, letter)) = found.into_iter().find(|(number, _)| *number == seq) else {
        return Ok(None);
    };
    attempt.mailbox.forget(seq);
    let letter = letter.map_err(|_| "it is damaged in the store".to_owned());
    match letter.and_then(|letter| fits(&letter.body).map(|()| letter)) {
        Ok(Letter { kind, sender: Owner { tenant, id }, body }) => {
            let given = |text: String| Some(text).filter(|it| !it.is_empty());
            Ok(Some(Saved { kind, body, sender: given(id), tenant: given(tenant) }))
        }
        Err(why) => {
            let said = format!("the step {name:?} skips message {seq}: {why}");
            attempt.log.write(LogLevel::Warn, LogSource::Handler, &said, None);
            attempt
                .ask(name, "cannot remove a message from", || db.write(Discard(lease, seq)))
                .await
                .map(|()| None)
        }
    }
}

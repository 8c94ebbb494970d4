//! How work ends.

use std::time::Duration;

use forrst_core::{ErrorCode, ErrorObject, RawJson, Status, Waiting};

use super::text;

/// How an operation, or an inline call under a key, ended.
#[derive(Debug, Clone)]
pub(crate) enum Outcome {
    Completed(RawJson),
    Failed(Vec<ErrorObject>),
    Cancelled,
}

impl Outcome {
    pub(crate) fn failed(code: ErrorCode, message: impl Into<String>) -> Self {
        Self::Failed(vec![ErrorObject::new(code, message)])
    }

    /// The end of work whose row holds something unreadable in `column`.
    pub(crate) fn damaged(column: &str) -> Self {
        let why = format!("the operation's row in the store is damaged: cannot read its {column}");
        Self::failed(ErrorCode::InternalError, why)
    }

    pub(crate) fn status(&self) -> Status {
        match self {
            Self::Completed(_) => Status::Completed,
            Self::Failed(_) => Status::Failed,
            Self::Cancelled => Status::Cancelled,
        }
    }

    /// The code of its first error, in a form that any database takes.
    pub(crate) fn error_code(&self) -> Option<&str> {
        let Self::Failed(errors) = self else { return None };
        Some(text::cut(errors.first()?.code.as_str(), 255)).filter(|code| text::is_name(code))
    }

    /// About how many bytes it takes in the store.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Completed(result) => result.as_str().len(),
            Self::Failed(errors) => errors.iter().map(size_of_error).sum(),
            Self::Cancelled => 0,
        }
    }
}

/// How an attempt ended.
#[derive(Debug)]
pub(crate) enum End {
    /// The operation is final.
    Final(Outcome),
    /// The attempt failed, and another follows after the delay.
    Retry(ErrorObject, Duration),
    /// The handler waits, and runs again within the same attempt.
    Suspend(Box<Suspension>),
    /// The attempt does not count, and another follows at once.
    HandBack,
    /// The operation is no longer this attempt's to end; it only lets go.
    LetGo,
}

/// What a handler that has been dropped waits for.
#[derive(Debug)]
pub(crate) struct Suspension {
    /// What the record shows. An operation that begins again has nothing to show.
    pub(crate) waiting: Option<Waiting>,
    /// When it runs again at the latest, in the store's milliseconds.
    pub(crate) until: Option<i64>,
    /// The operation's count of news, as it was before the handler last looked for messages and
    /// children. If there has been more since, it does not wait. Timers alone have none.
    pub(crate) seen: Option<i64>,
    pub(crate) keeps_key: bool,
}

impl End {
    /// About how many bytes it takes in the store.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Final(outcome) => outcome.size(),
            Self::Retry(error, _) => size_of_error(error),
            Self::Suspend(_) | Self::HandBack | Self::LetGo => 0,
        }
    }
}

fn size_of_error(error: &ErrorObject) -> usize {
    error.message.len() + error.details.as_ref().map_or(0, |details| details.as_str().len())
}

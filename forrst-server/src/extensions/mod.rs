//! The protocol's extensions: what each reads from a request and adds to the response.

pub(crate) mod asynchronous;
pub(crate) mod deadline;
pub(crate) mod idempotency;
pub(crate) mod operations;
pub(crate) mod priority;
pub(crate) mod retry;
pub(crate) mod stream;
pub(crate) mod tracing;

use forrst_core::{
    ErrorCode, ErrorObject, RawJson,
    extension::{
        AsyncOptions, DeadlineOptions, Declaration, Extension, IdempotencyOptions, PriorityOptions,
        Reply, Spelling, StreamOptions, Trace,
    },
};
use serde::{Serialize, de::DeserializeOwned};

use crate::model::{Error, Outcome, decode, text};

const MAX_DECLARATIONS: usize = 64;

/// The extensions of a service, which depend on whether it has a store.
pub(crate) fn served(has_store: bool) -> &'static [Extension] {
    use Extension::*;
    const ALL: &[Extension] =
        &[Async, Idempotency, Priority, Stream, Deadline, Tracing, Retry, Diagnostics, Discovery];
    if has_store { ALL } else { &ALL[4..] }
}

/// An extension that a request declares.
#[derive(Debug)]
pub(crate) struct Asked<T> {
    pub(crate) options: T,
    /// Its place in the request's list.
    index: usize,
}

impl<T> Asked<T> {
    fn read(declaration: &Declaration, index: usize) -> Result<Option<Self>, Error>
    where
        T: DeserializeOwned,
    {
        let text = declaration.options.as_ref().map_or("{}", RawJson::as_str);
        let options = decode::decode(text, &format!("/extensions/{index}/options"));
        Ok(Some(Self { options: options.map_err(Error::from_object)?, index }))
    }

    /// The error for an option whose value cannot be used.
    pub(crate) fn invalid(&self, option: &str, why: impl std::fmt::Display) -> Error {
        let error = ErrorObject::new(ErrorCode::InvalidArguments, format!("{option}: {why}"));
        Error::from_object(
            error.with_pointer(format!("/extensions/{}/options/{option}", self.index)),
        )
    }
}

/// The extensions that a request declares.
#[derive(Debug, Default)]
pub(crate) struct Declared {
    pub(crate) asynchronous: Option<Asked<AsyncOptions>>,
    pub(crate) idempotency: Option<Asked<IdempotencyOptions>>,
    pub(crate) deadline: Option<Asked<DeadlineOptions>>,
    pub(crate) priority: Option<Asked<PriorityOptions>>,
    pub(crate) stream: Option<Asked<StreamOptions>>,
    pub(crate) tracing: Option<Asked<Trace>>,
}

impl Declared {
    /// Also notes in `replies` how each extension was spelled.
    pub(crate) fn read(
        declarations: &[Declaration],
        served: &[Extension],
        replies: &mut Replies,
    ) -> Result<Self, Error> {
        if declarations.len() > MAX_DECLARATIONS {
            let message = format!("a request declares at most {MAX_DECLARATIONS} extensions");
            return Err(invalid_request("/extensions".into(), message));
        }
        let (mut known, mut unsupported) = (Vec::new(), Vec::new());
        for (index, declaration) in declarations.iter().enumerate() {
            // Another vendor's extension is ignored. One of the protocol's is not: to ignore
            // `dry-run` would be to run the real thing.
            let Some((spelling, _)) = Spelling::split(&declaration.urn) else { continue };
            match Extension::of(&declaration.urn).filter(|it| served.contains(it)) {
                Some(extension) if replies.spellings.iter().any(|(it, _)| *it == extension) => {
                    let message = format!("{} is declared twice", declaration.urn);
                    return Err(invalid_request(format!("/extensions/{index}"), message));
                }
                Some(extension) => {
                    replies.spellings.push((extension, spelling));
                    known.push((extension, declaration, index));
                }
                None => unsupported.push((index, spelling, text::cut(&declaration.urn, 255))),
            }
        }
        if let Some((index, spelling, urn)) = unsupported.first() {
            let message = format!("this server does not have the extension {urn:?}");
            let error = ErrorObject::new(ErrorCode::ExtensionNotSupported, message)
                .with_pointer(format!("/extensions/{index}"))
                .with_detail("unsupported", unsupported.iter().map(|it| it.2).collect::<Vec<_>>())
                .with_detail(
                    "supported",
                    served.iter().map(|it| it.urn(*spelling)).collect::<Vec<_>>(),
                );
            return Err(Error::from_object(error));
        }
        let mut declared = Self::default();
        for (extension, declaration, index) in known {
            match extension {
                Extension::Async => declared.asynchronous = Asked::read(declaration, index)?,
                Extension::Idempotency => declared.idempotency = Asked::read(declaration, index)?,
                Extension::Deadline => declared.deadline = Asked::read(declaration, index)?,
                Extension::Priority => declared.priority = Asked::read(declaration, index)?,
                Extension::Stream => declared.stream = Asked::read(declaration, index)?,
                Extension::Tracing => declared.tracing = Asked::read(declaration, index)?,
                _ => {}
            }
        }
        Ok(declared)
    }
}

fn invalid_request(pointer: String, message: String) -> Error {
    Error::from_object(ErrorObject::new(ErrorCode::InvalidRequest, message).with_pointer(pointer))
}

/// What the extensions add to a response.
#[derive(Debug, Default)]
pub(crate) struct Replies {
    spellings: Vec<(Extension, Spelling)>,
    pub(crate) list: Vec<Reply>,
    /// Whether the answer is what an earlier request has stored under the key.
    pub(crate) is_replay: bool,
}

impl Replies {
    /// Answers in the extension's own spelling, or in the request's first if it was not declared.
    pub(crate) fn add(&mut self, extension: Extension, data: &impl Serialize) {
        let own = self.spellings.iter().find(|(declared, _)| *declared == extension);
        let spelling = own.or(self.spellings.first()).map(|it| it.1).unwrap_or_default();
        self.list.extend(Reply::new(extension.urn(spelling), data));
    }
}

/// How a call failed.
#[derive(Debug)]
pub(crate) struct Failure {
    pub(crate) errors: Vec<ErrorObject>,
    /// Whether the same request may succeed later, where the errors' codes do not decide it.
    pub(crate) retryable: Option<bool>,
}

impl Failure {
    /// For a caller that takes one error. The list may have come from the store, so it may be empty.
    pub(crate) fn into_first(self) -> ErrorObject {
        let unknown = || ErrorObject::new(ErrorCode::InternalError, "it failed, and gave no error");
        self.errors.into_iter().next().unwrap_or_else(unknown)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let retryable = Some(error.is_retryable()).filter(|it| *it != error.code().is_retryable());
        Self { errors: vec![error.publish()], retryable }
    }
}

impl From<Vec<ErrorObject>> for Failure {
    fn from(errors: Vec<ErrorObject>) -> Self {
        Self { errors, retryable: None }
    }
}

/// The result of a call, or how it failed.
pub(crate) type Verdict = Result<RawJson, Failure>;

/// The answer for work that has ended. A stored failure invites no retry: under a key that would only
/// replay it, and without one it would make attempts that the function's policy has ruled out.
pub(crate) fn verdict(outcome: Outcome) -> Verdict {
    let errors = match outcome {
        Outcome::Completed(result) => return Ok(result),
        Outcome::Failed(errors) => errors,
        Outcome::Cancelled => vec![Error::cancelled().publish()],
    };
    Err(Failure { errors, retryable: Some(false) })
}

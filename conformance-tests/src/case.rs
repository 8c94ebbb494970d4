//! What a case is, and how it ends.

use futures_util::future::BoxFuture;

use crate::{Finding, session::Session};

pub(crate) struct Case {
    /// Parts separated by slashes, from the general to the particular.
    pub(crate) name: &'static str,
    /// The requirements that it is there to check.
    pub(crate) requirements: &'static [&'static str],
    pub(crate) run: for<'a> fn(&'a Session) -> BoxFuture<'a, Check>,
}

/// Lists cases: `"area/name": ["AREA-001"] => an_async_fn_of_a_session,`.
macro_rules! cases {
    ($($name:literal: [$($requirement:literal),+ $(,)?] => $run:path),* $(,)?) => {
        pub(super) const CASES: &[$crate::case::Case] = &[$($crate::case::Case {
            name: $name,
            requirements: &[$($requirement),+],
            run: |session| Box::pin($run(session)),
        }),*];
    };
}
pub(crate) use cases;

/// Why a case ends early.
#[derive(Debug)]
pub(crate) enum Stop {
    /// It cannot be checked here, for that reason.
    Skip(String),
    Broken(Box<Finding>),
}

pub(crate) type Check<T = ()> = Result<T, Stop>;

pub(crate) fn skip<T>(reason: impl Into<String>) -> Check<T> {
    Err(Stop::Skip(reason.into()))
}

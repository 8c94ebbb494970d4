//! What a case is, and how it ends.

use futures_util::future::BoxFuture;

use crate::{Finding, selection::Listed, session::Session};

pub(crate) struct Case {
    pub(crate) listed: Listed,
    pub(crate) turn: Turn,
    pub(crate) run: for<'a> fn(&'a Session) -> BoxFuture<'a, Check>,
}

/// When a case runs.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Turn {
    Together,
    /// After all that run together, while no other runs.
    Alone,
}

/// Lists cases: `"area/name": ["AREA-001"] => an_async_fn_of_a_session,`. A [`Turn`] may follow the name.
macro_rules! cases {
    ($($name:literal $($turn:ident)?: [$($requirement:literal),+ $(,)?] => $run:path),* $(,)?) => {
        pub(super) const CASES: &[$crate::case::Case] = &[$($crate::case::Case {
            listed: $crate::selection::Listed { name: $name, requirements: &[$($requirement),+] },
            turn: [$($crate::case::Turn::$turn,)? $crate::case::Turn::Together][0],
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
    /// The server does without an extension, which is a fault only if the run requires it.
    Lacks {
        extension: &'static str,
        reason: String,
    },
    Broken(Box<Finding>),
}

impl From<Finding> for Stop {
    fn from(finding: Finding) -> Self {
        Self::Broken(Box::new(finding))
    }
}

pub(crate) type Check<T = ()> = Result<T, Stop>;

pub(crate) fn skip<T>(reason: impl Into<String>) -> Check<T> {
    Err(Stop::Skip(reason.into()))
}

pub(crate) fn lacks<T>(extension: &'static str, reason: impl Into<String>) -> Check<T> {
    Err(Stop::Lacks { extension, reason: reason.into() })
}

//! Why a command ends early.

use forrst_client::Error;

/// A failure of the server's or the store's set-up, which only has to be shown.
pub(crate) type Cause = Box<dyn std::error::Error + Send + Sync>;

#[derive(Debug)]
pub(crate) enum Failure {
    Usage(String),
    Client(Error),
    /// The reader of standard output has all it wants, as `head` soon does.
    OutputClosed,
    /// The output says it all, and this is the exit code.
    Reported(u8),
    Other(Cause),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Client(error)
    }
}

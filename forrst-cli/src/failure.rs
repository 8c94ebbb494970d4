//! Why a command ends early, and its exit code.

use std::process::ExitCode;

use forrst_client::Error;
use forrst_core::Source;

use crate::ui::output;

#[derive(Debug)]
pub(crate) enum Failure {
    Usage(String),
    Client(Error),
    /// The reader of standard output has all it wants, as `head` soon does.
    OutputClosed,
    /// The output says it all, and this is the exit code.
    Reported(u8),
    Other(Box<dyn std::error::Error + Send + Sync>),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Client(error)
    }
}

impl Failure {
    /// Says what went wrong on standard error.
    pub(crate) fn report(self) -> ExitCode {
        let (code, message) = match &self {
            Self::OutputClosed => return ExitCode::SUCCESS,
            Self::Reported(code) => return ExitCode::from(*code),
            Self::Usage(message) | Self::Client(Error::Invalid { message, .. }) => {
                (2, message.clone())
            }
            Self::Client(error) => (if error.is_unreachable() { 3 } else { 1 }, error.to_string()),
            Self::Other(error) => (1, error.to_string()),
        };
        match &self {
            Self::Client(error) => {
                output::note(format_args!("error: {message}"));
                explain(error);
            }
            // A local message may have several lines, as one that quotes a file does.
            _ => format!("error: {message}").lines().for_each(output::note),
        }
        ExitCode::from(code)
    }
}

fn explain(error: &Error) {
    for error in error.errors() {
        if let Some(Source::Pointer(pointer)) = &error.source {
            output::note(format_args!("  at: {pointer}"));
        }
        if let Some(details) = &error.details {
            output::note(format_args!("  details: {}", output::one_line(details.as_str())));
        }
    }
}

//! The last words of a command that failed, and its exit code.

use std::process::ExitCode;

use forrst_client::Error;
use forrst_core::Source;

use super::output;
use crate::failure::Failure;

/// Says what went wrong on standard error.
pub(crate) fn report(failure: Failure) -> ExitCode {
    let (code, message) = match &failure {
        Failure::OutputClosed => return ExitCode::SUCCESS,
        Failure::Reported(code) => return ExitCode::from(*code),
        Failure::Usage(message) | Failure::Client(Error::Invalid { message, .. }) => {
            (2, message.clone())
        }
        Failure::Client(error) => (if error.is_unreachable() { 3 } else { 1 }, error.to_string()),
        Failure::Other(error) => (1, error.to_string()),
    };
    match &failure {
        Failure::Client(error) => {
            output::note(format_args!("error: {message}"));
            explain(error);
        }
        // A local message may have several lines, as one that quotes a file does.
        _ => format!("error: {message}").lines().for_each(output::note),
    }
    ExitCode::from(code)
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

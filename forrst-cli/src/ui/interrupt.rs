//! Ctrl-C, which leaves the work running, and the way back to that work.

use std::sync::{
    Arc, LazyLock, OnceLock,
    atomic::{AtomicBool, Ordering},
};

use clap::{ArgMatches, parser::ValueSource};
use forrst_client::OperationId;
use serde_json::json;
use signal_hook::{consts::SIGINT, flag, low_level::emulate_default_handler};
#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};
#[cfg(windows)]
use tokio::signal::windows::{CtrlC as Signal, ctrl_c};
use url::Url;

use super::output;
use crate::failure::Failure;

/// What a shell reports for a command that SIGINT ended.
const EXIT_CODE: u8 = 130;

/// The flags of the command that runs, which the way back has to repeat.
pub(crate) static FLAGS: OnceLock<ArgMatches> = OnceLock::new();

static WAS_INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// A shell leaves its loop or script only if the command has died of the signal, whatever its exit code.
pub(crate) fn die_if_interrupted() {
    if WAS_INTERRUPTED.load(Ordering::SeqCst) {
        let _ = emulate_default_handler(SIGINT);
    }
}

/// Keeps every Ctrl-C from its creation on, so none is lost between two waits. Once it is dropped,
/// Ctrl-C ends the process at once again.
pub(crate) struct Interrupt {
    signal: Signal,
    is_dropped: Arc<AtomicBool>,
}

impl Drop for Interrupt {
    fn drop(&mut self) {
        self.is_dropped.store(true, Ordering::SeqCst);
    }
}

impl Interrupt {
    pub(crate) fn listen() -> Result<Self, Failure> {
        let cause = |error| Failure::Other(format!("could not listen for Ctrl-C: {error}").into());
        let is_dropped = Arc::<AtomicBool>::default();
        flag::register_conditional_default(SIGINT, is_dropped.clone()).map_err(cause)?;
        flag::register(SIGINT, WAS_INTERRUPTED.clone()).map_err(cause)?;
        #[cfg(unix)]
        let signal = signal(SignalKind::interrupt());
        #[cfg(windows)]
        let signal = ctrl_c();
        Ok(Self { signal: signal.map_err(cause)?, is_dropped })
    }

    /// The outcome of `work`, unless Ctrl-C comes first.
    pub(crate) async fn unless<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            _ = self.signal.recv() => None,
            outcome = work => Some(outcome),
        }
    }
}

/// Says how to follow an operation again.
pub(crate) fn left_running(id: &OperationId, json: bool) -> Failure {
    let message = "interrupted, and the operation was not cancelled. Follow it again with";
    leave(message, &["wait", id.as_str()], Some(id), json)
}

/// Ends a command that leaves nothing behind.
pub(crate) fn left_nothing() -> Failure {
    output::end_echo();
    Failure::Reported(EXIT_CODE)
}

/// Says how to find a call whose answer did not come.
pub(crate) fn left_unanswered(function: &str, keyed: bool, json: bool) -> Failure {
    let way = if keyed { "Repeat it with the same --key, or look" } else { "Look" };
    let message =
        format!("interrupted before the server answered, so the call may run. {way} for it with");
    leave(&message, &["list", "--function", function], None, json)
}

fn leave(message: &str, words: &[&str], id: Option<&OperationId>, json: bool) -> Failure {
    let (command, withheld) = command(words, &typed_flags());
    if json {
        output::json_note(&json!({"interrupted": true, "operation_id": id, "command": command}));
    } else {
        output::note(format_args!("{message}:"));
        output::note(format_args!("  {command}"));
        if withheld {
            output::note("Add your credentials, which are not shown.");
        }
    }
    Failure::Reported(EXIT_CODE)
}

/// The command line that follows `id`, without any credentials.
pub(crate) fn wait_command(id: &OperationId) -> String {
    command_line(&["wait", id.as_str()])
}

/// A command line for the same server, without any credentials.
pub(crate) fn command_line(words: &[&str]) -> String {
    output::harmless(&command(words, &typed_flags()).0)
}

/// The connection flags on this command line. Those from the environment need no repeating.
fn typed_flags() -> Vec<(&'static str, String)> {
    let Some(matches) = FLAGS.get() else { return Vec::new() };
    let typed = |name| {
        let value = matches.try_get_raw(name).ok()??.next()?.to_string_lossy().into_owned();
        (matches.value_source(name) == Some(ValueSource::CommandLine)).then_some((name, value))
    };
    ["url", "token", "caller", "spelling"].into_iter().filter_map(typed).collect()
}

/// A command line to paste, and whether a secret was left out of it.
fn command(words: &[&str], flags: &[(&str, String)]) -> (String, bool) {
    let mut line = words.iter().fold("forrst".to_owned(), |line, word| line + " " + &quoted(word));
    let mut withheld = false;
    for (name, value) in flags {
        let shown = match *name {
            "token" => None,
            "url" => public_url(value),
            _ => Some(value.clone()),
        };
        withheld |= shown.is_none() || (*name == "url" && value.contains(['@', '?']));
        line.extend(shown.map(|shown| format!(" --{name} {}", quoted(&shown))));
    }
    (line, withheld)
}

/// The URL without the parts that can hold a secret.
fn public_url(url: &str) -> Option<String> {
    let url = Url::parse(url).ok()?;
    Some(url.origin().ascii_serialization() + url.path())
}

/// One word of a POSIX shell. An id is the server's text, and this line gets pasted.
fn quoted(word: &str) -> String {
    let plain = |letter: char| letter.is_ascii_alphanumeric() || "_-.:/".contains(letter);
    if !word.is_empty() && word.chars().all(plain) {
        return word.to_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_way_back_has_no_secret_and_no_word_that_a_shell_would_run() {
        let flags = [("url", "http://me:pw@localhost:81/forrst?key=k"), ("token", "t")];
        let (line, withheld) = command(&["wait", "$(x)'"], &flags.map(|(k, v)| (k, v.to_owned())));
        assert_eq!(line, r"forrst wait '$(x)'\''' --url http://localhost:81/forrst");
        assert!(withheld);
        let (line, withheld) = command(&["wait", "op_1"], &[("caller", "a b".to_owned())]);
        assert_eq!((line.as_str(), withheld), ("forrst wait op_1 --caller 'a b'", false));
    }
}

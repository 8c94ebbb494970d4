//! Standard output and error. A server's text passes through here, so it cannot steer a terminal.

use std::{
    fmt::Display,
    io::{self, IsTerminal, Write},
};

use forrst_core::reserved;
use serde::Serialize;

use crate::failure::Failure;

/// Prints a value as one line of JSON on standard output.
pub(crate) fn json(value: &impl Serialize) -> Result<(), Failure> {
    let text = serde_json::to_string(value).map_err(|error| Failure::Other(error.into()))?;
    line(one_line(&reserved::edited(text, reserved::unmask)))
}

/// Prints one line on standard output.
pub(crate) fn line(text: impl Display) -> Result<(), Failure> {
    raw(&(harmless(&text.to_string()) + "\n"))
}

/// Prints lines of a layout, which has made the server's text in them harmless.
pub(crate) fn drawn(lines: &[String]) -> Result<(), Failure> {
    raw(&(lines.join("\n") + "\n"))
}

/// Writes to standard output unchanged. The only control characters in `text` must be our own.
pub(crate) fn raw(text: &str) -> Result<(), Failure> {
    bytes(text.as_bytes())
}

/// Passes on another program's output.
pub(crate) fn bytes(bytes: &[u8]) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    let written = stdout.write_all(bytes).and_then(|()| stdout.flush());
    written.map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => Failure::OutputClosed,
        _ => Failure::Other(format!("could not write to standard output: {error}").into()),
    })
}

/// Runs `work` until the reader of standard output has gone. A command that follows something may not
/// write for hours, and `head` behind it would keep its shell waiting for as long.
pub(crate) async fn while_read(
    work: impl Future<Output = Result<(), Failure>>,
) -> Result<(), Failure> {
    let closed = async {
        #[cfg(unix)]
        {
            use std::os::fd::AsFd;

            use tokio::{io::Interest, net::unix::pipe::Sender};
            // A file cannot be watched, and a pipe without a reader reports an error. The checked
            // constructor would make standard output non-blocking.
            let copy = io::stdout().as_fd().try_clone_to_owned();
            if let Ok(output) = copy.and_then(Sender::from_owned_fd_unchecked)
                && output.ready(Interest::ERROR).await.is_ok()
            {
                return;
            }
        }
        std::future::pending().await
    };
    tokio::select! {
        biased;
        ended = work => ended,
        () = closed => Err(Failure::OutputClosed),
    }
}

/// Prints one line on standard error. Work goes on when nobody reads it.
pub(crate) fn note(text: impl Display) {
    let line = harmless(&text.to_string()) + "\n";
    io::stderr().write_all(line.as_bytes()).ok();
}

/// Asks the person at standard input. Only `y` and `yes` agree.
pub(crate) fn agrees(question: &str) -> bool {
    write!(io::stderr(), "{} [y/N] ", harmless(question)).ok();
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).ok();
    if !answer.ends_with('\n') {
        end_echo();
    }
    matches!(&*answer.trim().to_ascii_lowercase(), "y" | "yes")
}

/// Ends the line on which a terminal has echoed `^C`.
pub(crate) fn end_echo() {
    if io::stderr().is_terminal() {
        note("");
    }
}

/// Prints a value as one line of JSON on standard error.
pub(crate) fn json_note(value: &impl Serialize) {
    if let Ok(text) = serde_json::to_string(value) {
        note(one_line(&text));
    }
}

/// JSON without its layout. A line break or a tab can stand only between tokens.
pub(crate) fn one_line(json: &str) -> String {
    json.split(['\n', '\r', '\t']).map(str::trim_ascii).collect()
}

/// Writes control characters, and those that reorder text, as `\u001b`. JSON can hold them only
/// inside strings, where that escape means the same.
pub(crate) fn harmless(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for letter in text.chars() {
        if letter.is_control()
            || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
        {
            safe.push_str(&format!("\\u{:04x}", u32::from(letter)));
        } else {
            safe.push(letter);
        }
    }
    safe
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    #[test]
    fn control_characters_are_escaped_and_other_text_is_not() {
        assert_eq!(
            harmless("\x1b[2J\r\n\u{9b}\u{202e}é日"),
            r"\u001b[2J\u000d\u000a\u009b\u202eé日"
        );
    }

    #[test]
    fn json_keeps_its_value_on_one_harmless_line() {
        let sent = "{\r\n\t\"a\": \"\u{7f}\u{9b}\\\\\u{202e}\\n\"\n}";
        let shown = harmless(&one_line(sent));
        assert!(shown.bytes().all(|byte| (b' '..=b'~').contains(&byte)), "{shown}");
        assert_eq!(shown.parse::<Value>().unwrap(), sent.parse::<Value>().unwrap());
    }
}

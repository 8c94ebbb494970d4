//! `forrst op step`

use std::{
    ffi::OsString,
    io::{self, Read, Write},
    process::{Command, ExitStatus, Stdio},
    thread,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use forrst_core::{
    RawJson,
    channel::{Answer, Done, Failure as Fail, Request},
};
use serde::{Deserialize, Serialize};

use super::{
    args::Step,
    channel::{Channel, broken},
    input::Input,
    millis,
};
use crate::{failure::Failure, ui::output};

/// Holds the name of the step that a program runs in.
pub(super) const VARIABLE: &str = "FORRST_STEP";

/// What a program has printed, as a step's value. It is part of the stored format.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Printed {
    Text(String),
    Bytes { base64: String },
}

#[derive(Serialize, Deserialize)]
struct Details {
    exit_code: u8,
}

pub(super) fn run(channel: &Channel, step: Step) -> Result<(), Failure> {
    let Step { name, attempts, backoff, words } = step;
    let input = Input::take(channel)?;
    if matches!(input, Input::Begun(_)) && attempts > Some(1) {
        return Err(Failure::Usage(format!(
            "the step {name:?} cannot repeat an input of over 64 MiB; use a file"
        )));
    }
    let request = Request::Step { name: name.clone(), attempts, backoff_ms: backoff.map(millis) };
    let (mut connection, mut unsaved) = (channel.open(&request)?, Vec::new());
    loop {
        let limit = match connection.answer()? {
            Answer::Run { limit } => limit,
            Answer::Value(value) => return output::bytes(&decode(&value)),
            Answer::Error(error) => {
                let _ = output::bytes(&unsaved);
                output::note(format_args!("error: {}", error.message));
                let details = error.details.and_then(|it| it.parse::<Details>().ok());
                return Err(Failure::Reported(details.map_or(1, |it| it.exit_code)));
            }
        };
        let (exit_code, how) = match work(&name, &words, &input, limit, &mut unsaved) {
            Ok(Some(0)) => {
                let value = encode(std::mem::take(&mut unsaved))?;
                if value.as_str().len() > limit {
                    return too_large(channel, &name, limit);
                }
                connection.send(&Done::Value(value))?;
                continue;
            }
            Ok(Some(code)) => (code, format!("exited with code {code}")),
            Ok(None) => return too_large(channel, &name, limit),
            // These are a shell's codes.
            Err(why) if why.kind() == io::ErrorKind::NotFound => (127, "was not found".into()),
            Err(why) => (126, format!("cannot be run: {why}")),
        };
        connection.send(&Done::Fail(Fail {
            code: None,
            message: format!("the step {name:?} failed: {:?} {how}", words[0]),
            details: RawJson::new(&Details { exit_code }).ok(),
            permanent: false,
        }))?;
    }
}

fn too_large(channel: &Channel, name: &str, limit: usize) -> Result<(), Failure> {
    let why = format!(
        "the output of the step {name:?} is over the limit of {limit} bytes, as JSON or base64; write it to a \
         file, and store that with `forrst op artifact`"
    );
    channel.give_up("RESULT_TOO_LARGE", why)
}

/// The program's exit code, unless it has printed more than `limit`.
fn work(
    name: &str,
    words: &[OsString],
    input: &Input,
    limit: usize,
    printed: &mut Vec<u8>,
) -> io::Result<Option<u8>> {
    let mut program = Command::new(&words[0]);
    program.args(&words[1..]).env(VARIABLE, name).stdout(Stdio::piped());
    let (fed, has_more) = match input {
        Input::Inherited => (None, false),
        Input::Whole(bytes) | Input::Begun(bytes) => {
            (Some(bytes.clone()), matches!(input, Input::Begun(_)))
        }
    };
    let mut child =
        program.stdin(if fed.is_some() { Stdio::piped() } else { Stdio::inherit() }).spawn()?;
    if let Some((bytes, mut pipe)) = fed.zip(child.stdin.take()) {
        // The program need not read all of it.
        thread::spawn(move || {
            pipe.write_all(&bytes)?;
            if has_more { io::copy(&mut io::stdin(), &mut pipe) } else { Ok(0) }
        });
    }
    printed.clear();
    if let Some(out) = &mut child.stdout {
        out.take(limit as u64 + 1).read_to_end(printed)?;
    }
    if printed.len() > limit {
        child.kill()?;
        return child.wait().map(|_| None);
    }
    child.wait().map(exit_code).map(Some)
}

fn exit_code(status: ExitStatus) -> u8 {
    #[cfg(unix)]
    if let Some(signal) = std::os::unix::process::ExitStatusExt::signal(&status) {
        return 128 + signal as u8;
    }
    status.code().map_or(1, |it| it as u8)
}

fn encode(bytes: Vec<u8>) -> Result<RawJson, Failure> {
    let printed = String::from_utf8(bytes).map_or_else(
        |bytes| Printed::Bytes { base64: BASE64_STANDARD.encode(bytes.as_bytes()) },
        Printed::Text,
    );
    RawJson::new(&printed).map_err(broken)
}

/// A value that another language has saved under the same name is printed as JSON.
fn decode(value: &RawJson) -> Vec<u8> {
    let bytes = match value.parse() {
        Ok(Printed::Text(text)) => Some(text.into_bytes()),
        Ok(Printed::Bytes { base64 }) => BASE64_STANDARD.decode(base64).ok(),
        Err(_) => None,
    };
    bytes.unwrap_or_else(|| format!("{value}\n").into_bytes())
}
